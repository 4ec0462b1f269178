// Signing in through a real OpenID Connect provider.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { test } from "node:test";
import Provider from "oidc-provider";
import { Team, eventually, freePort, program } from "./support.mjs";

// Keeps cookies, follows redirects, and sends a page's form.
class Browser {
  cookies = new Map();

  async go(url, form, stopAt) {
    for (;;) {
      const { origin, port } = new URL(url);
      const mine = [...this.cookies].filter(([name]) => name.startsWith(`${port} `));
      const headers = { accept: "text/html", cookie: mine.map(([name, value]) => `${name.split(" ")[1]}=${value}`).join("; "), ...(form && { origin }) };
      const reply = await fetch(url, { method: form ? "POST" : "GET", body: form, headers, redirect: "manual" });
      for (const line of reply.headers.getSetCookie()) {
        const [, name, value] = line.match(/^([^=]*)=([^;]*)/);
        this.cookies.set(`${port} ${name}`, value);
      }
      const page = { url, status: reply.status, text: await reply.text() };
      if (!reply.headers.has("location")) return page;
      [url, form] = [new URL(reply.headers.get("location"), url).href, undefined];
      if (stopAt && url.includes(stopAt)) return { url };
    }
  }

  async signIn(team, login, { next = "/api/v1/auth/me", stopAt } = {}) {
    let page = await this.go(`${team.site}/api/v1/auth/login?${new URLSearchParams({ next })}`);
    while (page.url.includes("/interaction/")) {
      const prompt = page.text.match(/name="prompt" value="(\w+)"/)[1];
      page = await this.go(page.url, new URLSearchParams({ prompt, login, password: "any" }), stopAt);
    }
    return page;
  }
}

// `quirks` has more settings for the `provider` and its `client`, a `middleware` before it, and the daemon's `flags`.
async function start(t, people, secret, quirks = {}) {
  const [port, own] = [await freePort(), await freePort()];
  const issuer = `http://127.0.0.1:${port}`;
  const client = { client_id: "sgardd", redirect_uris: [`http://127.0.0.1:${own}/api/v1/auth/callback`], ...quirks.client };
  const provider = new Provider(issuer, {
    clients: [{ ...client, ...(secret ? { client_secret: secret } : { token_endpoint_auth_method: "none" }) }],
    pkce: { required: () => true },
    claims: { email: ["email", "email_verified"], profile: ["preferred_username", "groups", "tenant", "hd"] },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...people[sub] }) }),
    ...quirks.provider,
  });
  if (quirks.middleware) provider.use(quirks.middleware);
  const server = provider.listen(port, "127.0.0.1");
  const stop = () => server.close().closeAllConnections();
  t.after(stop);
  const flags = ["--mode", "tenants", "--oidc-issuer", issuer, "--oidc-client-id", "sgardd", ...(secret ? ["--oidc-client-secret", secret] : [])];
  return { team: await Team.start(t, [...flags, ...(quirks.flags ?? [])], own), stop };
}

const me = async (team, login) => JSON.parse((await new Browser().signIn(team, login)).text).user;

test("the subject is the account, and its groups and tenant follow the claims", async (t) => {
  const people = {
    1: { preferred_username: "Jane", email: "jane@example.org", email_verified: true, groups: ["hr", "it"], tenant: "acme" },
    2: { preferred_username: "owner", email: "jane@example.org", email_verified: true, tenant: "acme" },
    3: { preferred_username: "nowhere" },
  };
  const { team } = await start(t, people, "a secret+/=");
  const jane = await me(team, "1");
  assert.deepEqual([jane.username, jane.email, jane.groups, jane.tenant], ["jane", "jane@example.org", ["hr", "it"], "acme"]);
  people[1] = { preferred_username: "renamed", groups: ["it"], tenant: "acme" };
  assert.deepEqual(await me(team, "1"), { ...jane, groups: ["it"] });

  const claimant = await me(team, "2");
  assert.deepEqual([claimant.level, claimant.email], ["user", null]);
  assert.match(claimant.username, /^owner-/);
  assert.equal((await new Browser().signIn(team, "3")).status, 401);
  team.admin.sg("admin user disable jane");
  assert.equal((await new Browser().signIn(team, "1")).status, 401);
  assert.ok(!team.log.includes("a secret"));
});

test("an answer works once, and only in the browser that asked", async (t) => {
  const { team } = await start(t, { 1: { tenant: "acme" } });
  const [browser, other] = [new Browser(), new Browser()];
  const { url } = await browser.signIn(team, "1", { stopAt: "/auth/callback" });
  await other.go(`${team.site}/api/v1/auth/login`);
  assert.equal((await other.go(url)).status, 401);
  const before = new Map(browser.cookies);
  assert.equal((await browser.go(url)).status, 200);
  browser.cookies = before;
  assert.equal((await browser.go(url)).status, 401);
});

