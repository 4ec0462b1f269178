// A bucket that behaves as real ones are documented to. It runs under with-peers.
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { aws, emptyStore, machine, probe } from "./shared-store.mjs";
import { Team, eventually, run } from "./support.mjs";

// A daemon whose requests to the bucket pass `refuses`, which may give a status and S3's code for it.
// Every object is listed as years old.
async function start(t) {
  const bucket = { refuses: () => undefined };
  const server = createServer(async (asked, answer) => {
    const body = await buffer(asked);
    const [status, code] = bucket.refuses(asked) ?? [];
    if (status) return answer.writeHead(status).end(`<Error><Code>${code}</Code></Error>`);
    const far = request(new URL(asked.url, aws.AWS_ENDPOINT), { method: asked.method, headers: asked.headers }).end(body);
    const [reply] = await once(far, "response");
    const bytes = await buffer(reply);
    answer.writeHead(reply.statusCode, reply.headers);
    answer.end(asked.url.includes("list-type") ? String(bytes).replace(/<LastModified>\d{4}/g, "<LastModified>2020") : bytes);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => server.close().closeAllConnections());
  const store = emptyStore();
  const daemon = await Team.start(t, store, undefined, { ...aws, AWS_ENDPOINT: `http://127.0.0.1:${server.address().port}` });
  const [, name, prefix] = store[3].match(/^s3:\/\/(\w+)\/(.*)/);
  const signed = ["--aws-sigv4", "aws:amz:us-east-1:s3", "--user", `${aws.AWS_ACCESS_KEY_ID}:${aws.AWS_SECRET_ACCESS_KEY}`, "-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"];
  const s3 = (path, ...more) => run("curl", ["-sf", "--noproxy", "*", ...signed, ...more, `${aws.AWS_ENDPOINT}/${name}${path}`]);
  const keys = () => [...s3(`?list-type=2&prefix=${prefix}`).matchAll(/<Key>(.*?)<\/Key>/g)].map(([, key]) => key);
  const keyOf = (text) => keys().find((key) => s3(`/${key}`) === text);
  const sql = (statement) => run("psql", [store[1], "-Atc", statement]).trim();
  return { bucket, daemon, a: machine(daemon, "a"), s3, keyOf, sql };
}

async function pushAndPurge(a, beforePurge) {
  await a.add("kept", "kept");
  await a.add("leak", "hunter2");
  await a.ok("sync");
  beforePurge();
  for (const line of ["remove --delete leak", "prune --purge leak", "sync"]) await a.ok(line);
}

test("a purge that the bucket refuses is finished later, even by another daemon", async (t) => {
  const { bucket, daemon, a, keyOf, sql } = await start(t);
  await pushAndPurge(a, () => (bucket.refuses = ({ method, url }) => (method === "DELETE" || url.includes("?delete") ? [503, "ServiceUnavailable"] : undefined)));
  await daemon.kill();
  assert.ok(keyOf("hunter2"));
  bucket.refuses = () => undefined;
  await daemon.restart();
  await eventually("no tombstone is left", () => sql("SELECT COUNT(*) FROM tombstones") === "0");
  assert.deepEqual([keyOf("hunter2"), Boolean(keyOf("kept"))], [undefined, true]);
});

test("a store without bulk delete is purged at once", async (t) => {
  const { bucket, a, keyOf } = await start(t);
  bucket.refuses = ({ url }) => (url.includes("?delete") ? [501, "NotImplemented"] : undefined);
  await pushAndPurge(a, () => assert.ok(keyOf("hunter2")));
  assert.equal(keyOf("hunter2"), undefined);
});

test("the sweep takes a blob that nothing names, and nothing else", async (t) => {
  const { daemon, a, s3, keyOf, sql } = await start(t);
  await a.add("kept", "kept");
  await a.ok("sync");
  const key = keyOf("kept");
  s3(`/${key.replace(/.$/, (last) => (last === "0" ? "1" : "0"))}`, "-X", "PUT", "--data-binary", "orphan");
  s3(`/${key.split("/")[0]}/notes.txt`, "-X", "PUT", "--data-binary", "someone else's");
  await daemon.restart();
  await eventually("it has a tombstone", () => sql("SELECT COUNT(*) FROM tombstones") === "1");
  assert.ok(keyOf("orphan"));
  sql("UPDATE tombstones SET due_at = (SELECT MIN(created_at) FROM users)");
  await eventually("it is gone", () => sql("SELECT COUNT(*) FROM tombstones") === "0");
  assert.deepEqual(["orphan", "kept", "someone else's"].map((text) => Boolean(keyOf(text))), [false, true, true]);
});

test("a push outlasts some seconds of SlowDown", async (t) => {
  const { bucket, a } = await start(t);
  mkdirSync(join(a.path, "d"));
  for (let n = 0; n < 30; n++) writeFileSync(join(a.path, `d/${n}`), `file ${n}`);
  await a.ok("add d");
  let end;
  bucket.refuses = ({ method }) => (method === "PUT" && Date.now() < (end ??= Date.now() + 3000) ? [503, "SlowDown"] : undefined);
  await a.ok("push");
  assert.ok(end);
});

test("daemons are steadily ready on a store that takes one write a second to a key", async (t) => {
  const { bucket, daemon } = await start(t);
  const written = new Map();
  let refusals = 0;
  bucket.refuses = ({ method, url }) => {
    if (method !== "PUT") return undefined;
    if (Date.now() - (written.get(url) ?? 0) < 1000) return (refusals++, [429, "TooManyRequests"]);
    written.set(url, Date.now());
  };
  const daemons = [daemon, await daemon.sibling()];
  for (let round = 0; round < 12; round++, await sleep(250)) {
    assert.deepEqual(await Promise.all(daemons.map((each) => probe(each, "readyz"))), [200, 200]);
  }
  assert.equal(refusals, 0);
});

test("a bucket that is gone is not taken for a missing blob", async (t) => {
  const { bucket, daemon, a } = await start(t);
  await a.add("f", "1");
  await a.ok("sync");
  bucket.refuses = () => [404, "NoSuchBucket"];
  const { exit, value } = await machine(daemon, "b").sg(`clone ${daemon.address}`);
  assert.deepEqual([exit, value.error.code], [5, "unreachable"]);
  assert.match(daemon.log, /NoSuchBucket/);
  await eventually("it is not ready", async () => (await probe(daemon, "readyz")) === 503);
});
