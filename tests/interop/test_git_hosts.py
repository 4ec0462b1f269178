"""Syncing through real git hosts on loopback: `git daemon`, smart HTTP and sshd."""
import base64
import getpass
import http.server
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
import unittest
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

import pexpect

SG = Path(os.environ["SG"])
GIT_PROGRAMS = Path(subprocess.check_output(["git", "--exec-path"], text=True).strip())
PASSWORD = "s3same"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Hosted(unittest.TestCase):
    """Two homes and a bare repository. A subclass serves it."""

    def setUp(self) -> None:
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.top = Path(scratch.name)
        for name in "abc":
            (self.top / name).mkdir()
        self.shell("a", "git init -q --bare ../dots.git; git -C ../dots.git config receive.fsckObjects true")
        self.shell("a", "printf '1\\n2\\n3\\n' >f; sg add f")

    def env(self, home: str) -> dict[str, str]:
        return {"HOME": str(self.top / home), "PATH": f"{SG.parent}:{os.environ['PATH']}"}

    def run_in(self, home: str, script: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(["sh", "-ec", script], cwd=self.top / home, env=self.env(home), timeout=120,
                              stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")

    def shell(self, home: str, script: str) -> str:
        ran = self.run_in(home, script)
        self.assertEqual(ran.returncode, 0, ran.stdout + ran.stderr)
        return ran.stdout

    def fails(self, home: str, words: str, exit_code: int, code: str) -> None:
        ran = self.run_in(home, f"sg --json {words}")
        self.assertEqual((ran.returncode, json.loads(ran.stderr)["error"]["code"]), (exit_code, code), ran.stderr)

    def configure(self, text: str) -> None:
        for home in "abc":
            (self.top / home / ".gitconfig").write_text(text)

    def serve(self, command: list[str | Path], port: int) -> subprocess.Popen[bytes]:
        server = subprocess.Popen(command, env=self.env("host"), stderr=subprocess.DEVNULL)
        self.addCleanup(server.wait)
        self.addCleanup(server.terminate)
        eventually(lambda: listens(port))
        return server

    def does_the_main_job(self, address: str) -> None:
        self.shell("a", f"sg sync --remote {address}")
        self.shell("b", f"sg clone {address}; printf '1\\n2\\nb\\n' >f; sg sync")
        self.assertEqual(self.shell("a", "printf 'a\\n2\\n3\\n' >f; sg -q sync; cat f"), "a\n2\nb\n")
        self.shell("a", "echo leaked >g; sg add g; sg sync; sg remove --delete g; sg prune --purge g; sg sync")
        self.shell("b", "sg sync")
        self.shell("c", f"sg clone {address}; sg verify")
        self.assertEqual(self.shell("c", "sg --json log"), self.shell("a", "sg --json log"))
        self.assertNotIn("leaked", self.shell("a", "cd ../dots.git; git fsck --strict >&2; git log -p sgard"))


class GitDaemon(Hosted):
    def start(self, *flags: str) -> str:
        port = free_port()
        self.server = self.serve([GIT_PROGRAMS / "git-daemon", "--listen=127.0.0.1", f"--port={port}",
                                  f"--base-path={self.top}", "--export-all", *flags], port)
        return f"git://127.0.0.1:{port}"

    def test_the_main_job(self) -> None:
        self.does_the_main_job(self.start("--enable=receive-pack") + "/dots.git")

    def test_failures_get_our_codes(self) -> None:
        host = self.start()
        self.fails("a", f"sync --remote {host}/other.git", 1, "not_found")
        self.fails("a", f"sync --remote {host}/dots.git", 4, "forbidden")
        self.server.terminate()
        self.server.wait()
        self.fails("a", f"sync --remote {host}/dots.git", 5, "unreachable")

    def test_a_host_that_never_answers_is_given_up(self) -> None:
        with socket.create_server(("127.0.0.1", 0)) as silent:
            self.fails("a", f"sync --remote git://127.0.0.1:{silent.getsockname()[1]}/dots.git", 5, "unreachable")

    def test_a_kill_in_the_middle_of_a_push_loses_nothing(self) -> None:
        address = self.start("--enable=receive-pack") + "/dots.git"
        self.shell("a", f"sg sync --remote {address}")
        self.shell("b", f"sg clone {address}")
        bare, held = self.top / "dots.git", self.top / "held"
        # While the pack travels, once the host has it, and once the branch has moved; with git killed too, or left to go on.
        moments = [(hook, kill) for hook in (None, "pre-receive", "post-receive") for kill in (os.kill, os.killpg)]
        for number, (hook, kill) in enumerate(moments):
            content = random.Random(number).randbytes(100 if hook else 20 << 20)
            (self.top / "a" / f"f{number}").write_bytes(content)
            self.shell("a", f"sg add f{number}")
            if hook:
                (bare / "hooks" / hook).write_text(f"#!/bin/sh\nrm $0; touch {held}; while [ -e {held} ]; do sleep 0.01; done\n")
                (bare / "hooks" / hook).chmod(0o755)
            earlier = set(bare.glob("objects/tmp_objdir-*"))
            push = subprocess.Popen([SG, "-q", "sync"], env=self.env("a"), stdin=subprocess.DEVNULL, start_new_session=True)
            eventually(held.exists if hook else lambda: bool(set(bare.glob("objects/tmp_objdir-*")) - earlier))
            kill(push.pid, signal.SIGKILL)
            self.assertEqual(push.wait(), -signal.SIGKILL)
            held.unlink(missing_ok=True)
            self.shell("b", f"echo {number} >>f; sg sync")
            self.shell("a", "sg verify; sg sync")
            self.shell("b", "sg sync; sg verify; cmp f ../a/f")
            self.assertEqual((self.top / "b" / f"f{number}").read_bytes(), content)
        self.shell("a", "git -C ../dots.git fsck --strict")


class Backend(http.server.BaseHTTPRequestHandler):
    """git's own HTTP back end, behind a password. The user `reader` may not push. It is a proxy to itself too."""

    top: Path

    def log_message(self, *_: object) -> None:
        pass

    def answer(self, status: int, headers: list[list[str]], body: bytes = b"") -> None:
        self.send_response(status)
        for name, value in [*headers, ["Content-Length", str(len(body))]]:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        credential = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode()
        user, _, password = credential.partition(":")
        if password != PASSWORD:
            return self.answer(401, [["WWW-Authenticate", 'Basic realm="git"']])
        if user == "reader" and "git-receive-pack" in self.path:
            return self.answer(403, [])
        url = urlsplit(self.path)
        env = {
            "PATH": os.environ["PATH"], "GIT_PROJECT_ROOT": str(self.top), "GIT_HTTP_EXPORT_ALL": "1",
            "REMOTE_USER": user, "REQUEST_METHOD": self.command, "PATH_INFO": url.path, "QUERY_STRING": url.query,
            "CONTENT_TYPE": self.headers.get("Content-Type", ""), "GIT_PROTOCOL": self.headers.get("Git-Protocol", ""),
            "HTTP_CONTENT_ENCODING": self.headers.get("Content-Encoding", ""),
        }
        output = subprocess.run([GIT_PROGRAMS / "git-http-backend"], env=env, input=body, capture_output=True).stdout
        head, _, body = output.partition(b"\r\n\r\n")
        headers = [line.split(": ", 1) for line in head.decode().split("\r\n")]
        self.answer(int(dict(headers).get("Status", "200")[:3]), headers, body)

    do_GET = do_POST


class SmartHttp(Hosted):
    def setUp(self) -> None:
        super().setUp()
        server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), type("Here", (Backend,), {"top": self.top}))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.addCleanup(server.server_close)
        self.addCleanup(server.shutdown)
        self.host = f"http://127.0.0.1:{server.server_port}"
        self.address = f"git+{self.host}/dots.git"

    def helper(self, user: str) -> str:
        return f'[credential]\nhelper = "!f() {{ echo username={user}; echo password={PASSWORD}; }}; f"\n'

    def test_the_main_job_with_a_credential_helper(self) -> None:
        self.configure(self.helper("me"))
        self.does_the_main_job(self.address)

    def test_the_users_proxy_is_used(self) -> None:
        self.configure(self.helper("me") + f"[http]\nproxy = {self.host}\n")
        self.shell("a", f"sg sync --remote git+http://127.0.0.1:{free_port()}/dots.git; git -C ../dots.git show sgard:f")

    def test_failures_get_our_codes_and_nothing_asks(self) -> None:
        self.configure("[core]\naskPass = sleep\n")
        self.fails("a", f"sync --remote {self.address}", 4, "unauthenticated")
        self.configure(self.helper("reader"))
        self.fails("a", f"sync --remote git+{self.host}/other.git", 1, "not_found")
        self.fails("a", f"sync --remote {self.address}", 4, "forbidden")

    def test_a_terminal_is_asked_for_the_password_unless_json_is(self) -> None:
        script = pexpect.spawn(str(SG), ["--json", "clone", self.address], env=self.env("b"), encoding="utf-8")
        self.assertIn("unauthenticated", script.read())
        script.close()
        person = pexpect.spawn(str(SG), ["clone", self.address], env=self.env("b"), encoding="utf-8")
        for question, answer in ("Username", "me"), ("Password", PASSWORD):
            person.expect_exact(question)
            person.sendline(answer)
        person.read()
        person.close()
        self.assertEqual(person.exitstatus, 0)


