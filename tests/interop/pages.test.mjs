// The pages in headless Chromium. With SCREENSHOTS set to a folder, each page is saved there.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Team, browserPage } from "./support.mjs";

const VACATION = `---
title: Vacation policy
tags: [hr, policy]
audit: {last-reviewed: 2025-01-15, review-interval: 90d}
---
# Vacation policy

Everyone gets **20 days** a year, besides [public holidays](holidays).

![Days by month](chart.svg)

## Asking

| Length | Notice |
|---|---|
| Up to 3 days | A week |
| Longer | A month |

> Unused days carry over until March.
`;
const CHART = `<svg xmlns="http://www.w3.org/2000/svg" width="240" height="60" fill="#4a9" onload="fetch('/ran')">
<path d="M0 60V40h40v20zM50 60V20h40v40zM100 60V0h40v60zM150 60V30h40v30z"/><script>fetch("/ran")</script></svg>`;
const HOSTILE = `---
title: "</title><script>fetch('/ran')</script>"
tags: ["<img src=x onerror=fetch('/ran')>"]
---
<script>fetch("/ran")</script> <img src=x onerror="fetch('/ran')"> <svg onload="fetch('/ran')">
<iframe srcdoc="<script>fetch('/ran')</script>"></iframe> <meta http-equiv="refresh" content="0;url=/ran">
<form action="/ran"><button autofocus onfocus="fetch('/ran')">x</button></form></textarea></pre>

[click](javascript:fetch('/ran')) <a href="  jav&#x61;script:fetch('/ran')">click</a>
`;

async function handbook(t) {
  const team = await Team.start(t, ["--mode", "roles"]);
  const acme = team.user("acme");
  acme.sg(["repo", "create", "Company Handbook", "--slug", "handbook", "--description", "How we work"]);
  const files = { "hr/vacation": VACATION, "hr/holidays": "# Public holidays\n", "hr/chart.svg": CHART, README: "# Welcome\n\nStart with [time off](hr/vacation).\n" };
  for (const [path, content] of Object.entries(files)) acme.sg(`doc create handbook ${path}`, content);
  return { team, acme };
}

async function signInByLink(page, home) {
  await page.goto(home.sg("auth web").url);
  await page.getByRole("button", { name: "Sign in" }).click();
}

// Every page must fit a phone, in the dark too.
async function look(page, name) {
  for (const [width, colorScheme] of [[390, "dark"], [960, "light"]]) {
    await page.setViewportSize({ width, height: 600 });
    await page.emulateMedia({ colorScheme });
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} is wider than ${width}`);
    if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}-${colorScheme}.png`, fullPage: true });
  }
}

test("one person edits, another approves, and a stranger opens a share link", async (t) => {
  const { team, acme } = await handbook(t);
  const invitation = team.admin.sg("admin user create bob").invitation_url;
  acme.sg("user add handbook bob contributor");
  acme.sg("repo edit handbook --required-approvals 1");
  const page = await browserPage(t);
  const press = (name) => page.getByRole("button", { name, exact: true }).click();
  const follow = (name) => page.getByRole("link", { name }).first().click();

  await page.goto(invitation);
  await look(page, "invitation");
  await page.getByLabel("Password").fill("correct horse");
  await press("Continue");
  await look(page, "repositories");
  await follow("bob");
  await page.getByLabel("Name").fill("assistant");
  await press("Make a token");
  assert.match(await page.locator(".secret").innerText(), /^sg_/);
  await look(page, "account");
  await press("Sign out");

  await page.goto(`${team.site}/acme/handbook`);
  await look(page, "sign-in");
  await page.getByLabel("Name").fill("bob");
  await page.getByLabel("Password").fill("correct horse");
  await press("Sign in");
  await look(page, "tree");
  await follow("Due for review");
  await look(page, "stale");
  await page.getByRole("searchbox").fill("carry over");
  await page.keyboard.press("Enter");
  await page.getByText("One document.").waitFor();
  await look(page, "search");
  await follow("Vacation policy");
  await page.waitForFunction(() => document.querySelector("article img")?.naturalWidth === 240);
  await look(page, "document");

  await follow("Edit");
  await page.getByLabel("Content").fill(VACATION.replace("20 days", "25 days"));
  await page.getByLabel("Title").fill("Update vacation days to 25");
  await page.getByLabel("Why").fill("All employees have **25 days** from January.");
  await press("Preview");
  assert.match(await page.getByLabel("Preview").innerText(), /25 days/);
  await look(page, "edit");
  team.admin.sg("admin rotate-key");
  await press("Propose");
  await page.getByText("Approvals: 0 of 1").waitFor();
  assert.equal(await page.getByRole("button", { name: "Approve" }).count(), 0);

  await signInByLink(page, acme);
  await page.goto(`${team.site}/acme/handbook/-/proposals`);
  await look(page, "proposals");
  await follow("Update vacation days");
  await page.getByLabel("Comment").fill("Matches the directive.");
  await press("Comment");
  await page.getByText("commented").waitFor();
  await look(page, "proposal");
  await press("Approve");
  await page.getByText("Merged by acme").waitFor();
  assert.equal(acme.sg("doc raw handbook hr/vacation").content, VACATION.replace("20 days", "25 days"));

  await page.goto(`${team.site}/acme/handbook/-/history/hr/vacation.md`);
  await look(page, "history");
  await follow("Update vacation days");
  assert.match(await page.locator(".added").innerText(), /25 days/);
  await look(page, "diff");
  await page.goto(`${team.site}/acme/handbook/-/share/hr/vacation.md`);
  await press("Make a link");
  const link = await page.locator(".secret").innerText();
  await look(page, "links");
  await page.context().clearCookies();
  await page.goto(link);
  assert.match(await page.locator("main").innerText(), /Shared from Company Handbook[^]*25 days/);
  await look(page, "shared");
  assert.equal((await page.goto(`${link}x`)).status(), 404);
  await look(page, "not-found");
});

// Without the policy, the sanitiser stands alone; with it, so does the policy for raw files.
for (const bypassCSP of [true, false]) {
  test(`hostile content runs no script, ${bypassCSP ? "even without" : "with"} the content security policy`, async (t) => {
    const { team, acme } = await handbook(t);
    for (const path of ["evil.md", "evil.html"]) acme.sg(`doc create handbook ${path}`, HOSTILE);
    acme.sg(["proposal", "create", "handbook", "new.md", "--title", "<script>fetch('/ran')</script>", "--description", HOSTILE], HOSTILE);
    acme.sg(["review", "create", "handbook", "1", "--body", HOSTILE]);
    const page = await browserPage(t, { bypassCSP });
    const requests = [];
    page.on("request", (request) => requests.push(new URL(request.url()).pathname));
    await signInByLink(page, acme);
    const paths = ["", "evil.md", "evil.html", "hr/vacation", "-/raw/evil.html", "-/edit/evil.md", "-/diff/evil.md", "-/search?q=fetch", "-/proposals", "-/proposals/1"];
    for (const url of [...paths.map((path) => `${team.site}/acme/handbook/${path}`), acme.sg("doc share handbook evil").url]) {
      assert.equal((await page.goto(url)).status(), 200);
      assert.equal(await page.locator("script, iframe, svg, [onerror], [onload], [onfocus], [href*='script:'], [action='/ran']").count(), 0, url);
    }
    await assert.rejects(page.goto(`${team.site}/acme/handbook/-/raw/hr/chart.svg`), /Download is starting|ERR_ABORTED/);
    assert.ok(!requests.includes("/ran"));
  });
}
