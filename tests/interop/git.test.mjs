// A git that is written in JavaScript, and that needs side-band.
import assert from "node:assert/strict";
import fs from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import git from "isomorphic-git";
import http from "isomorphic-git/http/node";
import { Team } from "./support.mjs";

test("isomorphic-git clones, whole or shallow, and fast-forwards", async (t) => {
  const team = await Team.start(t);
  team.admin.sg("repo create book");
  team.admin.sg("doc create book a.md", "0\n");
  const { token } = team.admin.sg("token create t");
  for (const [depth, commits] of [[undefined, 3], [1, 2]]) {
    team.admin.sg("doc edit book a.md", `before ${depth}\n`);
    const dir = join(team.folder, `clone-${depth}`);
    const common = { fs, http, dir, url: `${team.site}/owner/book`, onAuth: () => ({ username: "x", password: token }) };
    await git.clone({ ...common, depth });
    team.admin.sg("doc edit book a.md", `after ${depth}\n`);
    await git.fastForward(common);
    assert.equal(fs.readFileSync(join(dir, "a.md"), "utf8"), `after ${depth}\n`);
    assert.equal((await git.log({ fs, dir })).length, commits);
  }
});
