"""What can be checked of .goreleaser.yaml without goreleaser, which no package registry carries."""
import unittest
from pathlib import Path

import yaml

PROJECT = Path(__file__).parents[2]


class Goreleaser(unittest.TestCase):
    def test_it_builds_each_program_with_the_rust_builder(self):
        builds = yaml.safe_load((PROJECT / ".goreleaser.yaml").read_text())["builds"]
        self.assertEqual([build["binary"] for build in builds], sorted(p.stem for p in (PROJECT / "src/bin").iterdir()))
        for build in builds:
            self.assertEqual(build["builder"], "rust")
            self.assertIn(f"--bin={build['binary']}", build["flags"])
