// Live documents, with the stock Automerge client.
import assert from "node:assert/strict";
import { readFileSync, readdirSync, statSync } from "node:fs";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { test } from "node:test";
import * as Automerge from "@automerge/automerge";
import { generateAutomergeUrl } from "@automerge/automerge-repo";
import { bareSocket, stockClient } from "./automerge.mjs";
import { Team, eventually, run } from "./support.mjs";

async function start(t, flags = []) {
  const team = await Team.start(t, flags);
  const [jane, bob] = ["jane", "bob"].map((name) => team.user(name));
  for (const home of [jane, bob, team.admin]) home.token = home.sg("token create t --scope write").token;
  const connect = async (token, peerId) => {
    const client = await stockClient(team.address, token, peerId);
    t.after(client.close);
    return client;
  };
  return { team, jane, bob, connect };
}

async function write(client, handle, fields) {
  handle.change((doc) => Object.assign(doc, fields));
  await client.acknowledged(handle);
}

const wireId = (url) => url.replace("automerge:", "");

test("the convergence check passes with an API token, and fails with a wrong one", async (t) => {
  const { team, jane } = await start(t);
  const check = (token) => run("node", ["automerge-peer.mjs", `ws://${team.address}/sync`, token], { cwd: import.meta.dirname });
  const [, url, merged] = check(jane.token).match(/^ok (\S+) (.*)/);
  assert.deepEqual(jane.sg(`live view ${url}`), JSON.parse(merged));
  assert.throws(() => check("sg_wrong"), /auth_error/);
});

