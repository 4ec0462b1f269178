"""Imports from the real chezmoi, yadm and stow. A second machine must get what they would write there."""
import json
import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Any

import pexpect
import yaml

SG = Path(os.environ["SG"])
CASES = Path(__file__).parents[2] / "sgard-core/src/garden/commands/import/go/cases.yaml"
TOKEN = "ghp_" + "aB3" * 12
NOT_COMPARED = (".sgard", ".config/sgard", ".config/chezmoi", ".local/share", ".local/state", ".cache", "dots", "##")

CHEZMOI_SOURCE = {
    ".chezmoiroot": "home\n",
    "README.md": "not a dotfile\n",
    "home/.chezmoidata.toml": 'editor = "vi"\nplugins = ["git", "fzf"]\n[colours]\nfg = "white"\nbg = "black"\n',
    "home/.chezmoidata/more.yaml": "shell: {history: 1000}\n",
    "home/.chezmoitemplates/header": "# {{ .email }} on {{ .chezmoi.os }}\n",
    "home/.chezmoitemplates/host": "Host {{ .name }}\n  Port {{ .port }}\n",
    "home/.chezmoiignore": """notes.md  # only in the source
{{ if ne .chezmoi.os "darwin" }}
Library
{{ end }}
{{ if not .work }}
.config/vpn/**
{{ else if eq .role "server" }}
.config/vpn/gui.conf
{{ end }}
.config/app/cache
""",
    "home/notes.md": "ignored\n",
    "home/dot_bashrc": "n=${#1} # {{ not a template }}\n",
    "home/dot_gitconfig.tmpl": """{{ template "header" . -}}
[user]
\temail = {{ .email }}
{{- if .work }}
\tsigningkey = {{ pass "git/key" }}
{{- end }}
[core]
\teditor = {{ .editor }}
""",
    "home/dot_zshrc.tmpl": """{{ include "dot_bashrc" -}}
HISTSIZE={{ .shell.history }}
PATH={{ joinPath .chezmoi.homeDir "bin" }}:$PATH
{{ range .plugins -}}
plugin {{ . | quote }}
{{ end -}}
{{ range $name, $colour := .colours }}{{ $name }}={{ $colour }} {{ end }}
{{ if lookPath "sh" }}has_sh=1{{ end }} work={{ .work }}
""",
    "home/private_dot_ssh/private_config.tmpl": '{{ template "host" dict "name" .role "port" 22 }}',
    "home/dot_work.tmpl": "{{ if .work -}}\nonly at work\n{{ end -}}\n",
    "home/dot_optional.tmpl": '{{ if hasPrefix "b@" .email }}only for b\n{{ end }}',
    "home/dot_stamp.tmpl": 'first\n{{ output "echo" "ran" }}',
    "home/dot_config/vpn/client.conf": "vpn\n",
    "home/dot_config/vpn/gui.conf": "gui\n",
    "home/dot_config/exact_app/settings": "1\n",
    "home/Library/private_Preferences/x.plist.tmpl": "{{ .email }}\n",
    "home/bin/executable_tool": "#!/bin/sh\n",
    "home/readonly_dot_fixed": "1\n",
    "home/empty_dot_hushlogin": "",
    "home/create_dot_own.tmpl": "start for {{ .email }}\n",
    "home/symlink_dot_profile": ".bashrc\n",
    "home/symlink_dot_tool.tmpl": "{{ .chezmoi.homeDir }}/bin/tool\n",
    "home/.chezmoiscripts/run_once_before_first.sh": '#!/bin/sh\necho first >>"$HOME/../ran"\n',
    "home/run_onchange_after_a-last.sh.tmpl": '#!/bin/sh\n# {{ include "dot_bashrc" | sha256sum }}\necho {{ .role }} >>"$HOME/../ran"\n',
}

