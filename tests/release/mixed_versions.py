"""The released programs together with today's. `tests/release/programs` builds both, and runs this."""
import itertools
import json
import os
import subprocess
import tempfile
import time
import unittest
from collections.abc import Sequence
from pathlib import Path
from typing import Any

OLD = Path(os.environ["OLD_PROGRAMS"])
NEW = Path(os.environ["NEW_PROGRAMS"])
NEEDS_A_DECISION = 3


def lines(*words: str) -> str:
    """A text in which no two of the words are on adjacent lines, so that edits to them merge."""
    return "\n#\n#\n".join(words) + "\n"


def holders(folder: Path, text: str) -> list[Path]:
    return [file for file in folder.rglob("*") if file.is_file() and text.encode() in file.read_bytes()]


class Daemon:
    def __init__(self, scratch: Path, programs: Path) -> None:
        self.scratch = scratch
        self.folder = scratch / "daemon"
        self.folder.mkdir()
        self.address = "127.0.0.1:0"
        self.start(programs)

    def start(self, programs: Path) -> None:
        log = self.folder / "log"
        with log.open("w") as stderr:
            self.process = subprocess.Popen(
                [programs / "sgardd", "--listen", self.address, "--repo", self.folder / "repo",
                 "--authorized-keys", self.scratch / "key.pub"],
                env={"HOME": str(self.folder)}, stdin=subprocess.DEVNULL, stderr=stderr)
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            for line in log.read_text().split("\n")[:-1]:
                if '"message":"listening' in line:
                    self.address = json.loads(line)["address"]
                    return
            time.sleep(0.01)
        self.stop()
        raise AssertionError(f"{programs}/sgardd does not listen:\n{log.read_text()}")

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()


class Machine:
    """A home, with its repository and state folder. Its commands take the given versions in turn."""

    def __init__(self, scratch: Path, name: str, versions: Sequence[Path], transcript: list[str]) -> None:
        self.home = scratch / name
        self.home.mkdir()
        self.repository = self.home / ".sgard"
        self.env = {"HOME": str(self.home), "PATH": os.environ["PATH"], "SGARD_SSH_KEY": str(scratch / "key")}
        self.transcript = transcript
        self.use(*versions)

    def use(self, *versions: Path) -> None:
        self.versions = versions
        self.turns = itertools.cycle(versions)

    def sg(self, *words: str, exits: int = 0, programs: Path | None = None) -> str:
        programs = programs or next(self.turns)
        ran = subprocess.run([programs / "sg", *words], cwd=self.home, env=self.env, stdin=subprocess.DEVNULL,
                             capture_output=True, text=True, timeout=120)
        version = "old" if programs == OLD else "new"
        self.transcript.append(f"{self.home.name} ({version})$ sg {' '.join(words)}\n{ran.stdout:.500}{ran.stderr}")
        assert ran.returncode == exits, f"exit {ran.returncode}, not {exits}:\n{''.join(self.transcript)}"
        return ran.stdout

    def ask(self, *words: str) -> Any:
        """What a command that only reads prints as JSON."""
        return json.loads(self.sg("--json", *words))

    def write(self, name: str, text: str) -> None:
        (self.home / name).parent.mkdir(parents=True, exist_ok=True)
        (self.home / name).write_text(text)
        self.transcript.append(f"{self.home.name}: {name} = {text!r:.200}\n")

    def add(self, name: str, text: str, *flags: str) -> None:
        self.write(name, text)
        self.sg("add", *flags, name)

    def read(self, name: str) -> str | None:
        return (self.home / name).read_text() if (self.home / name).exists() else None

    def files(self) -> dict[Path, tuple[int, bytes]]:
        """The mode and the content or target of each file and link, but for sgard's own."""
        return {
            file.relative_to(self.home):
                (file.lstat().st_mode, bytes(file.readlink()) if file.is_symlink() else file.read_bytes())
            for file in self.home.rglob("*")
            if not file.is_dir() and file.relative_to(self.home).parts[0] not in (".sgard", ".local")
        }


