// 100 stock clients on 10 live documents, against sgardd and the stock Node server in turns.
// After `tests/interop/run` has fetched the packages: PROGRAMS=target/release node benches/live.mjs
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { stockClient } from "../tests/interop/automerge.mjs";
import { Team, eventually, freePort } from "../tests/interop/support.mjs";

const [CLIENTS, DOCUMENTS, CHANGES, ROUNDS] = [100, 10, 10, 3];

/** @param {number} pid */
const cpuSeconds = (pid) => readFileSync(`/proc/${pid}/stat`, "utf8").split(" ").slice(13, 15).reduce((sum, ticks) => sum + Number(ticks), 0) / 100;
/** @param {number} pid */
const peakMiB = (pid) => Number(readFileSync(`/proc/${pid}/status`, "utf8").match(/VmHWM:\s*(\d+)/)?.[1]) / 1024;
/** @param {number[]} values */
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * Each client makes a change whenever its last is acknowledged. The clock stops when all have all.
 * @param {{ address: string, token?: string, pid: number }} server
 */
async function round({ address, token, pid }) {
  const clients = [];
  const handles = [];
  for (let number = 0; number < CLIENTS; number++) {
    const client = await stockClient(address, token);
    const handle = number < DOCUMENTS ? client.repo.create({ counts: {} }) : await client.repo.find(handles[number % DOCUMENTS].url);
    await client.acknowledged(handle);
    clients.push(client);
    handles.push(handle);
  }
  const [start, cpu] = [performance.now(), cpuSeconds(pid)];
  const edit = async (/** @type {any} */ handle, /** @type {number} */ number) => {
    for (let count = 1; count <= CHANGES; count++) {
      handle.change((/** @type {any} */ doc) => (doc.counts[number] = count));
      await clients[number].acknowledged(handle);
    }
  };
  await Promise.all(handles.map(edit));
  const total = (/** @type {any} */ handle) => Object.values(handle.doc().counts).reduce((sum, count) => sum + count, 0);
  await eventually("all converge", () => handles.every((handle) => total(handle) === (CLIENTS / DOCUMENTS) * CHANGES));
  const changes = CLIENTS * CHANGES;
  const result = { rate: changes / ((performance.now() - start) / 1000), cpu: ((cpuSeconds(pid) - cpu) * 1000) / changes };
  clients.forEach((client) => client.close());
  return result;
}

/** @type {(() => unknown)[]} */
const endings = [];
try {
  const team = await Team.start({ after: (/** @type {() => unknown} */ end) => endings.push(end) }, ["--rate-limit", "user_connections=unlimited"]);
  const port = await freePort();
  const stock = spawn("node", [`${import.meta.dirname}/../tests/interop/stock-server.mjs`, `${port}`, `${team.folder}/stock`]);
  endings.unshift(() => stock.kill() && once(stock, "exit"));
  await once(stock.stdout, "data");
  const servers = [
    { name: "sgardd", address: team.address, token: team.admin.sg("token create t --scope write").token, pid: team.process.pid, rounds: [] },
    { name: "The stock server", address: `127.0.0.1:${port}`, pid: stock.pid, rounds: [] },
  ];
  for (let count = 0; count < ROUNDS; count++) for (const server of servers) server.rounds.push(await round(server));
  const rows = servers.map(({ rounds, pid }) => [median(rounds.map((it) => it.rate)), median(rounds.map((it) => it.cpu)), peakMiB(pid)]);
  console.log("| | Changes a second | Server CPU a change, ms | Peak, MiB |\n|---|---|---|---|");
  rows.forEach((row, at) => console.log(`| ${servers[at].name} | ${row.map((value) => value.toFixed(1)).join(" | ")} |`));
  console.log(`| Ratio | ${rows[0].map((value, at) => (value / rows[1][at]).toFixed(2)).join(" | ")} |`);
} finally {
  for (const end of endings) await end();
}
process.exit();