YADM_FILES = {
    ".bashrc": "plain\n",
    ".rc##default": "default ${#x}\n",
    ".rc##class.Work": "  work\n",
    ".rc##os.Linux,class.Home,e.ini": "home on linux",
    ".rc##os.Darwin": "mac\n",
    ".xinitrc##os.Linux": "x\n",
    ".only-work##c.Work": "w\n",
    ".config/yadm/alt/.vimrc##default": "from the alt folder\n",
    ".app##class.Home/both": "home\n",
    ".app##class.Home/home-only": "home\n",
    ".app##class.Work/both": "work\n",
    ".profile##template": """class={{ yadm.class }} os={{yadm.os}} arch={{ yadm.arch }} {{ other }} ${#x}
{% if yadm.class == "Work" %}
  indented at work
{% else %}

elsewhere
{% endif %}
{% include "part" %}
home={{ env.HOME }}""",
    "part": "included on {{ yadm.hostname }}\n",
    ".config/yadm/encrypt": "# secrets\n.ssh/*.key\n!.ssh/public.key\n",
    ".config/yadm/bootstrap": '#!/bin/sh\necho bootstrapped >>"$HOME/../ran"\n',
}


class Machines(unittest.TestCase):
    def setUp(self) -> None:
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.top = Path(scratch.name).resolve()
        self.write(self.top, {"programs/pass": '#!/bin/sh\nprintf "Pa55-for-%s\\nuser: x\\n" "$2"\n'})
        for home in "ab":
            (self.top / home).mkdir()

    def write(self, folder: Path, files: dict[str, str]) -> None:
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
            (folder / name).chmod(0o755 if text.startswith("#!") else 0o644)

    def environment(self, home: str) -> dict[str, str]:
        who = {f"GIT_{role}_{part}": "Ada" for role in ("AUTHOR", "COMMITTER") for part in ("NAME", "EMAIL")}
        path = f"{SG.parent}:{self.top}/programs:{os.environ['PATH']}"
        return who | {"HOME": str(self.top / home), "PATH": path, "SGARD_PASSPHRASE": "words", "TERM": "xterm"}

    def shell(self, home: str, script: str, code: int = 0) -> str:
        ran = subprocess.run(["sh", "-ec", f"umask 022; {script}"], cwd=self.top / home, env=self.environment(home),
                             capture_output=True, text=True, stdin=subprocess.DEVNULL)
        self.assertEqual(ran.returncode, code, ran.stdout + ran.stderr)
        return ran.stdout

    def imported(self, words: str) -> dict[str, Any]:
        report = json.loads(self.shell("a", f"sg import {words} --json"))
        self.shell("a", "sg status --exit-code; sg sync --remote ../remote")
        return report["imported"]

    def files(self, home: str, follows: bool = False) -> dict[str, Any]:
        """What is in a home. With `follows`, a link counts as what it leads to."""
        found: dict[str, Any] = {}
        for folder, folders, names in os.walk(self.top / home, followlinks=follows):
            for path in (Path(folder, name) for name in names + folders):
                name = str(path.relative_to(self.top / home))
                if any(part in name if part == "##" else name.startswith(part) for part in NOT_COMPARED):
                    continue
                if path.is_symlink() and not follows:
                    found[name] = os.readlink(path)
                elif path.is_file():
                    found[name] = (oct(path.stat().st_mode), path.read_text())
        return found

    def assert_nowhere_in_the_remote(self, *secrets: str) -> None:
        stored = b"".join(path.read_bytes() for path in (self.top / "remote").rglob("*") if path.is_file())
        self.assertIn(b"sgard revision", stored)
        for secret in secrets:
            self.assertNotIn(secret.encode(), stored)

    def ran(self) -> list[str]:
        return (self.top / "ran").read_text().split() if (self.top / "ran").exists() else []