class Fleet(unittest.TestCase):
    """Two machines that sync through a daemon. A subclass says which version each one runs."""

    a_runs: Sequence[Path]
    b_runs: Sequence[Path]
    daemon_runs: Path

    def setUp(self) -> None:
        self.scratch = Path(self.enterContext(tempfile.TemporaryDirectory()))
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.scratch / "key"], check=True)
        self.daemon = Daemon(self.scratch, self.daemon_runs)
        self.addCleanup(self.daemon.stop)
        self.transcript: list[str] = []
        self.a = Machine(self.scratch, "a", self.a_runs, self.transcript)
        self.b = Machine(self.scratch, "b", self.b_runs, self.transcript)
        self.both = (self.a, self.b)
        self.a.add("rc", lines("1", "2", "3"))
        self.a.sg("sync", "--remote", f"https://{self.daemon.address}")
        self.b.sg("clone", f"https://{self.daemon.address}")

    def expect(self, found: object, wanted: object) -> None:
        self.assertEqual(found, wanted, "\n" + "".join(self.transcript))

    def sync(self, *machines: Machine) -> None:
        for machine in machines:
            machine.sg("sync")

    def both_have(self, name: str, text: str | None) -> None:
        self.expect([machine.read(name) for machine in self.both], [text, text])

    def passphrase(self, passphrase: str) -> None:
        for machine in self.both:
            machine.env["SGARD_PASSPHRASE"] = passphrase

    def share_a_secret(self, text: str) -> None:
        self.passphrase("first")
        self.a.sg("encrypt", "init")
        self.a.add("netrc", text, "--encrypt")
        self.sync(self.a, self.b)
        self.both_have("netrc", text)

    def stored_nowhere(self, text: str) -> None:
        for folder in (self.daemon.folder, self.a.repository, self.b.repository):
            self.expect(holders(folder, text), [])

    def agree(self, but_for: str = "") -> None:
        """Both are at rest on one revision with the same files, and either version finds both sound."""
        history = self.a.ask("log")
        self.sync(self.a, self.b)
        a_files, b_files = self.a.files(), self.b.files()
        for files in (a_files, b_files):
            files.pop(Path(but_for), None)
        self.expect(a_files, b_files)
        for machine in self.both:
            self.expect([row["id"] for row in machine.ask("log")], [row["id"] for row in history])
            self.expect(machine.ask("conflicts"), [])
            for programs in set(machine.versions):
                machine.sg("status", "--exit-code", programs=programs)
            for programs in (OLD, NEW):
                machine.sg("verify", programs=programs)