class Sshd(Hosted):
    def setUp(self) -> None:
        super().setUp()
        sshd = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
        assert sshd, "sshd is not installed"
        if os.geteuid() == 0:
            os.makedirs("/run/sshd", exist_ok=True)
        self.shell("a", "cd ..; for k in host key other; do ssh-keygen -q -t ed25519 -N '' -f $k; done")
        self.port = free_port()
        options = [f"ListenAddress=127.0.0.1:{self.port}", f"HostKey={self.top}/host", "StrictModes=no", "UsePAM=no",
                   f"AuthorizedKeysFile={self.top}/key.pub", "PidFile=none", "PermitRootLogin=yes"]
        self.serve([sshd, "-D", "-f", "/dev/null", *(f"-o{option}" for option in options)], self.port)
        (self.top / "known").write_text(f"[127.0.0.1]:{self.port} {(self.top / 'host.pub').read_text()}")
        # ssh finds its own file through the user database, not through HOME.
        self.configure(f"[core]\nsshCommand = ssh -F {self.top}/config\n")
        self.use("key", "known")
        self.address = f"{getpass.getuser()}@box:{self.top}/dots.git"

    def use(self, key: str, known_hosts: str) -> None:
        (self.top / "config").write_text(
            f"Host box\nHostName 127.0.0.1\nPort {self.port}\nIdentityFile {self.top / key}\nIdentitiesOnly yes\n"
            f"UserKnownHostsFile {self.top / known_hosts}\n")

    def test_the_main_job_through_an_alias(self) -> None:
        self.does_the_main_job(self.address)

    def test_an_ssh_address_and_another_branch(self) -> None:
        self.shell("a", f"sg sync --remote 'ssh://box{self.top}/dots.git#mine'; git -C ../dots.git show mine:f")

    def test_failures_get_our_codes(self) -> None:
        self.fails("a", f"sync --remote {self.address}.other", 1, "not_found")
        self.use("other", "known")
        self.fails("a", f"sync --remote {self.address}", 4, "unauthenticated")
        self.use("key", "unknown")
        self.fails("a", f"sync --remote {self.address}", 1, "untrusted_certificate")

    def test_json_on_a_terminal_is_asked_for_no_password_and_no_host_key(self) -> None:
        for key, known_hosts, code in ("other", "known", b"unauthenticated"), ("key", "unknown", b"untrusted"):
            self.use(key, known_hosts)
            script = pexpect.spawn(str(SG), ["--json", "clone", self.address], env=self.env("b"), timeout=15)
            self.assertIn(code, script.read())
            script.close()
