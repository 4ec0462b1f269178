// Daemons on the PostgreSQL and the bucket that with-peers starts.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Team, program, run } from "./support.mjs";

export const { SGARD_TEST_DATABASE: database, SGARD_TEST_BLOBS: blobs, SGARD_TEST_PG_CTL: pgCtl } = process.env;
export const aws = Object.fromEntries(Object.entries(process.env).filter(([name]) => name.startsWith("AWS_")));

export function emptyStore() {
  const own = `t${randomBytes(8).toString("hex")}`;
  run("psql", [database, "-c", `CREATE SCHEMA ${own}`]);
  return ["--database", `${database}?options=-csearch_path%3D${own}`, "--blobs", `${blobs}/${own}`];
}

export async function twoDaemons(t, env = aws) {
  const one = await Team.start(t, [...emptyStore(), "--mode", "roles"], undefined, env);
  return [one, await one.sibling()];
}

// A home that talks to one daemon, as the holder of another home's key. Its `sg` does not block.
export function machine(daemon, name, person = daemon.admin) {
  const { path, env } = daemon.home(name);
  env.SGARD_SSH_KEY = person.key;
  const sg = (line) =>
    new Promise((done) =>
      execFile(program("sg"), ["--json", ...line.split(" ")], { env, cwd: path }, (failure, out, err) =>
        done({ exit: failure?.code ?? 0, value: JSON.parse(out || err) }),
      ),
    );
  const ok = async (line) => {
    const { exit, value } = await sg(line);
    assert.equal(exit, 0, `${line}: ${JSON.stringify(value)}\n${daemon.log.slice(-1500)}`);
    return value;
  };
  const add = (file, content) => (writeFileSync(join(path, file), content), ok(`add ${file}`));
  const read = (file) => existsSync(join(path, file)) && readFileSync(join(path, file), "latin1");
  const watch = () => daemon.children.push(spawn(program("sg"), ["watch"], { env, stdio: "ignore" }));
  return { path, sg, ok, add, read, watch };
}

export const probe = async (daemon, path) => (await fetch(`${daemon.site}/${path}`)).status;
