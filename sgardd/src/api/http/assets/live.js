// @ts-check
// Connects a web app to the live documents of the sgard daemon that serves this module.

/** @typedef {{ token: string, expires_at: string, user: { id: string, username: string } }} Session */
/** @typedef {{ error: string, message: string, documentId?: string, retryAfter?: number }} Refusal */

const RENEW_BEFORE_MS = 10 * 60_000;
const RETRY_MS = 30_000;

/** A refusal by the daemon. */
export class SgardError extends Error {
  /** @param {{ code: string, message: string, hint: string }} error */
  constructor({ code, message, hint }) {
    super(message);
    this.code = code;
    this.hint = hint;
  }
}

/** It sends the events `session`, when the user or the token changes, and `refused`, with a {@link Refusal}. */
export class Sgard extends EventTarget {
  /** @type {Session | null} */
  #session = null;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #timer;

  /** @param {string} [server] The daemon's address. */
  constructor(server = import.meta.url) {
    super();
    this.server = new URL(server).origin;
    const kept = JSON.parse(sessionStorage.getItem(this.#key) ?? "null");
    if (kept && Date.parse(kept.expires_at) > Date.now()) this.#keep(kept);
  }

  get #key() {
    return `sgard ${this.server}`;
  }

  get user() {
    return this.#session?.user ?? null;
  }

  /** @param {Session | null} session */
  #keep(session) {
    this.#session = session;
    sessionStorage.setItem(this.#key, JSON.stringify(session));
    clearTimeout(this.#timer);
    if (session) this.#renewIn(Math.max(Date.parse(session.expires_at) - Date.now() - RENEW_BEFORE_MS, RETRY_MS));
    this.dispatchEvent(new Event("session"));
  }

  /** @param {number} delay */
  #renewIn(delay) {
    this.#timer = setTimeout(() => this.renew().catch(() => this.#session && this.#renewIn(RETRY_MS)), delay);
  }

  /** Signs in through a popup, so call it from a click. It fails if the popup is closed. */
  async login() {
    const popup = window.open(`${this.server}/api/v1/auth/login?${new URLSearchParams({ origin: location.origin })}`, "sgard", "width=480,height=640");
    if (!popup) throw new Error("the browser blocked the sign-in popup");
    const listening = new AbortController();
    /** @type {Promise<Session>} */
    const answer = new Promise((resolve, reject) => {
      const hear = (/** @type {MessageEvent} */ { origin, source, data }) => {
        if (origin === this.server && source === popup && data?.type === "sgard:session") resolve(data);
      };
      addEventListener("message", hear, { signal: listening.signal });
      // Its last message may still be on its way when it is seen to be closed.
      const watch = setInterval(() => popup.closed && setTimeout(() => reject(new Error("the sign-in was cancelled")), 500), 250);
      listening.signal.addEventListener("abort", () => clearInterval(watch));
    });
    this.#keep(await answer.finally(() => listening.abort()));
    return this.user;
  }

  /** Forgets the token. The user stays signed in to the daemon's own pages. */
  logout() {
    this.#keep(null);
  }

  /** Gets a fresh token, which otherwise happens by itself. */
  async renew() {
    this.#keep(await this.call("POST", "/auth/renew"));
  }

  /**
   * Calls a REST route beneath /api/v1.
   * @param {string} method
   * @param {string} route
   * @param {object} [body]
   */
  async call(method, route, body) {
    /** @type {Record<string, string>} */
    const headers = this.#session ? { authorization: `Bearer ${this.#session.token}` } : {};
    const reply = await fetch(`${this.server}/api/v1${route}`, { method, headers, body: body && JSON.stringify(body), credentials: "omit" });
    const answer = await reply.json();
    if (reply.status === 401) this.#keep(null);
    if (!reply.ok) throw new SgardError(answer.error);
    return answer;
  }

  /**
   * A network adapter for a Repo, as the user who is signed in now.
   * @param {new (url: string) => any} WebSocketClientAdapter The class of that name, from automerge-repo.
   */
  adapter(WebSocketClientAdapter) {
    const sgard = this;
    class Adapter extends WebSocketClientAdapter {
      authenticate() {
        if (sgard.#session && this.socket?.readyState === WebSocket.OPEN) this.socket.send(JSON.stringify({ type: "auth", token: sgard.#session.token }));
      }

      join() {
        this.authenticate();
        super.join();
      }

      /** @param {string | Uint8Array} frame */
      receiveMessage(frame) {
        if (typeof frame !== "string") return super.receiveMessage(frame);
        const answer = JSON.parse(frame);
        if (answer.type === "auth_ok") return;
        if (answer.type === "auth_error") sgard.#keep(null);
        sgard.dispatchEvent(new CustomEvent("refused", { detail: answer }));
      }
    }
    const adapter = new Adapter(`${this.server.replace("http", "ws")}/sync`);
    // After signing out, the socket must not go on as the user.
    this.addEventListener("session", () => (this.#session ? adapter.authenticate() : adapter.socket?.close()));
    return adapter;
  }
}
