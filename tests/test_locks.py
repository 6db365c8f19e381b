"""The locked versions follow pyproject.toml. `make lock` mends a failure here."""

import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def pins(lines):
    requirements = [Requirement(line) for line in lines if not line.startswith("#")]
    return {(canonicalize_name(each.name), next(iter(each.specifier)).version) for each in requirements}


def test_every_requirement_is_locked_at_a_version_that_it_allows():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    locked = pins((ROOT / ".ci/versions.txt").read_text().splitlines())
    for texts in project["dependencies"], *project["optional-dependencies"].values():
        for requirement in (Requirement(text) for text in texts if not text.startswith("pixmill")):
            versions = [version for name, version in locked if name == canonicalize_name(requirement.name)]
            assert versions, requirement
            assert all(version in requirement.specifier for version in versions), requirement


def test_the_lowest_versions_are_the_declared_floors():
    floors = subprocess.run([sys.executable, ROOT / ".ci/floors.py"], capture_output=True, text=True, check=True)
    locked = dict(pins((ROOT / ".ci/lowest-versions.txt").read_text().splitlines()))
    assert floors.stdout
    for floor in map(Requirement, floors.stdout.split()):
        assert locked[canonicalize_name(floor.name)] in floor.specifier, floor