test("a reader's change reaches no one, a stranger gets nothing, and a revoked reader no more", async (t) => {
  const { team, jane, bob, connect } = await start(t);
  const group = jane.sg("live create --acl bob=write");
  const { url } = jane.sg(`live create --acl ${group.id}=read --content {"n":0}`);
  const [owner, reader] = [await connect(jane.token), await connect(bob.token)];
  const [hers, his] = [await owner.repo.find(url), await reader.repo.find(url)];
  assert.deepEqual(bob.sg("live list").map((document) => document.url).sort(), [group.url, url].sort());

  const heard = [];
  hers.on("ephemeral-message", ({ message }) => heard.push(message));
  his.change((doc) => (doc.graffiti = true));
  his.broadcast("graffiti");
  assert.equal((await reader.refusal("permission_denied")).documentId, wireId(url));
  // A request can carry changes just as a sync can, and a read token is as a reader.
  for (const token of [bob.token, jane.sg("token create r --scope read").token]) {
    const bare = await bareSocket(team.address);
    await bare.join(token);
    const data = Automerge.encodeSyncMessage({ heads: Automerge.getHeads(his.doc()), need: [], have: [], changes: Automerge.getAllChanges(his.doc()) });
    bare.send({ type: "request", senderId: "bare", documentId: wireId(url), data });
    assert.equal((await bare.next("error")).message, "Write access required");
  }
  await write(owner, hers, { n: 1 });
  await eventually("the reader still follows", () => his.doc().n === 1);
  assert.deepEqual([jane.sg(`live view ${url}`), hers.doc(), heard], [{ n: 1 }, { n: 1 }, []]);

  const app = jane.sg("live create app:notes");
  assert.notEqual(bob.sg("live create app:notes").url, app.url);
  assert.throws(() => jane.sg("live acl app:notes bob=read"), /owner's alone/);
  assert.throws(() => jane.sg(`live acl ${url} doc:123e4567-e89b-42d3-a456-426614174000=read`), /no live document/);
  for (const token of [team.admin.token, undefined, jane.sg(`token create one --limit-to ${group.id}`).token]) {
    const stranger = await connect(token);
    for (const hidden of [url, app.url]) await assert.rejects(stranger.repo.find(hidden), /unavailable/);
    assert.ok(!stranger.frames.some((frame) => frame.data));
  }

  jane.sg(`live acl ${group.id} bob=none`);
  await write(owner, hers, { n: 2 });
  await reader.acknowledged(reader.repo.create({ later: true }));
  assert.equal(his.doc().n, 1);
});

test("acknowledged changes survive SIGKILL, compacted, and a deleted id never comes back", async (t) => {
  const { team, jane, bob, connect } = await start(t);
  const writer = await connect(jane.token);
  const handle = writer.repo.create({ n: 0 });
  await writer.acknowledged(handle);
  const bare = await bareSocket(team.address);
  await bare.join(jane.token);
  let doc = Automerge.clone(handle.doc());
  for (let n = 1; n <= 300; n++) {
    doc = Automerge.change(doc, (doc) => (doc.n = n));
    const data = Automerge.encodeSyncMessage({ heads: Automerge.getHeads(doc), need: [], have: [], changes: [Automerge.getLastLocalChange(doc)] });
    bare.send({ type: "sync", senderId: "bare", documentId: handle.documentId, data });
  }
  await eventually("another client has it all", () => handle.doc().n === 300);
  await write(writer, handle, { text: "minutes\n" });
  await team.restart();
  assert.deepEqual(jane.sg(`live view ${handle.url}`), { n: 300, text: "minutes\n" });
  assert.ok(jane.sg("live list")[0].size < 10_000);

  assert.equal(jane.sg(`live create doc:${handle.documentId} --type org.example/note`).type, "org.example/note");
  assert.throws(() => bob.sg(`live create doc:${handle.documentId}`), /already_exists/);
  jane.sg("repo create book");
  jane.sg(`live publish ${handle.url} book minutes`);
  assert.match(jane.sg("proposal diff book 1").diff, /minutes\.md[^]*\+minutes/);

  const brief = jane.sg("live create --expires 1s");
  jane.sg(`live delete ${handle.url}`);
  await eventually("it expires", () => jane.sg("live list").length === 0);
  const late = await connect(jane.token);
  late.repo.import(Automerge.save(doc), { docId: handle.documentId });
  await late.refusal("permission_denied");
  for (const url of [handle.url, brief.url]) assert.throws(() => jane.sg(`live create ${url}`), /already_exists/);
});

test("an eph: document never touches the disk, and goes when it is idle", async (t) => {
  const { team, jane, connect } = await start(t, ["--ephemeral-timeout", "2"]);
  const [first, second] = [await connect(), await connect(jane.token)];
  const create = (id) => fetch(`${team.site}/api/v1/documents`, { method: "POST", body: JSON.stringify({ id }) });
  assert.deepEqual([(await create("")).status, (await create("app:x")).status], [401, 401]);
  const { url } = await (await create("eph:lobby")).json();
  const [one, two] = [await first.repo.find(url), await second.repo.find(url)];
  const heard = new Promise((done) => two.once("ephemeral-message", done));
  one.broadcast("hello");
  assert.deepEqual([(await heard).message, (await heard).senderId], ["hello", first.repo.peerId]);
  await write(first, one, { whispered: true });
  await eventually("it arrives", () => two.doc().whispered);
  first.close();
  second.close();
  await eventually("it goes", async () => (await fetch(`${team.site}/api/v1/documents/eph:lobby`)).status === 401);

  // Not even a signed-in client that still has it can bring it back as a stored one.
  await team.restart();
  const late = await connect(jane.token);
  late.repo.import(Automerge.save(two.doc()), { docId: two.documentId });
  await late.refusal("permission_denied");
  const folder = join(team.folder, "daemon");
  const files = readdirSync(folder, { recursive: true }).map((name) => join(folder, name)).filter((path) => statSync(path).isFile());
  assert.ok(!files.some((path) => ["whispered", "lobby", two.documentId].some((trace) => readFileSync(path).includes(trace))));
});

test("quotas and rates refuse in the protocol's own words", async (t) => {
  const { team, jane, connect } = await start(t, ["--quota", "max_document_size=20k,max_documents=1", "--rate-limit", "anonymous_messages=60"]);
  const client = await connect(jane.token);
  const handle = client.repo.create({ n: 0 });
  await client.acknowledged(handle);
  handle.change((doc) => (doc.large = new Uint8Array(randomBytes(30_000))));
  assert.equal((await client.refusal("quota_exceeded")).limit, 20_480);
  assert.deepEqual(jane.sg(`live view ${handle.url}`), { n: 0 });
  team.admin.sg("admin user edit jane --quota max_document_size=1MiB");
  await client.acknowledged(handle);
  assert.ok(client.frames.length < 30, "the two do not talk in circles");
  client.repo.create({ second: true });
  await eventually("the second is refused", () => client.frames.some((frame) => frame.quota === "max_documents"));

  const sockets = [];
  for (let count = 0; count < 6; count++) sockets.push(await bareSocket(team.address));
  for (const bare of sockets.slice(0, 5)) await bare.join();
  sockets[5].send({ type: "join", senderId: "sixth" });
  for (let count = 0; count < 70; count++) sockets[0].send({ type: "remote-heads-changed" });
  for (const bare of [sockets[0], sockets[5]]) assert.ok((await bare.next("error")).retryAfter > 0);
});

test("a bad client costs only its own connection, and cannot evict or pose as another", async (t) => {
  const { team, jane, bob, connect } = await start(t, ["--stall-timeout", "2", "--rate-limit", "anonymous_connections=unlimited"]);
  const { url } = jane.sg("live create --acl public=write");
  const [victim, witness] = [await connect(jane.token, "victim"), await connect(jane.token)];
  const [hers, seen] = [await victim.repo.find(url), await witness.repo.find(url)];
  const senders = [];
  seen.on("ephemeral-message", ({ senderId }) => senders.push(senderId));

  const sync = (...bytes) => ({ type: "sync", documentId: wireId(url), data: new Uint8Array(bytes) });
  const billions = [0xff, 0xff, 0xff, 0xff, 0x0f];
  const probes = sync(0x42, 0, 0, 1, 0, 9, 1, 10, ...billions, 0, 0, 0);
  const operations = sync(0x42, 0, 0, 0, 1, 27, 0x85, 0x6f, 0x4a, 0x83, 0, 0, 0, 0, 1, 17, 0, 1, 7, 1, 1, 0, 0, 0, 1, 0x42, 6, ...billions, 1);
  for (const [frame, reason] of [[probes, /Bloom/], [operations, /unpack/]]) {
    const bare = await bareSocket(team.address);
    await bare.join();
    bare.send(frame);
    await bare.closed;
    assert.match(bare.frames.at(-1).message, reason);
  }

  const bad = [Buffer.from([0xff]), "text", Buffer.alloc(17 << 20), sync(0x42, 9), { type: "join", senderId: "x", supportedProtocolVersions: ["2"] }];
  for (const frame of bad) {
    const bare = await bareSocket(team.address);
    await bare.join(bob.token);
    frame.type ? bare.send(frame) : bare.socket.send(frame);
    await bare.closed;
  }
  await (await bareSocket(team.address)).closed;
  await assert.rejects(bareSocket(team.address, { origin: "https://evil.example.org" }), /403/);

  const [twin, deaf] = [await bareSocket(team.address), await bareSocket(team.address)];
  await twin.join(bob.token, "victim");
  await deaf.join(bob.token, "deaf");
  const passing = { type: "ephemeral", documentId: wireId(url), sessionId: "s", count: 1, data: new Uint8Array([1]) };
  deaf.send({ ...passing, senderId: "victim" });
  deaf.send({ ...passing, senderId: "deaf" });
  await eventually("the first is heard", () => senders.length === 1);
  deaf.socket.pause();
  twin.send({ ...passing, senderId: "victim" });
  await eventually("the second is heard", () => senders.length === 2);
  assert.match(senders.join(" "), /^deaf victim~/);
  await write(witness, seen, { n: 1 });
  await eventually("the victim is still there", () => hers.doc().n === 1);

  bob.sg(`token revoke ${bob.sg("token list")[0].id}`);
  await twin.closed;
  assert.equal(twin.frames.at(-1).type, "auth_error");
  deaf.socket.terminate();
});

test("only the credential that claimed a document by syncing it may describe it", async (t) => {
  const { team, jane, connect } = await start(t);
  const client = await connect(jane.token);
  const handle = client.repo.create({ n: 1 });
  await client.acknowledged(handle);
  const body = JSON.stringify({ id: handle.url, acl: [{ principal: "public", permission: "write" }] });
  const describe = async (token) => (await fetch(`${team.site}/api/v1/documents`, { method: "POST", body, headers: { authorization: `Bearer ${token}` } })).status;
  assert.equal(await describe(jane.sg("token create other --scope write").token), 409);
  assert.deepEqual(jane.sg(`live acl ${handle.url}`), []);
  assert.equal(await describe(jane.token), 201);
});

test("a document that is asked for before its creator uploads it arrives then", async (t) => {
  const { jane, connect } = await start(t);
  const [early, creator] = [await connect(jane.token), await connect(jane.token)];
  const bySync = (url) => creator.repo.import(Automerge.save(Automerge.from({ n: 1 })), { docId: wireId(url) });
  for (const upload of [bySync, (url) => jane.sg(`live create ${url} --content {"n":1}`)]) {
    const url = generateAutomergeUrl();
    const awaited = await early.repo.find(url, { allowableStates: ["unavailable"] });
    assert.ok(awaited.isUnavailable());
    upload(url);
    await eventually("it arrives", () => awaited.isReady() && awaited.doc().n === 1);
  }
});

test("a client hears of the daemon's heads", async (t) => {
  const { jane, connect } = await start(t);
  const client = await connect(jane.token);
  const handle = await client.repo.find(jane.sg("live create").url);
  let heard;
  handle.on("remote-heads", ({ heads }) => (heard = heads));
  handle.change((doc) => (doc.n = 1));
  await eventually("it says that it has them", () => String(heard) === String(handle.heads()));
});

test("a client that gets its access back catches up, and so does the daemon", async (t) => {
  const { jane, bob, connect } = await start(t);
  const { url } = jane.sg("live create --acl bob=write");
  const [owner, guest] = [await connect(jane.token), await connect(bob.token)];
  const [hers, his] = [await owner.repo.find(url), await guest.repo.find(url)];
  jane.sg(`live acl ${url} bob=none`);
  his.change((doc) => (doc.his = 1));
  await guest.refusal("permission_denied");
  await write(owner, hers, { hers: 1 });
  assert.deepEqual([his.doc().hers, hers.doc().his], [undefined, undefined]);
  jane.sg(`live acl ${url} bob=write`);
  await eventually("both have both", () => his.doc().hers && hers.doc().his);
});

test("ten clients with the largest documents that it takes leave the daemon under 512 MiB", async (t) => {
  const { team, jane } = await start(t, ["--rate-limit", "user_bytes=unlimited"]);
  const upload = async (document, n) => {
    const bare = await bareSocket(team.address);
    await bare.join(jane.token, `bare-${n}`);
    const data = Automerge.encodeSyncMessage({ heads: Automerge.getHeads(document), need: [], have: [], changes: Automerge.getAllChanges(document) });
    bare.send({ type: "sync", senderId: `bare-${n}`, documentId: wireId(generateAutomergeUrl()), data });
    const answer = await eventually("it is answered", () => bare.frames.find(({ type }) => ["sync", "error"].includes(type)));
    bare.socket.terminate();
    return answer.error ?? "taken";
  };
  const ofLength = (length) => Automerge.from({ text: "x".repeat(length) });
  assert.equal(await upload(ofLength(1_000_000), 10), "too_large");
  const large = ofLength(250_000);
  const outcomes = await Promise.all(Array.from({ length: 10 }, (_, n) => upload(large, n)));
  assert.deepEqual([...new Set(outcomes)].filter((outcome) => outcome !== "rate_limited"), ["taken"]);
  const peak = readFileSync(`/proc/${team.process.pid}/status`, "utf8").match(/VmHWM:\s*(\d+)/)[1] >> 10;
  assert.ok(peak < 512, `${peak} MiB`);
  t.diagnostic(`${peak} MiB, ${outcomes}`);
});
