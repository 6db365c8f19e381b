"""What a release pickled opens whole, and what this one pickles names nothing private."""

import io
import pickle
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

import pixmill

from support.frames import metadata_of

FORMAT_1 = Path(__file__).parents[1] / "stored" / "format-1.pickle"  # written by 366a493
FORMAT_2 = FORMAT_1.with_name("format-2.pickle")  # written by 24f85ac, once with each of two protocols


def check(stored):
    frame = stored["frame"]
    assert stored["spec"] == pixmill.Spec("p010le", 6, 4, transfer="pq", peak=600, interlaced=True)
    assert frame.tobytes() == bytes(range(20, 32))
    assert (frame.time, frame.rate, frame.aspect) == (Fraction(1001, 30000), Fraction(30000, 1001), Fraction(4, 3))
    assert [stored[name](frame).tobytes() for name in ("converter", "custom")] == stored["results"]


def test_format_1_opens_whole():
    check(pickle.loads(FORMAT_1.read_bytes()))


@pytest.mark.parametrize("content", pickle.loads(FORMAT_2.read_bytes()), ids=["protocol 0", "protocol 5"])
def test_format_2_opens_whole(content):
    stored = pickle.loads(content)
    mask, hdr, animation = (metadata_of(stored[name]) for name in ("mask", "hdr", "animation"))
    assert (mask.indexed.indices.tolist(), mask.indexed.colours[2].tolist()) == ([[0, 1], [2, 1]], [0, 0, 9, 255])
    assert (stored["hdr"].spec.transfer, hdr.mastering.light_levels) == ("pq", (600, 0))
    assert (animation.time, animation.duration, animation.plays) == (Fraction(1, 25), Fraction(1, 25), 3)
    assert stored["converter"](stored["mask"]).tobytes() == stored["result"]
    assert stored["transform"].points([640, 480]).tolist() == [320, 280]


def test_an_old_module_is_found_before_pixmill_is_imported():
    script = "import pickle; print(pickle.loads(b'cpixmill.model.frame\\nFrame\\n.').__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "Frame"


def test_new_pickles_name_only_what_is_public():
    named = set()

    class Recording(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    check(Recording(io.BytesIO(pickle.dumps(pickle.loads(FORMAT_1.read_bytes())))).load())
    ours = {name for name in named if name.startswith("pixmill")}
    assert ours == {"pixmill.Spec", "pixmill.Frame", "pixmill.Converter", "pixmill.Filter"}
