"""The examples in the docs, and the files that they read."""

import re
from pathlib import Path

from pixmill import write
from pixmill.cli.testcard import test_card as card

from support.files import make_video

ROOT = Path(__file__).parents[2]


def blocks(page):
    """The language and the text of each block of code."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def make_example_files():
    """Put a clip and a photo in the current folder."""
    make_video("clip.mp4", [0, 40, 80], size=(640, 360), audio="aac")
    write("photo.jpg", card(320, 240))
