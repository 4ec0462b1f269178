// The stock automerge-repo server with its storage on disk, to measure against. Give it a port and a folder.
import { Repo } from "@automerge/automerge-repo";
import { WebSocketServerAdapter } from "@automerge/automerge-repo-network-websocket";
import { NodeFSStorageAdapter } from "@automerge/automerge-repo-storage-nodefs";
import { WebSocketServer } from "ws";

const [port, folder] = process.argv.slice(2);
const sockets = new WebSocketServer({ host: "127.0.0.1", port: Number(port) }, () => console.log("listening"));
// The clients share one busy process, and may be late with a pong.
new Repo({ network: [new WebSocketServerAdapter(sockets, 600_000)], storage: new NodeFSStorageAdapter(folder), sharePolicy: async () => false });