class Scenarios(Fleet):
    def test_edits_travel_and_merge(self) -> None:
        a, b = self.both
        a.write("conf/tool", "#!/bin/sh\n")
        (a.home / "conf/large").write_bytes(os.urandom(5 << 20))
        (a.home / "conf/link").symlink_to("tool")
        a.sg("add", "--mirror", "conf")
        self.sync(a, b)
        a.write("rc", lines("from a", "2", "3"))
        a.write("conf/tool", "#!/bin/bash\n")
        b.write("rc", lines("1", "2", "from b"))
        b.write("conf/später dazu", "new\n")
        (b.home / "conf/tool").chmod(0o700)
        self.sync(a, b, a)
        self.both_have("rc", lines("from a", "2", "from b"))
        self.both_have("conf/später dazu", "new\n")
        self.both_have("conf/link", "#!/bin/bash\n")
        self.expect((a.home / "conf/tool").stat().st_mode & 0o777, 0o700)
        self.agree()

    def test_a_conflict_is_resolved_on_the_other_machine(self) -> None:
        a, b = self.both
        for choice, outcome in (("--other", "earlier"), ("--keep", "later"), ("--edited", "by hand")):
            a.write("rc", f"earlier {choice}\n")
            a.sg("sync")
            # Times are kept in whole seconds.
            time.sleep(1.1)
            b.write("rc", f"later {choice}\n")
            b.sg("sync", exits=NEEDS_A_DECISION)
            a.sg("sync", exits=NEEDS_A_DECISION)
            self.both_have("rc", f"later {choice}\n")
            self.expect([row["path"] for row in a.ask("conflicts")], ["~/rc"])
            if choice == "--edited":
                a.write("rc", f"by hand {choice}\n")
            a.sg("resolve", "rc", choice)
            self.sync(a, b)
            self.both_have("rc", f"{outcome} {choice}\n")
        self.agree()

    def test_deletions_travel_and_an_edit_beats_one(self) -> None:
        a, b = self.both
        for name in ("deleted", "untracked", "edited"):
            a.add(name, f"{name}\n")
        self.sync(a, b)
        a.sg("remove", "--delete", "deleted", "edited")
        a.sg("remove", "untracked")
        b.write("edited", "still wanted\n")
        self.sync(a, b, a)
        self.both_have("deleted", None)
        self.both_have("untracked", "untracked\n")
        self.both_have("edited", "still wanted\n")
        self.expect([row["path"] for row in b.ask("list")], ["~/edited", "~/rc"])
        self.agree()

    def test_a_rename_is_a_deletion_and_an_addition_to_the_release(self) -> None:
        a, b = self.both
        self.share_a_secret("hunter-1\n")
        a.sg("mv", "rc", "conf/rc", programs=NEW)
        a.sg("mv", "netrc", "conf/netrc", programs=NEW)
        changes = a.sg("--json", "log", "-n", "1", programs=OLD)
        self.expect([(row["action"], row["path"]) for row in json.loads(changes)[0]["changes"]],
                    [("added", "~/conf/netrc"), ("deleted", "~/netrc")])
        self.sync(a, b)
        self.both_have("rc", None)
        self.both_have("conf/rc", lines("1", "2", "3"))
        self.both_have("conf/netrc", "hunter-1\n")
        b.add("rc", "another file\n")
        self.sync(b, a)
        self.both_have("rc", "another file\n")
        self.agree()
        self.stored_nowhere("hunter-")

    def test_secrets_merge_and_outlast_new_keys(self) -> None:
        a, b = self.both
        self.share_a_secret(lines("hunter-1", "hunter-2"))
        first = a.ask("log")[0]["id"]
        for turn, (rotates, other) in enumerate(((a, b), (b, a))):
            rotates.sg("encrypt", "rotate-dek")
            rotates.write("netrc", (rotates.read("netrc") or "").replace("hunter-1", f"hunter-1-{turn}"))
            # Sealed under the key that is being replaced.
            other.write("netrc", (other.read("netrc") or "").replace("hunter-2", f"hunter-2-{turn}"))
            self.sync(rotates, other, rotates)
        self.both_have("netrc", lines("hunter-1-1-0", "hunter-2-1-0"))

        b.env["SGARD_NEW_PASSPHRASE"] = "second"
        b.sg("encrypt", "change-passphrase")
        self.passphrase("second")
        b.add("token", "hunter-3\n", "--encrypt")
        self.sync(b, a)
        self.both_have("token", "hunter-3\n")
        a.write("token", "hunter-4\n")
        self.sync(a, b)
        self.both_have("token", "hunter-4\n")
        for machine in self.both:
            self.expect(machine.sg("show", f"{first}:netrc"), lines("hunter-1", "hunter-2"))
        self.agree()
        self.stored_nowhere("hunter-")

    def test_a_key_slot_opens_secrets_without_the_passphrase(self) -> None:
        a, b = self.both
        self.share_a_secret("hunter-1\n")
        a.sg("encrypt", "add-key", str(self.scratch / "key.pub"))
        a.sg("encrypt", "rotate-dek")
        a.write("netrc", "hunter-2\n")
        del b.env["SGARD_PASSPHRASE"]
        self.sync(a, b)
        self.both_have("netrc", "hunter-2\n")
        self.agree()
        self.stored_nowhere("hunter-")

    def test_a_template_fetches_each_machines_own_secret(self) -> None:
        a, b = self.both
        for machine in self.both:
            name = machine.home.name
            machine.sg("config", "set", "data.email", f"{name}@example.org")
            machine.sg("config", "set", "secret.command", f"printf 'hunter-%s-%s' {name}")
        a.add("gitconfig", lines("top", "{{ data.email }}", '{{ secret("git") }}', "end"), "--template")
        self.sync(a)
        self.trust_what_arrives(b)
        self.expect(b.read("gitconfig"), lines("top", "b@example.org", "hunter-b-git", "end"))
        b.write("gitconfig", lines("top", "b@example.org", "hunter-b-git", "from b"))
        self.sync(b)
        self.trust_what_arrives(a)
        for machine in self.both:
            name = machine.home.name
            self.expect(machine.read("gitconfig"), lines("top", f"{name}@example.org", f"hunter-{name}-git", "from b"))
        self.agree(but_for="gitconfig")
        self.stored_nowhere("hunter-")

    def trust_what_arrives(self, machine: Machine) -> None:
        before = machine.read("gitconfig")
        machine.sg("sync", exits=NEEDS_A_DECISION)
        self.expect(machine.read("gitconfig"), before)
        machine.sg("hook", "trust", "--all")
        machine.sg("restore")

    def test_a_purge_reaches_every_repository(self) -> None:
        a, b = self.both
        # Unlike the files below, which would otherwise be held back as copies of it.
        self.share_a_secret("machine example.org login me\n")
        a.add("leak", "hunter-2\n")
        a.add("junk", "hunter-3\n")
        self.sync(a, b)
        # What is stored in the clear can be found, so finding nothing means something.
        for folder in (self.daemon.folder, a.repository, b.repository):
            self.assertTrue(holders(folder, "hunter-2") and holders(folder, "hunter-3"), folder)
        a.sg("add", "--encrypt", "leak")
        a.sg("remove", "--delete", "junk")
        a.sg("prune", "--purge", "leak", "--purge", "junk")
        b.write("rc", "meanwhile\n")
        self.sync(a, b, a)
        self.both_have("leak", "hunter-2\n")
        self.both_have("junk", None)
        self.both_have("rc", "meanwhile\n")
        self.agree()
        self.stored_nowhere("hunter-")

        late = Machine(self.scratch, "late", self.b_runs, self.transcript)
        late.env["SGARD_PASSPHRASE"] = "first"
        late.sg("clone", f"https://{self.daemon.address}")
        late.sg("verify")
        self.expect(late.files(), a.files())


