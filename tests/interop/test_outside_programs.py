"""sg on a real terminal, and beside programs that `cargo test` must not need."""
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

import pexpect

SG = Path(os.environ["SG"])


class InAHome(unittest.TestCase):
    def setUp(self):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.home = Path(scratch.name)
        self.env = {"HOME": scratch.name, "PATH": f"{SG.parent}:{os.environ['PATH']}", "TERM": "xterm"}

    def shell(self, script):
        ran = subprocess.run(["sh", "-ec", script], cwd=self.home, env=self.env, capture_output=True, text=True)
        self.assertEqual(ran.returncode, 0, ran.stdout + ran.stderr)
        return ran.stdout

    def on_terminal(self, words, *dialogue, **env):
        child = pexpect.spawn(str(SG), words.split(), cwd=self.home, env=self.env | env, encoding="utf-8")
        for question, answer in dialogue:
            child.expect_exact(question)
            if "[y/N]" not in question:
                child.waitnoecho()
            child.sendline(answer)
        rest = child.read()
        child.close()
        return child.exitstatus, rest

    def start_daemon(self):
        """Returns the address of one that lets in this home's key."""
        command = ["sgardd", "--listen", "127.0.0.1:0", "--repo", "daemon", "--authorized-keys", ".ssh/id_ed25519.pub"]
        daemon = subprocess.Popen(command, cwd=self.home, env=self.env, stderr=subprocess.PIPE, text=True)
        self.addCleanup(daemon.communicate)
        self.addCleanup(daemon.terminate)
        return daemon.stderr.readline().split('"address":"')[1].split('"')[0]

    def test_restore_asks_and_json_never_does(self):
        self.shell("echo 1 >f; sg add f; echo 2 >f")
        self.assertEqual(self.on_terminal("restore --json")[0], 3)
        self.assertEqual(self.on_terminal("restore", ("Replace it? [y/N]", ""))[0], 3)
        self.assertEqual(self.shell("cat f"), "2\n")
        self.assertEqual(self.on_terminal("restore", ("Replace it? [y/N]", "y"))[0], 0)
        self.assertEqual(self.shell("cat f"), "1\n")

    def test_a_terminal_gets_colour_headings_and_relative_times(self):
        self.shell("echo 1 >f; sg add f; printf '\\033[2J' >f")
        self.assertIn("\x1b[33mmodified\x1b[0m  ~/f", self.on_terminal("status")[1])
        self.assertRegex(self.on_terminal("log", NO_COLOR="1")[1], r"^REVISION +WHEN +WHO +MESSAGE\r\n\w{12}  just now")
        self.assertNotIn("\x1b", self.on_terminal("diff", NO_COLOR="1")[1])

    def test_an_ssh_keys_passphrase_is_asked_for_once(self):
        self.shell("mkdir .ssh; ssh-keygen -q -t ed25519 -N testpass -f .ssh/id_ed25519")
        address = self.start_daemon()
        asked = [("Passphrase for", "wrong"), ("Passphrase for", "testpass")]
        self.assertEqual(self.on_terminal(f"pull -r {address}", *asked)[0], 0)
        self.shell("sg pull")

    def test_clone_lists_what_it_would_replace_and_asks_once(self):
        self.shell("mkdir .ssh; ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519")
        address = self.start_daemon()
        self.shell(f"for f in old new absent; do echo theirs >$f; sg add $f; done; sg sync -r {address}")
        for answer, code, content in [("n", 3, "own"), ("y", 0, "theirs")]:
            self.shell(f"""
                mkdir {answer}; cp -a .ssh {answer}; cd {answer}
                echo own >old; touch -t 200101010000 old; echo own >new
            """)
            env = self.env | {"HOME": str(self.home / answer), "NO_COLOR": "1"}
            child = pexpect.spawn(str(SG), ["clone", address], cwd=env["HOME"], env=env, encoding="utf-8")
            child.expect_exact("Replace these 2 files")
            self.assertRegex(child.before, r"(?s)~/new is here already.*~/old is here already")
            self.assertNotIn("~/absent is here", child.before)
            child.expect_exact("[y/N]")
            child.sendline(answer)
            self.assertNotIn("[y/N]", child.read())
            child.close()
            self.assertEqual(child.exitstatus, code)
            self.assertEqual(self.shell(f"cd {answer}; cat old new absent").split(), [content, content, "theirs"])

    def test_patch_applies_what_diff_prints(self):
        self.shell(r"""
            mkdir d; printf '1\n2\n' >d/plain; printf 'a\r\nb\r\n' >d/crlf; echo 1 >d/gone; echo 1 >'d/two words'
            echo 1 >d/tool; printf '\0' >d/binary; ln -s plain d/link; sg add --mirror d; mkdir copy; cp -a d copy
            printf '1\n\351' >d/plain; printf 'a\r\nB\r\n' >d/crlf; rm d/gone; echo 2 >'d/two words'; echo 1 >d/new
            chmod 755 d/tool; printf '\0\0' >d/binary; ln -sf tool d/link
            sg diff | patch --binary -p1 -d copy
            diff -r --no-dereference -x binary d copy/d; test -x copy/d/tool
        """)

    def test_the_repositorys_passphrase_is_asked_for(self):
        self.assertEqual(self.on_terminal("encrypt init", ("New passphrase", "one"), ("The same again", "one"))[0], 0)
        self.shell("echo 1 >s")
        self.assertEqual(self.on_terminal("add --encrypt s", ("passphrase", "wrong"), ("passphrase", "one"))[0], 0)
        self.shell("mkdir .ssh; ssh-keygen -q -t ed25519 -N testpass -f .ssh/id_ed25519; rm s")
        self.shell("SGARD_PASSPHRASE=one sg encrypt add-key .ssh/id_ed25519.pub")
        self.assertEqual(self.on_terminal("restore", ("Passphrase for", "testpass"))[0], 0)
        self.assertEqual(self.shell("cat s"), "1\n")

    def test_stows_links_become_real_files_undoably(self):
        self.shell("""
            mkdir -p dots/sh dots/vim/.config/nvim/lua dots/unused .config
            echo 1 >dots/sh/dot-bashrc; chmod 600 dots/sh/dot-bashrc; echo 2 >dots/vim/.config/nvim/lua/init.lua
            ln -s lua/init.lua dots/vim/.config/nvim/alias; echo 3 >dots/unused/.x
            stow -d dots --dotfiles sh; stow -d dots vim; test -L .bashrc; test -L .config/nvim; cp -a dots before
        """)
        self.assertIn("unused: not carried over", self.shell("sg import stow dots 2>&1"))
        listed = [line.split("\t")[:3] for line in self.shell("sg status --exit-code; sg list").splitlines()]
        self.assertEqual([row[:2] for row in listed],
                         [["~/.bashrc", "file"], ["~/.config/nvim/alias", "link"], ["~/.config/nvim/lua/init.lua", "file"]])
        self.assertEqual(listed[0][2], "0600")
        self.shell("test ! -L .bashrc; test ! -L .config/nvim; grep -q 2 .config/nvim/alias")
        self.shell("sg undo; test -L .bashrc; test -L .config/nvim; diff -r before dots")
