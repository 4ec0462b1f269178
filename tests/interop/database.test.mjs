// The daemon reads a database's address as libpq does. It runs under with-peers.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { aws, database, emptyStore, machine } from "./shared-store.mjs";
import { Team, certificateFor, program, run } from "./support.mjs";

const own = process.env.SGARD_TEST_PG_CERT;
const changed = (store, change) => store.with(1, change(store[1]));

test("each sslmode connects where psql does, but that require goes on checking", async (t) => {
  const store = emptyStore();
  const team = await Team.start(t, store, undefined, aws);
  const other = certificateFor(team.folder, "localhost").certificate;
  const connects = (url) => team.restart(store.with(1, url)).then(() => true, () => false);
  const at = (host, query) => `${store[1].replace("127.0.0.1", host)}&${query}`;
  const outcomes = new Set();
  for (const url of [
    ...["disable", "allow", "prefer", "verify-full"].map((mode) => at("localhost", `sslmode=${mode}`)),
    ...["require", "verify-ca", "verify-full"].flatMap((mode) =>
      [["localhost", own], ["127.0.0.1", own], ["localhost", other]].map(([host, root]) => at(host, `sslmode=${mode}&sslrootcert=${root}`)),
    ),
  ]) {
    const psql = spawnSync("psql", [url, "-c", "SELECT 1"], { env: { PATH: process.env.PATH, HOME: team.folder } }).status === 0;
    assert.equal(await connects(url), psql, `${url}\n${team.log.slice(-1000)}`);
    outcomes.add(psql);
  }
  assert.equal(outcomes.size, 2);

  team.log = "";
  assert.equal(await connects(at("localhost", "sslmode=require")), false);
  assert.match(team.log, /sslrootcert=FILE.*sslmode=prefer/);
});

test("a silent first host is passed over", async (t) => {
  const silent = createServer((socket) => socket.on("error", () => {})).listen(0, "127.0.0.1");
  await once(silent, "listening");
  t.after(() => silent.close());
  const store = changed(emptyStore(), (url) => `${url.replace("@", `@127.0.0.1:${silent.address().port},`)}&connect_timeout=2`);
  const a = machine(await Team.start(t, store, undefined, aws), "a");
  await a.add("f", "1");
  await a.ok("sync");
});

test("a quota holds in a race, whatever isolation the database prefers", async (t) => {
  const store = changed(emptyStore(), (url) => `${url}%20-cdefault_transaction_isolation%3Drepeatable%5C%20read`);
  assert.match(run("psql", [store[1], "-c", "SHOW transaction_isolation"]), /repeatable read/);
  const team = await Team.start(t, [...store, "--quota", "max_repositories=3"], undefined, aws);
  const headers = { authorization: `Bearer ${team.user("jane").sg("token create t --scope write").token}` };
  const create = async (n) => (await fetch(`${team.site}/api/v1/repositories`, { method: "POST", headers, body: `{"name":"r${n}"}` })).status;
  const statuses = await Promise.all(Array.from({ length: 30 }, (_, n) => create(n)));
  assert.deepEqual(statuses.sort(), [...Array(3).fill(201), ...Array(27).fill(403)]);
});

test("an empty database beside a bucket with blobs is not taken for a new site", async (t) => {
  const store = emptyStore();
  const team = await Team.start(t, store, undefined, aws);
  team.admin.sg("repo create book");
  team.admin.sg("doc create book a.md", "one\n");
  await assert.rejects(team.restart(store.with(1, emptyStore()[1])), /sgardd restore/);

  const ann = team.home("ann");
  run(program("sgardd"), ["recover", "ann", "--key", `${ann.key}.pub`, "--repo", join(team.folder, "scratch"), ...store], { env: aws });
  await team.restart(store);
  assert.equal(ann.sg("auth status").level, "administrator");
  assert.equal(run("psql", [database, "-Atc", "SELECT bool_and(ssl) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'sgardd'"]), "t\n");
});