class Chezmoi(Machines):
    def setUp(self) -> None:
        super().setUp()
        self.write(self.top / "source", CHEZMOI_SOURCE)
        self.shell("a", "chezmoi age-keygen --output ../age.key 2>&1")
        self.configure("a", email="a@example.org", work=False, role="laptop")
        self.shell("a", """
            echo 'password hunter2-Netrc' | chezmoi encrypt >../source/home/encrypted_private_dot_netrc.age
            cd ../source; git init -q; git add .; git commit -qm 'The first'""")

    def configure(self, home: str, **data: Any) -> None:
        recipient = self.shell(home, "chezmoi age-keygen -y ../age.key").strip()
        age = {"identity": str(self.top / "age.key"), "recipient": recipient}
        config = {"data": data, "encryption": "age", "useBuiltinAge": True, "age": age}
        self.write(self.top / home, {".config/chezmoi/chezmoi.yaml": yaml.safe_dump(config)})

    def apply(self, home: str) -> dict[str, Any]:
        self.shell(home, "git clone -q ../source .local/share/chezmoi; chezmoi apply --exclude scripts")
        return self.files(home)

    def test_the_librarys_expected_outputs_are_chezmois(self) -> None:
        cases = yaml.safe_load(CASES.read_text())
        named = {"s/.chezmoitemplates/greeting": "hello {{ .name }}", "s/.chezmoitemplates/item": "<{{ .n }}>"}
        self.write(self.top / "b", named | {"c.json": json.dumps({"data": cases["data"]})})
        for source, output in cases["templates"]:
            ran = subprocess.run(["chezmoi", "-S", "s", "-c", "c.json", "execute-template"], input=source.encode(),
                                 cwd=self.top / "b", env=self.environment("b"), capture_output=True, check=True)
            self.assertEqual(ran.stdout.decode(), output, source)

    def test_a_second_machine_with_other_data_gets_what_chezmoi_writes(self) -> None:
        self.apply("a")
        self.shell("a", "echo mine >>.own; mkdir .config/app/cache; echo mine >.config/app/cache/f")
        before = self.files("a")
        totals = self.imported("chezmoi")
        self.assertEqual(self.files("a"), before)
        self.assertEqual(self.shell("a", "git -C .local/share/chezmoi status --porcelain"), "")
        kinds = {path["path"]: path["kind"] for path in totals["paths"] if path["kind"]}
        self.assertEqual(kinds, {
            "~/.config/app": "exact",
            "~/.config/sgard/scripts/a-last.sh": "script",
            "~/.config/sgard/scripts/first.sh": "script",
            "~/.optional": "unchecked",
            "~/.own": "unchecked",
            "~/.stamp": "this_machine_alone",
            "~/.work": "unchecked",
            "~/Library/Preferences/x.plist": "unchecked",
        })
        self.assertIn('line 2: {{ output "echo" "ran" }}', json.dumps(totals["paths"]).replace('\\"', '"'))
        self.assertEqual((totals["changed"], totals["left"], self.ran()), (4, 0, []))
        self.assertIn("only:os:darwin", self.shell("a", "sg list Library/Preferences/x.plist"))

        for data in ({"work": True, "role": "server", "colours": {"fg": "green"}}, {"work": False, "role": "desk"}):
            self.shell("b", "find . -mindepth 1 -delete")
            self.configure("b", email="b@example.org", **data)
            expected = self.apply("b")
            del expected[".stamp"]
            self.shell("b", "find . -mindepth 1 -delete; sg identity --name b; sg config set secret.command 'pass show'")
            for name, value in (data | {"email": "b@example.org"}).items():
                self.shell("b", f"sg config set --type json data.{name} '{json.dumps(value)}'")
            self.shell("b", "sg clone ../remote", 3 if data["work"] else 0)
            self.shell("b", "sg hook trust --all; sg sync")
            self.assertEqual(self.files("b"), expected)
            self.assertEqual(self.ran()[-2:], ["first", data["role"]])
            self.assertEqual(oct((self.top / "b/.ssh").stat().st_mode), "0o40700")
        self.assert_nowhere_in_the_remote("hunter2", "Pa55", "a@example.org", "b@example.org", "mine")

    def test_a_machine_that_has_chezmoi_needs_only_a_clone_and_then_edits_in_place(self) -> None:
        self.apply("a")
        self.imported("chezmoi")
        self.configure("b", email="b@example.org", work=False, role="desk")
        expected = self.apply("b")
        self.shell("b", "sg identity --name b; sg clone ../remote; sg status --exit-code")
        self.assertEqual((self.files("b"), self.ran()), (expected, []))
        self.shell("b", "sed -i 's/^.core.$/[alias]\\n\\ts = status\\n&/' .gitconfig; echo new >.config/app/new; sg sync")
        self.assertIn("a@example.org\n[alias]\n\ts = status\n[core]", self.shell("a", "sg sync >&2; cat .gitconfig .config/app/new"))

        # A script that hashes a file runs again when that file changes, once it is trusted anew.
        self.shell("b", "sg hook trust --all")
        self.shell("a", "echo more >>.bashrc; sg sync")
        self.assertIn("n=${#1} # {{ not a template }}\nmore\nHIST", self.shell("b", "sg sync >&2; cat .zshrc"))
        self.assertEqual(self.ran(), ["first", "desk"])
        self.shell("b", "sg hook trust --all")
        self.assertEqual(self.ran(), ["first", "desk", "desk"])

    def test_a_file_with_a_secret_that_cannot_be_checked_is_never_stored_in_the_clear(self) -> None:
        self.configure("a", email="a@example.org", work=True, role="laptop")
        self.apply("a")
        self.shell("a", "echo edited >>.gitconfig; env -u SGARD_PASSPHRASE sg import chezmoi", 3)
        self.assertNotIn(".gitconfig", self.shell("a", "sg list"))
        self.imported("chezmoi")
        self.assertIn("encrypted", self.shell("a", "sg list .gitconfig"))
        self.assert_nowhere_in_the_remote("hunter2", "Pa55")

    def test_what_git_ignores_in_the_source_is_not_shared_in_the_clear(self) -> None:
        self.shell("a", "git clone -q ../source .local/share/chezmoi")
        self.write(self.top / "a/.local/share/chezmoi/home", {
            ".gitignore": "own.yaml\n.pin\ndot_cookie\n",
            ".chezmoidata/own.yaml": "licence: Licence-1234\n",
            ".pin": "Pin-5678\n",
            "dot_cookie": "Cookie-9012\n",
            "dot_licence.tmpl": "{{ .licence }}\n",
            "dot_card.tmpl": '{{ include ".pin" }}',
        })
        self.shell("a", "chezmoi apply --exclude scripts")
        self.assertEqual(self.imported("chezmoi --history")["left"], 0)
        self.assertRegex(self.shell("a", "sg list .card .cookie .licence"), r"encrypted only:.*\n.*encrypted\n.*template")
        self.assert_nowhere_in_the_remote("Licence-", "Pin-", "Cookie-")

    def test_a_clone_on_a_terminal_asks_for_values_and_shows_the_scripts(self) -> None:
        self.apply("a")
        self.imported("chezmoi")
        self.shell("b", "sg identity --name b")
        child = pexpect.spawn(str(SG), ["clone", "../remote"], cwd=self.top / "b", env=self.environment("b"), encoding="utf-8")
        for question, answer in (("data.role.", "desk"), ("data.work.", "false"), ("needs data.email.", "b@example.org"),
                                 ("echo first", "n"), ("echo desk", "y")):
            child.expect_exact(question)
            child.expect([r"it\): ", r"\[y/N\] "])
            child.sendline(answer)
        child.read()
        child.close()
        self.assertEqual((child.exitstatus, self.ran()), (0, ["desk"]))
        self.assertIn("work=false", self.shell("b", "cat .zshrc"))

    def test_history_comes_as_revisions_without_its_secrets(self) -> None:
        self.shell("a", f"""
            cd ../source/home
            echo 'token {TOKEN}' >>dot_bashrc; echo old >dot_gone; git add .; git commit -qm 'Add a token {TOKEN}'
            echo clean >dot_bashrc; git rm -q dot_gone; git commit -qam 'Take it out' --date 2020-02-02T10:00:00Z""")
        self.apply("a")
        self.assertEqual(self.imported("chezmoi --history")["revisions"], 3)
        log = json.loads(self.shell("a", "sg log --json .bashrc"))
        self.assertEqual([(it["message"], it["author"]) for it in log[-2:]], [("Take it out", "Ada"), ("The first", "Ada")])
        self.assertTrue(log[-2]["time"].startswith("2020-02-02"))
        self.assertIn("data.email", self.shell("a", f"sg show {log[-1]['id']}:.gitconfig"))
        self.assertEqual(self.shell("a", f"sg show {log[-2]['id']}~1:.gone; sg verify >&2"), "old\n")
        self.assertEqual(self.imported("chezmoi --history")["revisions"], 0)
        self.assert_nowhere_in_the_remote(TOKEN)


