"""A real sgardd and its first administrator, for the checks that run in Python."""
import json
import os
import subprocess
import tempfile
import time
import unittest
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path

PROGRAMS = Path(os.environ["SG"]).resolve().parent


def eventually(what: str, holds: Callable[[], bool]) -> None:
    """The limit only ends a test that has failed."""
    end = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < end, f"it never happened that {what}"
        time.sleep(0.05)


class WithDaemon(unittest.TestCase):
    def setUp(self) -> None:
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.top = Path(scratch.name)
        self.home = self.top / "home"
        self.home.mkdir()
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.top / "key"], check=True)
        self.address = "127.0.0.1:0"

    def start(self, folder: Path, *flags: str) -> None:
        log = self.top / "log"
        own = ["--listen", self.address, "--repo", str(folder), "--authorized-keys", f"{self.top}/key.pub"]
        with log.open("w") as stderr:
            self.daemon = subprocess.Popen([str(PROGRAMS / "sgardd"), *own, *flags], env={}, stderr=stderr)
        self.addCleanup(self.daemon.wait)
        self.addCleanup(self.daemon.kill)
        eventually("the daemon listens", lambda: "listening" in log.read_text() or self.daemon.poll() is not None)
        self.assertIsNone(self.daemon.poll(), log.read_text())
        self.address = json.loads(next(line for line in log.read_text().splitlines() if "listening" in line))["address"]

    def shell(self, script: str, exit_code: int = 0) -> str:
        env = {
            "HOME": str(self.home),
            "PATH": f"{PROGRAMS}:{os.environ['PATH']}",
            "SGARD_SSH_KEY": str(self.top / "key"),
            "SGARD_REMOTE": self.address,
        }
        ran = subprocess.run(["sh", "-ec", script], cwd=self.home, env=env, capture_output=True, text=True)
        self.assertEqual(ran.returncode, exit_code, ran.stdout + ran.stderr + (self.top / "log").read_text()[-2000:])
        return ran.stderr if exit_code else ran.stdout

    def status(self, path: str, token: str = "") -> int:
        headers = {"authorization": f"Bearer {token}"} if token else {}
        request = urllib.request.Request(f"http://{self.address}{path}", headers=headers)
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
                return reply.status
        except urllib.error.HTTPError as refusal:
            refusal.close()
            return refusal.code
