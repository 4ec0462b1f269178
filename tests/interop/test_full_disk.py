"""A daemon whose disk is really full."""
import json
import os
import subprocess

from daemon import WithDaemon, eventually

AS_ROOT = [] if os.geteuid() == 0 else ["sudo"]


class FullDisk(WithDaemon):
    def fill(self):
        subprocess.run(["sh", "-c", "cat /dev/zero >>filler"], cwd=self.top / "disk", capture_output=True)
        eventually("it is not ready", lambda: self.status("/readyz") == 503)

    def test_it_says_so_and_what_makes_room_or_shuts_out_still_works(self):
        disk = self.top / "disk"
        disk.mkdir()
        subprocess.run([*AS_ROOT, "mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", disk], check=True)
        self.addCleanup(subprocess.run, [*AS_ROOT, "umount", disk], check=True)
        self.start(disk / "daemon")
        self.shell("echo one >f; sg add f; sg sync")
        self.shell("sg repo create old; head -c 8000000 /dev/urandom | sg doc create old big.bin; sg repo delete old")
        token = json.loads(self.shell("sg token create t --json"))
        self.assertEqual(self.status("/readyz"), 200)

        self.fill()
        self.assertIn("space", self.shell("echo two >f; sg sync", exit_code=1))
        self.fill()
        self.shell(f"rm .local/state/sgard/token; sg token revoke {token['id']}")
        self.assertEqual(self.status("/api/v1/auth/me", token["token"]), 401)
        self.fill()
        self.shell("sg prune --remote")

        self.daemon.kill()
        self.daemon.wait()
        self.start(disk / "daemon")
        self.fill()
        self.assertEqual(self.shell("sg doc raw dotfiles f"), "one\n")
        self.shell("sg admin repo erase owner/old --yes")
        eventually("it is ready", lambda: self.status("/readyz") == 200)
        self.assertEqual(self.shell("sg sync >&2; sg doc raw dotfiles f"), "two\n")
