// The daemon behind real nginx and HAProxy, which end TLS, each configured as docs/operations.md says.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import WebSocket from "ws";
import { Team, certificateFor, eventually, freePort, program, run } from "./support.mjs";

const manual = readFileSync(join(import.meta.dirname, "../../docs/operations.md"), "utf8");
const block = (language) => manual.match(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "s"))[1];

// Each makes a whole file of the manual's part, and gives the words that run it in the foreground.
const PROXIES = {
  nginx: (file, part, folder) => {
    const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${folder}/${kind};`);
    writeFileSync(file, `daemon off; master_process off; pid ${folder}/pid; events {} http { access_log off; ${paths.join(" ")} ${part} }`);
    return ["-e", "stderr", "-c", file];
  },
  haproxy: (file, part) => (writeFileSync(file, part), ["-db", "-f", file]),
};

const listens = (port) =>
  new Promise((done) => connect(port, "127.0.0.1").on("error", () => done(false)).on("connect", function () { done(this.destroy()); }));

for (const [name, configure] of Object.entries(PROXIES)) {
  test(`behind ${name}, every door works, and goes on working when its certificate is renewed`, async (t) => {
    const port = await freePort();
    const site = `https://localhost:${port}`;
    const team = await Team.start(t, ["--mode", "roles", "--public-url", site, "--trusted-proxy", "127.0.0.1"]);
    const authority = certificateFor(team.folder, "authority");
    let proxy;
    const startWithNewCertificate = async () => {
      if (proxy?.kill("SIGKILL")) await once(proxy, "exit");
      const { certificate, key } = certificateFor(team.folder, "localhost", authority);
      const both = join(team.folder, "both.pem");
      writeFileSync(both, readFileSync(certificate) + readFileSync(key));
      const part = block(name).replaceAll("127.0.0.1:9473", team.address).replace(/:?443\b(?= ssl)/, `127.0.0.1:${port}`).replace(/\/etc\/ssl\/[\w./]+/g, both);
      const env = { PATH: `${process.env.PATH}:/usr/sbin` };
      proxy = spawn(name, configure(join(team.folder, "proxy.conf"), part, team.folder), { env, stdio: ["ignore", "ignore", "inherit"] });
      team.children.push(proxy);
      await eventually("the proxy listens", () => listens(port));
    };
    await startWithNewCertificate();

    const [a, b] = [team.user("jane"), team.home("b")];
    for (const home of [a, b]) Object.assign(home.env, { SGARD_REMOTE: site, SGARD_SSH_KEY: a.key, SSL_CERT_FILE: authority.certificate });
    const push = (content) => (writeFileSync(join(a.path, "f"), content), a.sg("add f"), a.sg("sync"));
    const arrives = (content) => eventually("the edit arrives", () => readFileSync(join(b.path, "f"), "latin1") === content);
    push("1");
    b.sg(`clone ${site}`);
    team.children.push(spawn(program("sg"), ["watch"], { env: b.env, stdio: "ignore" }));
    // It is larger than what nginx takes unless it is told otherwise.
    const large = randomBytes(4 << 20).toString("hex");
    push(large);
    await arrives(large);

    a.sg("repo create book --visibility public");
    a.sg("doc create book a.md", "# Hello\n");
    const curl = (url, ...more) => run("curl", ["-sS", "--noproxy", "*", "--cacert", authority.certificate, ...more, url]);
    const [, printed] = curl(`${site}/jane/book`).match(/sg (clone [^<]*)/);
    b.sg(printed);
    run("git", ["-c", `http.sslCAInfo=${authority.certificate}`, "clone", "-q", `${site}/jane/book`, join(team.folder, "copy")], { env: b.env });
    const jar = ["--cookie-jar", join(team.folder, "jar"), "--cookie", join(team.folder, "jar"), "-H", `origin: ${site}`];
    assert.match(curl(a.sg("auth web").url, ...jar, "-i", "-X", "POST"), /set-cookie: sgard_session=.*Secure/i);
    assert.match(curl(`${site}/api/v1/repositories/jane/book/documents`, ...jar, "-d", '{"path":"b.md","content":"b"}'), /"path":"b.md"/);

    const socket = new WebSocket(`wss://localhost:${port}/sync`, { ca: readFileSync(authority.certificate) });
    await once(socket, "open");
    socket.send(JSON.stringify({ type: "auth", token: a.sg("token create t").token }));
    assert.equal(JSON.parse((await once(socket, "message"))[0]).type, "auth_ok");
    socket.terminate();

    // A caller's own word on where they are counts for nothing.
    const forged = ["--interface", "127.0.0.2", "-4", "-H", "x-forwarded-for: 192.0.2.1", "-H", "x-request-id: of-my-choosing"];
    const { request_id } = JSON.parse(curl(`${site}/api/v1/admin/users`, ...forged)).error;
    assert.match(request_id, /^[0-9a-f-]{32,}$/);
    await eventually("it is logged", () => team.log.split("\n").some((line) => line.includes(request_id) && line.includes('"127.0.0.2"')));

    await startWithNewCertificate();
    rmSync(join(a.path, ".local/state/sgard/token"));
    push("after the renewal");
    await arrives("after the renewal");
    a.sg(`key add ${team.home("c").key}`);
  });
}

test("a daemon does not take a sign-in that was made for another host", async (t) => {
  const port = await freePort();
  const team = await Team.start(t, ["--public-url", "https://docs.example.org", "--trusted-proxy", "127.0.0.1"]);
  const authority = certificateFor(team.folder, "authority");
  const { certificate, key } = certificateFor(team.folder, "localhost", authority);
  const part = `server { listen 127.0.0.1:${port} ssl http2; ssl_certificate ${certificate}; ssl_certificate_key ${key}; location / { grpc_pass ${team.address}; } }`;
  team.children.push(spawn("nginx", PROXIES.nginx(join(team.folder, "relay.conf"), part, team.folder), { env: { PATH: `${process.env.PATH}:/usr/sbin` } }));
  await eventually("the relay listens", () => listens(port));
  Object.assign(team.admin.env, { SGARD_REMOTE: `https://localhost:${port}`, SSL_CERT_FILE: authority.certificate });
  assert.throws(() => team.admin.sg("admin user list"), /relayed/);
});