class OldClientsNewDaemon(Scenarios):
    a_runs, b_runs, daemon_runs = [OLD], [OLD], NEW


class NewClientsOldDaemon(Scenarios):
    a_runs, b_runs, daemon_runs = [NEW], [NEW], OLD


class OldAndNewOnOldDaemon(Scenarios):
    a_runs, b_runs, daemon_runs = [OLD], [NEW], OLD


class OldAndNewOnNewDaemon(Scenarios):
    a_runs, b_runs, daemon_runs = [OLD], [NEW], NEW


class NewAndOldOnOldDaemon(Scenarios):
    a_runs, b_runs, daemon_runs = [NEW], [OLD], OLD


class NewAndOldOnNewDaemon(Scenarios):
    a_runs, b_runs, daemon_runs = [NEW], [OLD], NEW


class EachHomeAlternatesOldFirst(Scenarios):
    a_runs, b_runs, daemon_runs = [OLD, NEW], [OLD, NEW], NEW


class EachHomeAlternatesNewFirst(Scenarios):
    a_runs, b_runs, daemon_runs = [NEW, OLD], [NEW, OLD], NEW


class UpgradeAndGoBack(Fleet):
    a_runs, b_runs, daemon_runs = [OLD], [OLD], OLD

    def test_a_home_keeps_its_edits_undo_copies_and_trust(self) -> None:
        a, b = self.both
        self.share_a_secret("hunter-0\n")
        b.sg("hook", "add", "rc", "--", "echo ran >>.local/hook-runs")
        self.sync(b, a)
        a.sg("hook", "trust", "--all")
        for turn, programs in enumerate((NEW, OLD, NEW, OLD), 1):
            # One version leaves an undo copy of a secret, and an edit that is not recorded.
            a.write("netrc", f"hunter-{turn}\n")
            a.sg("restore", "--force", "netrc")
            a.write("rc", lines(f"a {turn}", "2", f"b {turn - 1}" if turn > 1 else "3"))
            b.write("rc", lines(f"a {turn - 1}" if turn > 1 else "1", "2", f"b {turn}"))
            b.sg("sync")

            a.use(programs)
            self.expect({row["path"]: row["state"] for row in a.ask("status")}, {"~/netrc": "ok", "~/rc": "modified"})
            a.sg("undo")
            self.expect(a.read("netrc"), f"hunter-{turn}\n")
            a.sg("add", "netrc")
            a.sg("encrypt", "rotate-dek")
            self.sync(a, b)
            self.both_have("rc", lines(f"a {turn}", "2", f"b {turn}"))
            self.both_have("netrc", f"hunter-{turn}\n")
            self.expect(a.read(".local/hook-runs"), "ran\n" * turn)
            self.agree()
        self.stored_nowhere("hunter-")
        self.expect(holders(a.home / ".local", "hunter-"), [])

    def test_links_made_before_an_upgrade_end_with_their_tokens(self) -> None:
        a = self.a
        tokens = [a.ask("token", "create", name, "--scope", "write") for name in ("early", "late", "kept")]
        for token in tokens:
            a.env["SGARD_TOKEN"] = token["token"]
            a.sg("doc", "share", "owner/dotfiles", "rc", "--description", token["name"])
        del a.env["SGARD_TOKEN"]
        a.sg("token", "revoke", tokens[0]["id"])
        self.daemon.stop()
        self.daemon.start(NEW)
        a.sg("token", "revoke", tokens[1]["id"])
        self.expect([link["description"] for link in a.ask("share", "list", "owner/dotfiles") if link["is_active"]], ["kept"])

    def test_a_daemon_is_upgraded_and_rolled_back_as_the_manual_says(self) -> None:
        a, b = self.both
        b.use(NEW)
        folder, backup = self.daemon.folder / "repo", self.scratch / "backup"

        def both_edit(turn: int) -> None:
            a.write("rc", f"{turn}\n")
            b.add(f"file{turn}", "from b\n")
            self.sync(a, b, a)
            self.both_have("rc", f"{turn}\n")
            self.both_have(f"file{turn}", "from b\n")
            self.agree()

        self.daemon.stop()
        subprocess.run([OLD / "sgardd", "backup", "--repo", folder, backup], check=True, capture_output=True)
        self.daemon.start(NEW)
        both_edit(0)
        self.daemon.stop()
        with self.assertRaisesRegex(AssertionError, "upgrade sgardd"):
            self.daemon.start(OLD)
        self.daemon.start(NEW)
        both_edit(1)

        self.daemon.stop()
        folder.rename(self.scratch / "newer")
        subprocess.run([OLD / "sgardd", "restore", "--repo", folder, backup], check=True, capture_output=True)
        self.daemon.start(OLD)
        both_edit(2)
        self.both_have("file0", "from b\n")