class Yadm(Machines):
    def setUp(self) -> None:
        super().setUp()
        self.write(self.top / "source", YADM_FILES)
        self.shell("a", "cd ../source; git init -q; git add .; git commit -qm 'The first'")

    def clone(self, home: str, klass: str) -> dict[str, Any]:
        self.shell(home, f"yadm clone --no-bootstrap {self.top}/source; yadm config local.class {klass}; yadm alt")
        return self.files(home, follows=True)

    def import_on_a(self) -> dict[str, Any]:
        self.write(self.top / "a", {".ssh/id.key": "hunter2-Yadm\n", ".ssh/public.key": "public\n"})
        before = self.clone("a", "Home")
        totals = self.imported("yadm --history")
        self.assertEqual(self.files("a"), before)
        return totals

    def test_a_second_machine_of_another_class_gets_what_yadm_writes(self) -> None:
        totals = self.import_on_a()
        self.assertEqual((totals["changed"], totals["left"], totals["revisions"], self.ran()), (1, 0, 1, []))
        self.assertIn("~/.rc\tos:linux&tag:home\tactive\n~/.rc\ttag:work\t-", self.shell("a", "sg variant list"))
        self.assertEqual(self.shell("a", "yadm status --porcelain -uno"), "")
        for klass in ("Work", "Other"):
            self.shell("b", "find . -mindepth 1 -delete")
            expected = self.clone("b", klass) | {".ssh/id.key": self.files("a")[".ssh/id.key"]}
            self.shell("b", f"find . -mindepth 1 -delete; sg clone ../remote --tag {klass}")
            self.assertEqual(self.files("b"), expected)
        self.shell("b", "sg hook trust --all; sg sync")
        self.assertEqual(self.ran(), ["bootstrapped"])
        self.assert_nowhere_in_the_remote("hunter2")

    def test_a_machine_that_still_has_yadms_links_needs_only_a_clone(self) -> None:
        self.import_on_a()
        expected = self.clone("b", "Work")
        self.shell("a", "sg tag remove home; sg tag add work; sg restore; echo edited >.app/both; sg sync")
        self.shell("b", "sg clone ../remote; sg status --exit-code")
        del expected[".app/both"]
        self.assertLessEqual(expected.items(), self.files("b").items())
        self.assertEqual(self.shell("b", "cat .app/both; yadm status --porcelain -uno"), "edited\n")


