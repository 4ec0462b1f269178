"""Homes with things mounted in them: a disk that ignores case, and a file in place."""
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

SG = Path(os.environ["SG"])
AS_ROOT = [] if os.geteuid() == 0 else ["sudo"]


class TwoHomesOnADrive(unittest.TestCase):
    def setUp(self):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.top = Path(scratch.name)
        for name in "ab":
            (self.top / name / "n").mkdir(parents=True)
        self.shell("a", "sg init")

    def shell(self, home, script):
        env = {
            "HOME": str(self.top / home),
            "PATH": f"{SG.parent}:{os.environ['PATH']}:/usr/sbin",
            "SGARD_REPO": str(self.top / "drive"),
        }
        ran = subprocess.run(["sh", "-ec", script], cwd=self.top / home, env=env, capture_output=True, text=True)
        self.assertEqual(ran.returncode, 0, ran.stdout + ran.stderr)
        return ran.stdout

    def mount(self, *arguments):
        subprocess.run([*AS_ROOT, "mount", *arguments], check=True, capture_output=True)
        self.addCleanup(subprocess.run, [*AS_ROOT, "umount", arguments[-1]], check=True)

    def settled_names(self):
        """The files of both homes, which must be the same, once each has had its turn twice."""
        turn = "sg checkpoint >&2; sg restore >&2; sg status --exit-code >&2; cd n; find . -type f | LC_ALL=C sort"
        *_, on_b, on_a = [self.shell(home, turn) for home in "baba"]
        self.assertEqual(on_a, on_b)
        return on_a.replace("./", "").split()

    def test_a_change_of_case_alone_on_exfat(self):
        self.shell("b", "truncate -s 16M ../disk; mkfs.exfat ../disk")
        options = f"loop,uid={os.getuid()},allow_other"
        self.mount("-t", "exfat-fuse", "-o", options, self.top / "disk", self.top / "b/n")
        self.shell("a", "mkdir n/Docs; seq 9 >n/Note.md; echo x >n/Docs/x; sg add --mirror n")
        self.shell("b", "sg restore; echo edited >>n/Note.md; echo scratch >n/Docs/x~")
        self.shell("a", "cp n/Docs/x n/Docs/x~; mv n/Note.md n/note.md; mv n/Docs n/docs; sg checkpoint")
        self.shell("b", "sg checkpoint; sg restore")
        self.shell("a", "sg restore; echo scratch >n/docs/x~")
        self.assertEqual(self.settled_names(), ["docs/x", "docs/x~", "note.md"])
        self.assertEqual(self.shell("a", "tail -n 1 n/note.md"), "edited\n")

        self.shell("a", "rm n/docs/x~")
        self.shell("b", "rm n/docs/x~; mv n/note.md n/t; mv n/t n/NOTE.md; sg checkpoint; sg mv n/docs n/DOCS")
        self.assertEqual(self.settled_names(), ["DOCS/x", "NOTE.md"])

    def test_a_bind_mount_is_written_in_place(self):
        self.shell("a", "echo the first >f; sg add f")
        self.shell("b", "sg restore; cp f ../outside")
        self.mount("--bind", self.top / "outside", self.top / "b/f")
        self.shell("a", "echo new >f; sg checkpoint")
        self.shell("b", "sg restore; sg status --exit-code")
        self.assertEqual((self.top / "outside").read_text(), "new\n")
        self.assertEqual(self.shell("b", "sg undo >&2; cat ../outside; ls -A | grep -c tmp || true"), "the first\n0\n")
