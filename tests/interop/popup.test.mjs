// The popup sign-in and the example page, in headless Chromium.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { test } from "node:test";
import { Team, browserPage, eventually, freePort, run } from "./support.mjs";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

// The example, and the bundle just as the manual says to make it.
async function serveExample(t, daemon) {
  const input = read("docs/live.md").match(/<<'END'\n([^]*?)\nEND/)[1];
  const bundle = run("npx", ["esbuild", "--bundle", "--format=esm"], { input, cwd: import.meta.dirname, maxBuffer: 64 << 20 });
  const page = read("examples/shared-note.html").replace("http://127.0.0.1:9473", daemon);
  const server = createServer((request, reply) => {
    const isScript = request.url.endsWith(".js");
    reply.writeHead(200, { "content-type": isScript ? "text/javascript" : "text/html" }).end(isScript ? bundle : page);
  }).listen(0, "127.0.0.1");
  t.after(() => server.close().closeAllConnections());
  await once(server, "listening");
  return server.address().port;
}

async function signIn(page, name) {
  const [popup] = await Promise.all([page.waitForEvent("popup"), page.getByRole("button", { name: "Sign in" }).click()]);
  await popup.getByLabel("Name").fill(name);
  await popup.getByLabel("Password").fill("correct horse");
  await popup.getByRole("button", { name: "Sign in" }).click({ noWaitAfter: true });
  return popup;
}

test("two people sign in through the popup and type in one note", async (t) => {
  const own = await freePort();
  const port = await serveExample(t, `http://127.0.0.1:${own}`);
  const team = await Team.start(t, ["--registration", "open", "--allow-origin", `http://localhost:${port}`], own);
  const api = (route, token, body) =>
    fetch(`${team.site}/api/v1${route}`, { method: body ? "POST" : "GET", body: JSON.stringify(body), headers: token ? { authorization: `Bearer ${token}` } : {} });
  for (const username of ["jane", "bob"]) await api("/auth/register", null, { username, password: "correct horse" });
  const jane = await browserPage(t);
  const bob = await (await jane.context().browser().newContext()).newPage();

  await jane.goto(`http://localhost:${port}/`);
  await signIn(jane, "jane");
  await jane.getByLabel("Note").fill("Agenda");
  await jane.getByLabel("User").fill("bob");
  await jane.getByRole("button", { name: "Share" }).click();
  await jane.getByText("Shared.").waitFor();
  await bob.goto(jane.url());
  await signIn(bob, "bob");
  await eventually("Bob sees it", async () => (await bob.getByLabel("Note").inputValue()) === "Agenda");
  await bob.getByLabel("Note").fill("Agenda: lunch");
  await eventually("Jane sees it", async () => (await jane.getByLabel("Note").inputValue()) === "Agenda: lunch");

  // The token renews, opens nothing but live documents, and ends with the browser's session.
  const token = await jane.evaluate(async (site) => {
    await new (await import(`${site}/-/live.js`)).Sgard().renew();
    return JSON.parse(sessionStorage.getItem(`sgard ${site}`)).token;
  }, team.site);
  const status = async (route, body) => (await api(route, token, body)).status;
  assert.deepEqual([await status("/documents"), await status("/auth/tokens", { name: "t" }), await status("/repositories", { name: "r" })], [200, 403, 403]);
  const account = await jane.context().newPage();
  await account.goto(`${team.site}/-/account`);
  await account.getByRole("button", { name: "Sign out", exact: true }).click();
  await jane.getByRole("button", { name: "Sign in" }).waitFor();
  assert.equal(await status("/documents"), 401);

  // An origin that is not listed gets nothing, whether it gives its own name or a listed one.
  await bob.goto(`http://127.0.0.1:${port}/`);
  const [refused] = await Promise.all([bob.waitForEvent("popup"), bob.getByRole("button", { name: "Sign in" }).click()]);
  await refused.getByText("may not sign people in").waitFor();
  const overheard = await bob.evaluate(async (url) => {
    const messages = [];
    addEventListener("message", (event) => messages.push(event.data));
    const popup = open(url, "other");
    while (!popup.closed) await new Promise((done) => setTimeout(done, 100));
    await new Promise((done) => setTimeout(done, 300));
    return messages;
  }, `${team.site}/-/popup?origin=http://localhost:${port}`);
  assert.deepEqual(overheard, []);
});