class NewFeatures(Fleet):
    a_runs, b_runs, daemon_runs = [NEW], [OLD], NEW

    def test_the_old_program_has_its_variant_and_passes_over_hooks_that_run_once(self) -> None:
        a, b = self.both
        b.sg("tag", "add", "work")
        a.sg("variant", "add", "rc", "--for", "tag:work")
        a.sg("hook", "add", "--once", "--", "echo ran >>.local/hook-runs")
        self.sync(a, b)
        b.sg("hook", "trust", "--all")
        b.write("rc", lines("1", "at work", "3"))
        self.sync(b, a)
        self.expect([a.read("rc"), b.read("rc")], [lines("1", "2", "3"), lines("1", "at work", "3")])
        self.expect([len(a.ask("variant", "list")), b.read(".local/hook-runs")], [2, None])

    def stops_at(self, *words: str) -> None:
        a, b = self.both
        a.sg(*words)
        self.sync(a)
        b.write("rc", "its own\n")
        b.sg("sync", exits=1)
        self.assertIn("upgrade", self.transcript[-1])
        self.expect(b.read("rc"), "its own\n")

    def test_the_old_program_stops_at_shared_data(self) -> None:
        self.stops_at("config", "set", "--shared", "data.x", "1")

    def test_the_old_program_stops_at_a_file_that_is_only_created(self) -> None:
        self.stops_at("add", "--create", "rc")

    def test_the_old_program_stops_at_a_label_that_it_cannot_match(self) -> None:
        self.stops_at("target", "rc", "--never", "distro:debian")


class NoDaemon(Fleet):
    a_runs, b_runs, daemon_runs = [NEW], [NEW], NEW

    def test_the_old_program_stops_at_a_git_remote_and_its_checkpoints_sync_later(self) -> None:
        a, b = self.both
        subprocess.run(["git", "init", "-q", "--bare", self.scratch / "dots.git"], check=True)
        for machine in self.both:
            machine.sg("remote", "move", "../dots.git")
        a.write("rc", "from the old one\n")
        a.sg("sync", programs=OLD, exits=1)
        a.sg("checkpoint", programs=OLD)
        self.sync(a, b)
        self.both_have("rc", "from the old one\n")
        self.agree()

    def test_the_old_program_uses_a_remote_folder_as_its_repository(self) -> None:
        a = self.a
        a.sg("remote", "move", "../drive")
        c = Machine(self.scratch, "c", [OLD, OLD, NEW], self.transcript)
        c.env["SGARD_REPO"] = str(self.scratch / "drive")
        c.sg("restore")
        for turn in range(3):
            c.add(f"file{turn}", "from c\n")
            a.write("rc", f"{turn}\n")
            a.sg("sync")
            c.sg("restore")
            self.expect([a.read(f"file{turn}"), c.read("rc")], ["from c\n", f"{turn}\n"])
        for programs in (OLD, NEW):
            c.sg("verify", programs=programs)


# It names no versions, so only its subclasses can run.
del Scenarios

if __name__ == "__main__":
    unittest.main()
