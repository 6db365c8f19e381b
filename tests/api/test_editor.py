"""What a user's editor shows: types that catch mistakes, and a docstring for every public name and parameter."""

import inspect
import re
import typing

import pytest

import pixmill
from pixmill.api import options
from pixmill.engine.requests import OPTIONS
from pixmill.model import spec
from pixmill.model.dither import DITHERS
from pixmill.model.filters import FILTERS

SCRIPT = """
from typing import Any, assert_type
import numpy as np
from numpy.typing import NDArray
from PIL import Image
import pixmill

photo, name = np.zeros((4, 4, 3), np.uint8), input()
assert_type(pixmill.convert(photo, size=(2, 2), filter="lanczos"), NDArray[Any])
assert_type(pixmill.convert(photo, "bgr24", "1080p", filter=name, fit=name, matrix=1), NDArray[Any])
assert_type(pixmill.convert(Image.new("L", (1, 1)), name, dither="Ordered"), pixmill.Frame)
assert_type(pixmill.to_tensor([photo], [2, 2], mean=0.5, std=(1, 2, 3), layout=name), NDArray[Any])
frame = next(pixmill.read("clip.mp4", range="tv"))
assert_type(pixmill.convert(frame, out=bytearray(4)), bytearray)
assert_type(pixmill.Converter(frame.spec, pixmill.Spec("gray", 1, 1, transfer=name))(frame), pixmill.Frame)
pixmill.convert(photo, "yuv420p").planes
pixmill.write("a.png", frame, rate=29.97, crop=(0, 0, 1.5, 1), pad=(1, 2, 3))
pixmill.convert(photo, filtre="lanczos")  # wrong
pixmill.convert(photo, size=224)  # wrong
pixmill.convert(photo, threads="two")  # wrong
pixmill.convert(frame).shape  # wrong
pixmill.to_tensor(photo, normalize=(0, 1))  # wrong
pixmill.read("clip.mp4", filter="point")  # wrong
pixmill.write("a.png", frame, quality="high")  # wrong
pixmill.Spec("gray", 1, 1, interlaced="yes")  # wrong
pixmill.nothing  # wrong
"""


@pytest.mark.slow
def test_a_users_script_is_type_checked(tmp_path):
    mypy = pytest.importorskip("mypy.api")
    (script := tmp_path / "script.py").write_text(SCRIPT)
    report, *_ = mypy.run(["--config-file=", "--follow-imports=silent", f"--cache-dir={tmp_path}", str(script)])
    found = {int(line) for line in re.findall(r"script\.py:(\d+): error", report)}
    assert found == {n for n, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}, report


def public_things():
    for module in pixmill, pixmill.dask, pixmill.gpu, pixmill.vp8:
        for name in module.__all__:
            yield f"{module.__name__}.{name}", (thing := getattr(module, name))
            for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
                is_ours = str(getattr(getattr(value, "fget", value), "__module__", "")).startswith("pixmill")
                if is_ours and (member == "__call__" or not member.startswith("_")):
                    yield f"{module.__name__}.{name}.{member}", value


@pytest.mark.parametrize(("name", "thing"), [pytest.param(*pair, id=pair[0]) for pair in public_things()])
def test_help_explains_every_parameter(name, thing):
    assert (text := inspect.getdoc(thing))
    if callable(thing) and thing is not pixmill.PixmillError:
        parameters = inspect.signature(thing).parameters.keys() - {"self"}
        assert [each for each in parameters if not re.search(rf"`{each}\b|^ +{each}: ", text, re.MULTILINE)] == []


def test_the_types_list_what_runs():
    keywords = inspect.signature(pixmill.Converter).parameters.keys() - {"src", "dst"} | {
        "upright"
    }  # which only files have
    assert keywords == set(OPTIONS)
    assert options.ConvertOptions.__annotations__.keys() == keywords | set(spec.SPEC_TAGS)
    assert set(typing.get_args(options.FilterName)) == set(FILTERS)
    assert set(typing.get_args(options.DitherName)) == {"none", *DITHERS}
    for name in typing.get_args(options.PackedFormat):
        assert len(pixmill.Frame.empty(pixmill.Spec(name, 1, 1)).planes) == 1
