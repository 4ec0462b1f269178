"""schemathesis makes requests from the OpenAPI description, and holds the answers against it."""
import subprocess
import sys
from pathlib import Path

from daemon import WithDaemon

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
LIMITS = ",".join(f"{name}=unlimited" for name in ["address_sign_ins", "password_failures", "user_creations", "share_reads"])

# Most requests name things that exist, so that they get past the first refusal.
SETTINGS = """
[parameters]
"path.owner" = "owner"
"path.slug" = "book"
"path.username" = "jane"
"path.number" = 1
"path.path" = "a.md"
"""

# These would end the session, or take away what the others need.
SPARED = "Logout|RotateSigningKey|DeleteRepository|MoveRepository|ArchiveDocument|MoveDocument"


class Description(WithDaemon):
    def test_answers_are_as_described(self):
        self.start(self.top / "daemon", "--mode", "roles", "--rate-limit", LIMITS)
        self.shell("sg admin user create jane")
        self.shell("sg repo create book; echo one | sg doc create book a.md; echo two | sg proposal create book a.md --title t")
        session = (self.home / ".local/state/sgard/token").read_text().strip()
        (self.top / "schemathesis.toml").write_text(SETTINGS)
        command = [
            str(Path(sys.executable).with_name("schemathesis")),
            *["run", f"http://{self.address}/api/v1/openapi.json", "--header", f"Authorization: Bearer {session}"],
            *["--checks", CHECKS, "--phases", "fuzzing", "--max-examples", "25", "--max-time", "60", "--seed", "1"],
            *["--exclude-operation-id-regex", SPARED, "--suppress-health-check", "all", "--no-color"],
        ]
        ran = subprocess.run(command, cwd=self.top, env={"NO_PROXY": "*"}, capture_output=True, text=True, timeout=600)
        self.assertEqual(ran.returncode, 0, ran.stdout + ran.stderr)
        self.assertRegex(ran.stdout, r"Tested: \d\d")
        self.assertEqual(self.status("/api/v1/repositories/owner/book", session), 200)