class Stow(Machines):
    def test_folded_folders_are_mirrored_and_the_second_machines_checkout_is_not_written(self) -> None:
        self.write(self.top / "source", {
            ".gitignore": "*.log\n",
            "sh/.bashrc": "1\n",
            "vim/.config/nvim/init.lua": "1\n",
            "vim/.config/nvim/lua/a.lua": "1\n",
        })
        self.shell("a", "cd ../source; git init -q; git add .; git commit -qm 'The first'")
        self.shell("a", "git clone -q ../source dots; mkdir .config; stow -d dots sh vim; echo private >.config/nvim/x.log")
        self.assertEqual(self.imported("stow dots --history")["carried"], 3)
        self.shell("a", "echo 2 | tee .bashrc .config/nvim/init.lua .config/nvim/new.lua; sg sync")
        # Its checkout lies elsewhere, is newer, and is folded higher up.
        self.shell("b", "git clone -q ../source dots2; stow -d dots2 sh vim; test -L .config; echo own >.config/nvim/y.log")
        shutil.copytree(self.top / "b/dots2", self.top / "before", symlinks=True)
        self.shell("b", "sg clone ../remote; diff -r ../before dots2; test ! -L .config; test ! -L .bashrc")
        self.assertEqual(self.shell("b", "cd .config/nvim; cat ~/.bashrc init.lua new.lua lua/a.lua y.log"), "2\n2\n2\n1\nown\n")
        self.shell("b", "sg undo; test -L .config; test -L .bashrc; diff -r ../before dots2")
        self.assert_nowhere_in_the_remote("private")
