"""LUTs from .cube files."""

import random

import numpy as np
import pytest

import pixmill
from pixmill import Converter, PixmillError, Spec
from pixmill.model.colour.cube import parse_cube

from support.frames import noise_frame
from support.light import colour, converted

FLOAT = "gbrpf32le"
SMALL = """# inverts
TITLE "Négatif #1"
LUT_3D_SIZE 2
DOMAIN_MIN 0 0 0
DOMAIN_MAX 1.0 1.0 1.0

""" + "".join(f"{1.0 - r} {1.0 - g} {1.0 - b}\n" for b in (0, 1) for g in (0, 1) for r in (0, 1))


def rows(samples):
    return "".join(f"{r!r} {g!r} {b!r}\n" for r, g, b in samples.reshape(-1, 3).tolist())


@pytest.fixture
def cube(tmp_path):
    def write(content):
        path = tmp_path / "look.cube"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("size", [2, 17])
def test_a_cube_is_interpolated_in_tetrahedra(size, cube, backend):
    dice = np.random.default_rng(0)
    table = dice.random((size, size, size, 3))
    path = cube(f"LUT_3D_SIZE {size}\n" + rows(table.transpose(2, 1, 0, 3)))
    codes = np.concatenate([dice.integers(0, 256, (20, 100, 3)), dice.choice([0, 99, 255], (2, 100, 3))])
    expected = colour.algebra.table_interpolation_tetrahedral(codes / 255, table)
    assert np.abs(converted(codes, "gbrp", "gbrp", lut=path, backend=backend) - 255 * expected).max() < 0.51
    assert np.abs(converted(codes, "gbrp", "gbrp16le", lut=path, backend=backend) - 65535 * expected).max() < 1


@pytest.mark.parametrize(("format", "top"), [("gbrp", 255), (FLOAT, 1)])
def test_one_dimension_with_a_domain(format, top, cube, backend):
    table, low, high = np.random.default_rng(0).random((9, 3)), [0.1, -1, 0], [0.9, 2, 0.5]
    path = cube("LUT_1D_SIZE 9\nDOMAIN_MIN 0.1 -1 0\nDOMAIN_MAX 0.9 2 0.5\n" + rows(table))
    values = np.repeat(np.arange(256)[:, None], 3, axis=1) / 255
    expected = np.stack([np.interp(values[:, c], np.linspace(low[c], high[c], 9), table[:, c]) for c in range(3)], -1)
    result = converted(np.round(values * top, 7), format, FLOAT, lut=path, backend=backend)
    np.testing.assert_allclose(result[0], expected, atol=2**-16)


def test_a_shaper_comes_before_its_cube(cube):
    header = "LUT_1D_SIZE 2\nLUT_1D_INPUT_RANGE 0 4\nLUT_3D_SIZE 2\nLUT_3D_INPUT_RANGE 0 2\n0 0 0\n2 2 2\n"
    result = converted([[0, 1, 4]], FLOAT, FLOAT, lut=cube(header + SMALL.split("\n\n")[1]))
    assert result.tolist() == [[[1, 0.75, 0]]]


def test_a_lut_sees_the_destinations_rgb(cube):
    result = converted([[235, 128, 128], [16, 128, 128]], "yuv444p", None, lut=cube(SMALL))
    assert result.tolist() == [[[16, 128, 128], [235, 128, 128]]]
    frame = noise_frame(Spec("p010le", 32, 8, transfer="pq"))
    plain, graded = (pixmill.convert(frame, "rgb24", transfer="srgb", lut=lut).planes[0] for lut in (None, cube(SMALL)))
    assert np.abs(255 - plain.astype(int) - graded).max() <= 1


@pytest.mark.parametrize("content", [SMALL, "LUT_1D_SIZE 2\n1 1 1\n0 0 0"])
def test_nan_and_infinities_stay_inside_the_table(content, cube, backend):
    result = converted(
        [[np.nan, np.inf, -np.inf], [1e30, -1e30, np.nan]], FLOAT, "gbrp", lut=cube(content), backend=backend
    )
    assert result.tolist() == [[[255, 0, 255], [0, 255, 255]]]


def test_an_edited_file_is_read_again(cube):
    assert converted([[0, 0, 0]], "gbrp", None, lut=cube(SMALL)).max() == 255
    assert converted([[0, 0, 0]], "gbrp", None, lut=cube("LUT_1D_SIZE 2\n0 0 0\n1 1 1")).max() == 0


@pytest.mark.parametrize(
    "content",
    [
        *(SMALL.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-32", "cp1252")),
        *(SMALL.replace("\n", end).encode() for end in ("\r\n", "\r", "  \n\n", " # note\n")),
        *(SMALL.replace(" ", space).encode() for space in ("\t", "   ", "\xa0")),
        SMALL.lower().encode(),
        SMALL.replace("1.0", "+1E0").strip().encode(),
    ],
)
def test_files_as_editors_save_them(content):
    assert parse_cube(content) == parse_cube(SMALL.encode())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no LUT_1D_SIZE or LUT_3D_SIZE"),
        (SMALL[:-12], "calls for 8 rows of numbers, but it has 7"),
        (SMALL + "0 0 0", "but it has 9"),
        (SMALL + "0 0", "line 15 should have 3 finite numbers"),
        (SMALL.replace("0.0", "nan"), "line 8 should have 3 finite"),
        (SMALL.replace("0.0", "0,0"), "decimal points, but is '0,0 1.0 1.0'"),
        (SMALL.replace("SIZE 2", "SIZE 1"), "from 2 to 129, not 1"),
        (SMALL.replace("SIZE 2", "SIZE 2.5"), "whole number"),
        (SMALL.replace("SIZE 2", "SIZE 999999"), "from 2 to 129"),
        (SMALL.replace("MIN 0 0 0", "MIN 0 1 0"), "maximum must exceed its minimum"),
        ("LUT_3D_SIZE 2\n" + SMALL, "line 4 repeats LUT_3D_SIZE"),
        ("LUT_IN_VIDEO_RANGE\n" + SMALL, "full-range"),
        (b"\x89PNG\r\n\x1a\n\0\0", "line 1"),
    ],
)
def test_a_malformed_file_is_named_with_its_fault(content, cause, cube):
    with pytest.raises(PixmillError, match=f"look.cube': .*{cause}"):
        converted([[0, 0, 0]], "gbrp", None, lut=cube(content))


def test_what_is_no_file(tmp_path):
    spec = Spec("rgb24", 2, 2)
    for lut, cause in [(tmp_path / "none", "No such file"), (tmp_path, "ordinary file"), (3, "path"), ("\0", "null")]:
        with pytest.raises(PixmillError, match=cause):
            Converter(spec, spec, lut=lut)


def test_damaged_files_are_refused_or_work(cube):
    dice, frame, outcomes = random.Random(0), noise_frame(Spec("rgb24", 4, 4)), []
    pieces = [b"", b"-", b"e9", b"e-99", b"e999", b"\n", b" ", b"\0", b"\xff\xfe", b"#", b"9" * 30, b"LUT_1D_SIZE 2\n"]
    for _ in range(400):
        content = bytearray(SMALL.encode())
        for _ in range(dice.randint(1, 3)):
            at = dice.randrange(len(content))
            content[at : at + dice.choice([0, 1, 12])] = dice.choice([*pieces, dice.randbytes(1)])
        try:
            Converter(frame.spec, frame.spec, lut=cube(bytes(content)), backend="numpy")(frame)
        except PixmillError:
            outcomes.append("refused")
        else:
            outcomes.append("worked")
    assert min(outcomes.count("refused"), outcomes.count("worked")) > 20
