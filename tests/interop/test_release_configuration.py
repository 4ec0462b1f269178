"""What can be checked of .goreleaser.yaml without goreleaser, which no package registry carries."""
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

import yaml

PROJECT = Path(__file__).parents[2]
CONFIGURATION = yaml.safe_load((PROJECT / ".goreleaser.yaml").read_text())
PROGRAMS = Path(os.environ["SG"]).parent


class Goreleaser(unittest.TestCase):
    def test_it_builds_each_program_with_the_rust_builder(self):
        builds = CONFIGURATION["builds"]
        self.assertEqual([build["binary"] for build in builds], sorted(p.stem for p in (PROJECT / "src/bin").iterdir()))
        for build in builds:
            self.assertEqual(build["builder"], "rust")
            self.assertIn(f"--bin={build['binary']}", build["flags"])

    def test_every_file_of_a_package_is_there_or_is_generated(self):
        with tempfile.TemporaryDirectory() as generated:
            for hook in CONFIGURATION["before"]["hooks"]:
                cargo, words = hook.split(" -- ")
                subprocess.run([PROGRAMS / cargo.split("--bin=")[1], *words.split()], cwd=generated, check=True)
            for package in CONFIGURATION["nfpms"]:
                self.assertNotIn("sg", package["ids"])
                for file in package["contents"]:
                    root = Path(generated) if file["src"].startswith("target/") else PROJECT
                    self.assertTrue(list(root.glob(file["src"])), file)

    def test_the_daemon_reads_the_packaged_configuration(self):
        with tempfile.TemporaryDirectory() as home:
            words = ["--config", PROJECT / "packaging/sgardd.toml", "--repo", home, "migrate"]
            ran = subprocess.run([PROGRAMS / "sgardd", *words], env={"HOME": home}, capture_output=True, text=True)
            self.assertIn("nowhere to migrate to", ran.stderr)
