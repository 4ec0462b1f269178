// A real sgardd and scratch homes, for the checks that run in Node. PROGRAMS is their folder.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const program = (name) => resolve(process.env.PROGRAMS, name);

// It is below the ports that the kernel hands out, so that no connection takes it before it is used.
let lastPort = 30_100 + (process.pid % 20) * 100;
export async function freePort() {
  for (;;) {
    const port = ++lastPort;
    const server = createServer().listen(port, "127.0.0.1");
    if (await once(server, "listening").catch(() => false)) return once(server.close(), "close").then(() => port);
  }
}

// The limit only ends a test that has failed.
export async function eventually(what, holds) {
  for (const end = Date.now() + Number(process.env.PATIENCE_MS ?? 60_000); Date.now() < end; await sleep(20)) {
    const value = await holds();
    if (value) return value;
  }
  throw new Error(`it never happened that ${what}`);
}

export function run(command, words, options = {}) {
  const ran = spawnSync(command, words, { encoding: "utf8", timeout: 120_000, ...options });
  if (ran.status !== 0) throw new Error(`${command} ${words.join(" ")}: ${ran.error ?? ""}${ran.stdout}${ran.stderr}`);
  return ran.stdout;
}

export class Team {
  // It ends with the test, as do all its `children`.
  static async start(test, flags = [], port, env = {}) {
    const team = Object.assign(new Team(), { env, children: [] });
    team.folder = mkdtempSync(join(tmpdir(), "sgard-"));
    team.address = `127.0.0.1:${port ?? (await freePort())}`;
    team.site = `http://${team.address}`;
    team.admin = team.home("owner");
    team.log = "";
    test.after(async () => {
      for (const child of team.children) if (child.kill("SIGKILL")) await once(child, "exit");
      rmSync(team.folder, { recursive: true });
    });
    await team.restart(flags);
    return team;
  }

  // Another daemon with the same flags and administrator, and a folder of its own.
  async sibling() {
    const address = `127.0.0.1:${await freePort()}`;
    const own = { address, site: `http://${address}`, folder: mkdtempSync(join(this.folder, "sibling-")), process: null, log: "" };
    const sibling = Object.assign(new Team(), this, own);
    await sibling.restart();
    return sibling;
  }

  async kill() {
    if (this.process?.kill("SIGKILL")) await once(this.process, "exit");
  }

  async restart(flags = this.flags) {
    await this.kill();
    this.flags = flags;
    const own = ["--listen", this.address, "--repo", join(this.folder, "daemon"), "--authorized-keys", `${this.admin.key}.pub`];
    const before = this.log.length;
    this.process = spawn(program("sgardd"), [...own, ...flags], { env: this.env, stdio: ["ignore", "ignore", "pipe"] });
    this.children.push(this.process);
    this.process.stderr.on("data", (text) => (this.log += text));
    await eventually("the daemon listens", () => {
      if (this.process.exitCode !== null) throw new Error(this.log);
      return this.log.includes("listening", before);
    });
  }

  // `sg` runs a command, given as words or as one line of them, and returns its JSON.
  home(name) {
    const path = join(this.folder, name);
    const key = join(path, "key");
    mkdirSync(path);
    run("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", key]);
    const env = { HOME: path, PATH: process.env.PATH, SGARD_SSH_KEY: key, SGARD_REMOTE: this.address };
    const sg = (words, input) =>
      JSON.parse(run(program("sg"), ["--json", ...(Array.isArray(words) ? words : words.split(" "))], { env, input, cwd: path }));
    return { path, key, env, sg };
  }

  user(name) {
    const home = this.home(name);
    this.admin.sg(`admin user create ${name} --key ${home.key}.pub`);
    return home;
  }
}

// A page in headless Chromium, which ends with the test. It is found by CHROMIUM, or on PATH.
export async function browserPage(test, options = {}) {
  const { chromium } = await import("playwright-core");
  const executablePath = process.env.CHROMIUM ?? run("sh", ["-c", "command -v chromium"]).trim();
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  test.after(() => browser.close());
  return (await browser.newContext(options)).newPage();
}

// Makes a certificate for a host. It signs itself, unless `authority` is given.
export function certificateFor(folder, host, authority) {
  const [certificate, key] = ["crt", "key"].map((ending) => join(folder, `${host}.${ending}`));
  const signed = authority ? ["-CA", authority.certificate, "-CAkey", authority.key, "-addext", `subjectAltName=DNS:${host}`, "-addext", "basicConstraints=CA:FALSE"] : [];
  run("openssl", ["req", "-new", "-x509", "-days", "2", "-nodes", "-out", certificate, "-keyout", key, "-subj", `/CN=${host}`, ...signed]);
  return { certificate, key };
}
