// The stock Automerge client, and a bare socket for what it would never send.
import { once } from "node:events";
import { Repo, cbor } from "@automerge/automerge-repo";
import { WebSocketClientAdapter } from "@automerge/automerge-repo-network-websocket";
import WebSocket from "ws";
import { eventually } from "./support.mjs";

// The token goes in the upgrade's header, so the client is unmodified but for listening in.
export async function stockClient(address, token, peerId) {
  const adapter = new WebSocketClientAdapter(`ws://${token ? `x:${token}@` : ""}${address}/sync`, 0);
  const frames = [];
  const receive = adapter.receiveMessage.bind(adapter);
  adapter.receiveMessage = (bytes) => {
    frames.push(cbor.decode(new Uint8Array(bytes)));
    receive(bytes);
  };
  adapter.onError = () => {};
  const greeted = new Promise((done) => adapter.once("peer-candidate", done));
  const repo = new Repo({ network: [adapter], peerId });
  const shared = new Map();
  repo.synchronizer.on("sync-state", ({ documentId, syncState }) => shared.set(documentId, syncState.sharedHeads));
  await greeted;
  const { getHeads } = await import("@automerge/automerge");
  const isAcknowledged = (handle) => String(shared.get(handle.documentId)) === String(getHeads(handle.doc()));
  return {
    repo,
    frames,
    close: () => adapter.socket && adapter.disconnect(),
    acknowledged: (handle) => eventually("the daemon acknowledges", () => isAcknowledged(handle)),
    refusal: (error) => eventually(`a frame says ${error}`, () => frames.find((frame) => frame.error === error)),
  };
}

export async function bareSocket(address, options) {
  const socket = new WebSocket(`ws://${address}/sync`, options);
  const frames = [];
  socket.on("message", (data, isBinary) => frames.push(isBinary ? cbor.decode(data) : { ...JSON.parse(data), isText: true }));
  socket.on("error", () => {});
  const closed = new Promise((done) => socket.on("close", done));
  await once(socket, "open");
  const send = (frame) => socket.send(cbor.encode(frame));
  const next = (type) => eventually(`${type} arrives`, () => frames.find((frame) => frame.type === type));
  const join = async (token, senderId = "bare") => {
    if (token) send({ type: "auth", token });
    send({ type: "join", senderId, supportedProtocolVersions: ["1"] });
    await next("peer");
  };
  return { socket, frames, closed, send, next, join };
}
