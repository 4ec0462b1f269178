// Several daemons on one PostgreSQL and one bucket. It runs under with-peers.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { test } from "node:test";
import { stockClient } from "./automerge.mjs";
import { aws, emptyStore, machine, pgCtl, probe, twoDaemons } from "./shared-store.mjs";
import { Team, eventually, program, run } from "./support.mjs";

// Stands between the daemons and the bucket. `hears` sees the bytes on their way, and may cut the line.
// While it `hangs`, they go nowhere.
async function bucketProxy(t) {
  const sockets = new Set();
  const proxy = { hears: () => true };
  const server = createServer((near) => {
    const far = connect(Number(new URL(aws.AWS_ENDPOINT).port), "127.0.0.1");
    for (const [socket, other] of [[near, far], [far, near]]) {
      sockets.add(socket.on("error", () => {}).on("close", () => other.destroy()));
    }
    near.on("data", (bytes) => proxy.hangs || (proxy.hears(bytes) ? far.write(bytes) : near.destroy()));
    far.pipe(near);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  return Object.assign(proxy, { env: { ...aws, AWS_ENDPOINT: `http://127.0.0.1:${server.address().port}` } });
}

test("a push to one daemon reaches a watcher of the other, and a token and its revocation hold on both", async (t) => {
  const [one, two] = await twoDaemons(t);
  const [a, b] = [machine(one, "a"), machine(two, "b")];
  await a.add("f", "1");
  await a.ok("sync");
  await b.ok(`clone ${two.address}`);
  b.watch();
  // The last is more than one part of an upload.
  for (const content of ["2", "3", randomBytes(5 << 20).toString("hex")]) {
    await a.add("f", content);
    await a.ok("sync");
    await eventually("the edit arrives", () => b.read("f") === content);
  }
  const { id, token } = await a.ok("token create t --scope read");
  const ask = async () => (await fetch(`${two.site}/api/v1/repositories`, { headers: { authorization: `Bearer ${token}` } })).status;
  assert.equal(await ask(), 200);
  await a.ok(`token revoke ${id}`);
  assert.equal(await ask(), 401);
});

test("two machines push the same many blobs at once, and a third gets them all", async (t) => {
  const [one, two] = await twoDaemons(t);
  const [a, b, c] = [machine(one, "a"), machine(two, "b"), machine(two, "c")];
  // Small blobs are fetched in batches and larger ones alone, so the sizes are mixed.
  const contents = Array.from({ length: 150 }, (_, n) => `file ${n}\n`.repeat(n % 50 ? n : 20_000));
  for (const [number, each] of [a, b].entries()) {
    mkdirSync(join(each.path, `d${number}`));
    contents.forEach((content, n) => writeFileSync(join(each.path, `d${number}/${n}`), content));
    await each.ok(`add d${number}`);
  }
  await Promise.all([a.ok("sync"), b.ok("sync")]);
  await c.ok(`clone ${two.address}`);
  for (const folder of ["d0", "d1"]) assert.deepEqual(contents.map((_, n) => c.read(`${folder}/${n}`)), contents);
});

test("a push whose daemon is killed halfway is finished on the other", async (t) => {
  const bucket = await bucketProxy(t);
  const [one, two] = await twoDaemons(t, bucket.env);
  const [a, b] = [machine(one, "a"), machine(two, "b")];
  await a.add("f", "1");
  await a.ok("sync");
  mkdirSync(join(a.path, "d"));
  for (let n = 0; n < 60; n++) writeFileSync(join(a.path, `d/${n}`), `file ${n}`);
  await a.ok("add d");
  let uploads = 0;
  bucket.hears = (bytes) => {
    if (bytes.includes("PUT /") && ++uploads === 30) one.process.kill("SIGKILL");
    return true;
  };
  assert.equal((await a.sg("push")).exit, 5);
  await b.ok(`clone ${two.address}`);
  assert.deepEqual([b.read("f"), b.read("d/0")], ["1", false]);
  await a.ok(`push --remote ${two.address}`);
  await b.ok("sync");
  for (let n = 0; n < 60; n++) assert.equal(b.read(`d/${n}`), `file ${n}`);
});

test("pushes that race across both daemons all land", async (t) => {
  const daemons = await twoDaemons(t);
  const machines = [0, 1, 2, 3].map((n) => machine(daemons[n % 2], `m${n}`));
  await machines[0].add("seed", "0");
  await machines[0].ok("sync");
  for (const n of [1, 2, 3]) await machines[n].ok(`clone ${daemons[n % 2].address}`);
  const rounds = [0, 1, 2];
  await Promise.all(machines.map(async (m, n) => {
    for (const round of rounds) await m.add(`f${n}-${round}`, `${n} ${round}`).then(() => m.ok("sync"));
  }));
  for (const m of machines) {
    await m.ok("sync");
    for (const n of machines.keys()) for (const round of rounds) assert.equal(m.read(`f${n}-${round}`), `${n} ${round}`);
  }
});

test("approvals that race across both daemons merge once", async (t) => {
  const [one, two] = await twoDaemons(t);
  one.admin.sg("repo create book");
  one.admin.sg("doc create book a.md", "0\n");
  const reviewers = [one, two].map((daemon, n) => machine(daemon, `at${n}`, one.user(`reviewer${n}`)));
  for (const n of reviewers.keys()) one.admin.sg(`user add book reviewer${n} reviewer`);
  for (let round = 1; round <= 5; round++) {
    one.admin.sg("doc raw book a.md");
    const { number } = one.admin.sg("proposal create book a.md --title next", `${round}\n`);
    const outcomes = await Promise.all(reviewers.map((reviewer) => reviewer.sg(`review approve owner/book ${number}`)));
    assert.ok(outcomes.some(({ exit }) => exit === 0), JSON.stringify(outcomes));
    assert.equal(one.admin.sg("doc history book a.md").length, round + 1);
  }
});

test("a lost database or bucket is an error to retry, and the daemons recover by themselves", async (t) => {
  const bucket = await bucketProxy(t);
  const [one, two] = await twoDaemons(t, bucket.env);
  const [a, b] = [machine(one, "a"), machine(two, "b")];
  await a.add("f", "before");
  await a.ok("sync");
  await b.ok(`clone ${two.address}`);
  b.watch();
  const outages = {
    database: [() => run(pgCtl, ["stop", "-m", "immediate"]), () => run(pgCtl, ["start"])],
    bucket: [() => (bucket.hears = () => false), () => (bucket.hears = () => true)],
  };
  for (const [what, [lose, mend]] of Object.entries(outages)) {
    await a.add(what, what);
    lose();
    try {
      const { exit, value } = await a.sg("push");
      assert.deepEqual([exit, value.error.code], [5, "unreachable"]);
      assert.match(value.error.message, new RegExp(what));
      await eventually("it is not ready", async () => (await probe(one, "readyz")) === 503);
      assert.equal(await probe(one, "healthz"), 200);
    } finally {
      mend();
    }
    await eventually("it is ready", async () => (await probe(one, "readyz")) === 200);
    const newcomer = machine(two, `after-${what}`);
    await newcomer.ok(`clone ${two.address}`);
    assert.deepEqual([newcomer.read("f"), newcomer.read(what)], ["before", false]);
    await a.ok("push");
    await eventually("the watcher has it", () => b.read(what) === what);
  }
});

test("a daemon whose bucket hangs is not ready", async (t) => {
  const bucket = await bucketProxy(t);
  const daemon = await Team.start(t, emptyStore(), undefined, bucket.env);
  assert.equal(await probe(daemon, "readyz"), 200);
  bucket.hangs = true;
  await eventually("it is not ready", async () => (await probe(daemon, "readyz")) === 503);
});

test("a daemon on another bucket than its database's does not start, even before the first push", async (t) => {
  const [store, other] = [emptyStore(), emptyStore()];
  const team = await Team.start(t, store, undefined, aws);
  const flags = ["--listen", "127.0.0.1:0", "--repo", join(team.folder, "second"), "--mode", "roles"];
  const mismatched = [...flags, ...store.slice(0, 2), ...other.slice(2)];
  assert.throws(() => run(program("sgardd"), mismatched, { env: aws, timeout: 20_000 }), /does not hold the blobs/);
});

test("a live document's changes cross between daemons", async (t) => {
  const daemons = await twoDaemons(t);
  const { token } = daemons[0].admin.sg("token create t --scope write");
  const { url } = daemons[0].admin.sg("live create");
  const handles = [];
  for (const daemon of daemons) {
    const client = await stockClient(daemon.address, token);
    t.after(client.close);
    handles.push(await client.repo.find(url));
  }
  for (let n = 0; n < 20; n++) handles[n % 2].change((doc) => (doc[`k${n}`] = n));
  for (const handle of handles) await eventually("both have all", () => Object.keys(handle.doc()).length === 20);
});

test("everything survives migrate, a backup while serving, and restore to either kind of store", async (t) => {
  const team = await Team.start(t, [], undefined, aws);
  const [a, jane] = [machine(team, "a"), team.user("jane")];
  await a.add("f", "mine");
  await a.ok("sync");
  jane.sg("repo create book");
  jane.sg("doc create book a.md", "one\n");
  jane.sg("proposal create book a.md --title two", "two\n");
  const { url } = jane.sg('live create --content {"n":1}');
  const asked = ["repo list", "doc history book a.md", "doc search book one", "proposal diff book 1", `live view ${url}`];
  const answers = () => asked.map((line) => jane.sg(line));
  const before = answers();
  const sgardd = (...words) => run(program("sgardd"), words, { env: aws });
  const [first, second] = [emptyStore(), emptyStore()];
  const [folder, backup] = [join(team.folder, "daemon"), join(team.folder, "backup")];
  const holds = async (name, daemon = team) => {
    assert.deepEqual(answers(), before);
    const newcomer = machine(daemon, name);
    await newcomer.ok(`clone ${daemon.address}`);
    assert.equal(newcomer.read("f"), "mine");
    await a.ok("sync");
  };

  assert.throws(() => sgardd("backup", backup, "--repo", folder, ...first), /no daemon's data/);
  assert.throws(() => run("psql", [first[1], "-c", "TABLE sgard_schema"]), /does not exist/);
  assert.throws(() => sgardd("migrate", "--repo", folder, ...first), /in use by another sgardd/);
  await team.kill();
  sgardd("migrate", "--repo", folder, ...first);
  assert.throws(() => sgardd("migrate", "--repo", folder, ...first), /not empty|already/);
  await team.restart(first);
  assert.match(team.log, /not served with --database/);
  run("rm", ["-r", folder]);
  await team.restart(first);
  await holds("migrated");

  sgardd("backup", backup, "--repo", folder, ...first);
  sgardd("restore", backup, "--repo", folder, ...second);
  await team.restart(second);
  await holds("restored");

  await team.kill();
  run("rm", ["-rf", folder]);
  sgardd("restore", backup, "--repo", folder);
  await team.restart([]);
  await holds("embedded");
});
