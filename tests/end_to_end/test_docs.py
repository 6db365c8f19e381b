"""The examples of the docs run, each page from its top. The recipes have tests of their own."""

import os
import re
import runpy
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

from pixmill.engine.requests import OPTIONS

from support.docs import ROOT, blocks, make_example_files
from support.files import COMMAND

PAGES = ["README.md", *(f"docs/{name}.md" for name in ("api", "command", "files", "images"))]


def run_line(line, command):
    """What it printed. A line that sets Pixmill up, as with pip or make, is left to `.ci/run`."""
    if re.search(r"\| pixmill", line):
        if not shutil.which("ffmpeg"):
            pytest.skip("the ffmpeg command is not installed")
        script = f'pixmill() {{ {shlex.join(COMMAND)} "$@"; }}; set -o pipefail; {line}'
        return subprocess.run(["bash", "-c", script], check=True, capture_output=True).stdout
    if line.startswith("pixmill "):
        result = command(*shlex.split(line, comments=True)[1:])
        assert result.status == 0, (line, result.errors)
        return result.out
    return None


@pytest.mark.parametrize("page", PAGES)
def test_examples(page, command):
    make_example_files()
    names, printed, examples = {}, None, 0
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page, "exec"), names)
        elif language == "sh":
            *_, printed = (run_line(line, command) for line in text.splitlines())
        elif text.startswith("type "):
            assert text == printed
        examples += language in ("python", "sh")
    assert examples
    assert not [name for name in os.listdir() if name.endswith(".part")]


def test_every_option_is_in_the_reference():
    section = (ROOT / "docs/api.md").read_text().partition("\n## Options\n")[2].partition("\n## ")[0]
    assert set(re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)) == set(OPTIONS)


@pytest.mark.slow
def test_the_figure_of_the_fits_is_what_its_script_draws():
    drawn = runpy.run_path(ROOT / "docs/fits.py")["draw_figure"]()
    with Image.open(ROOT / "docs/fits.png") as stored:
        # Fonts differ a little between releases of Pillow, so squares of 10x10 pixels are compared.
        assert abs(np.asarray(stored.convert("RGB").reduce(10), int) - drawn.reduce(10)).max() < 64


@pytest.mark.parametrize("name", ["convert", "batch", "scale"])
def test_every_flag_is_in_the_reference(name, command):
    # A switch that is on by default is listed only as its negation.
    reference = re.sub(r"--no-([a-z-]+)", r"\g<0> --\1", (ROOT / "docs/command.md").read_text())
    flags = set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", command(name, "--help").out.partition("\n\n")[0]))
    assert len(flags) > 8
    assert flags - set(re.findall(r"--?[a-z][a-z-]*", reference)) == set()
