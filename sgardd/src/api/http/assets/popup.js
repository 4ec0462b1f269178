// @ts-check
// Hands the token on this page to the app that opened it, if that is at the origin that was checked.
const { origin: app = "", session = "" } = document.getElementById("popup")?.dataset ?? {};
if (window.opener) {
  window.opener.postMessage({ type: "sgard:session", ...JSON.parse(session) }, app);
  window.close();
}
