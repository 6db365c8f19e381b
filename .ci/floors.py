"""Prints the lowest version of each package that pyproject.toml allows, as requirements."""

import tomllib
from pathlib import Path

# `heic` is left out, since its library needs a newer Pillow than the rest does.
EXTRAS = ("av", "bfloat16", "codecs", "dask", "gpu", "remote", "vp8")

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
for requirements in project["dependencies"], *(project["optional-dependencies"][extra] for extra in EXTRAS):
    for requirement in requirements:
        if not requirement.startswith("pixmill"):
            print(requirement.replace(">=", "=="))