test("a terminal without a key or a browser signs in, and outlasts the provider", async (t) => {
  const { team, stop } = await start(t, { 1: { preferred_username: "jane", tenant: "acme" } });
  const home = team.home("laptop");
  const login = spawn(program("sg"), ["--json", "auth", "login"], { env: home.env });
  t.after(() => login.kill());
  const { pathname, search } = new URL(JSON.parse((await once(login.stderr, "data"))[0]).url);
  const browser = new Browser();
  const page = await browser.signIn(team, "1", { next: pathname + search });
  assert.match((await browser.go(page.url, new URLSearchParams())).text, /is signed in/);
  assert.deepEqual(await once(login, "exit"), [0, null]);
  home.sg("repo create notes");

  stop();
  assert.equal((await new Browser().signIn(team, "1")).status, 503);
  await team.restart(["--mode", "tenants"]);
  assert.equal(home.sg("repo view notes").full_name, "jane/notes");
});

const JANE = { preferred_username: "jane", tenant: "acme", groups: ["hr"] };
const logs = (team, words) => eventually(`the log says ${words}`, () => team.log.includes(words));

test("--oidc-require lets in only those with the claim", async (t) => {
  const people = { 1: { ...JANE, hd: "example.org" }, 2: { tenant: "acme", hd: "example.org.evil.test" }, 3: { tenant: "acme" } };
  const { team } = await start(t, people, undefined, { flags: ["--oidc-require", "hd=example.org", "--oidc-require", "hd=example.com"] });
  assert.equal((await me(team, "1")).username, "jane");
  for (const login of ["2", "3"]) assert.equal((await new Browser().signIn(team, login)).status, 401);
  assert.deepEqual(team.admin.sg("admin user list").map((user) => user.username).sort(), ["jane", "owner"]);
  await logs(team, "example.org.evil.test");
});

test("the client proves itself in one way, which the provider's metadata chooses", async (t) => {
  for (const method of ["client_secret_basic", "client_secret_post"]) {
    const ways = [];
    const middleware = async (ctx, next) => {
      await next();
      if (ctx.path === "/token") ways.push(Boolean(ctx.headers.authorization), Boolean(ctx.oidc.body.client_id));
    };
    const quirks = { middleware, provider: { clientAuthMethods: [method] }, client: { token_endpoint_auth_method: method } };
    const { team } = await start(t, { 1: JANE }, "secret", quirks);
    assert.equal((await me(team, "1")).username, "jane");
    assert.deepEqual(ways, method === "client_secret_basic" ? [true, false] : [false, true]);
  }
});

test("a provider's reason for refusing is logged", async (t) => {
  const middleware = (ctx, next) =>
    ctx.path === "/token" ? Object.assign(ctx, { status: 400, body: { error: "invalid_client", error_description: "The secret has expired" } }) : next();
  const { team } = await start(t, { 1: JANE }, "secret", { middleware });
  assert.equal((await new Browser().signIn(team, "1")).status, 401);
  await logs(team, "The secret has expired");
  const browser = new Browser();
  const state = new URL((await browser.signIn(team, "1", { stopAt: "/auth/callback" })).url).searchParams.get("state");
  await browser.go(`${team.site}/api/v1/auth/callback?state=${state}&error=access_denied&error_description=Not+assigned`);
  await logs(team, "Not assigned");
});

test("userinfo may be signed, and email_verified may be text", async (t) => {
  const quirks = { provider: { features: { jwtUserinfo: { enabled: true } } }, client: { userinfo_signed_response_alg: "RS256" } };
  const { team } = await start(t, { 1: { ...JANE, email: "jane@example.org", email_verified: "true" } }, "secret", quirks);
  const jane = await me(team, "1");
  assert.deepEqual([jane.username, jane.email, jane.groups], ["jane", "jane@example.org", ["hr"]]);
});

test("groups stay as they were if userinfo fails, or leaves them out as too many", async (t) => {
  let spoil = () => {};
  const middleware = async (ctx, next) => (await next(), ctx.path === "/me" && spoil(ctx));
  const { team } = await start(t, { 1: JANE }, "secret", { middleware });
  await team.restart(team.flags.with(1, "roles"));
  assert.deepEqual((await me(team, "1")).groups, ["hr"]);
  spoil = (ctx) => (ctx.status = 401);
  assert.deepEqual((await me(team, "1")).groups, ["hr"]);
  await logs(team, "userinfo failed");
  spoil = (ctx) => (ctx.body = { sub: "1", _claim_names: { groups: "src1" } });
  assert.deepEqual((await me(team, "1")).groups, ["hr"]);
  await logs(team, "left out the claim groups");
  spoil = (ctx) => (ctx.body = { sub: "1" });
  assert.deepEqual((await me(team, "1")).groups, []);
});
