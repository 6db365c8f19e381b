"""TIFF in the layouts and the meanings that its specification allows."""

import struct
import subprocess
import sys
from io import BytesIO

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from pixmill import PixmillError
from pixmill.io.formats.images.tiff import decoding

from support import profiles
from support.files import noise
from support.frames import metadata_of
from support.images import COLOURS, as_rgba, by_pillow, corners, frame_in, frames_in, opened, packed_rows, quarters


def tiff(samples, photometric="minisblack", *, planar=False, **options):
    samples = np.asarray(samples)
    if samples.ndim == 3 and not options.get("volumetric"):
        options["planarconfig"] = "separate" if planar else "contig"
    stored = np.moveaxis(samples, 2, 0) if planar and samples.ndim == 3 else samples
    tifffile.imwrite(content := BytesIO(), stored, photometric=photometric, metadata=None, **options)
    return content.getvalue()


def by_hand(samples, bits, photometric, **more):
    """One strip. `more` has tags by their names."""
    samples = np.atleast_3d(samples)
    (height, width, channels), strip = samples.shape, packed_rows(samples, bits).tobytes()
    tags = {256: width, 257: height, 258: bits, 259: 1, 262: photometric, 273: 8, 277: channels, 279: len(strip)}
    tags |= {tifffile.TIFF.TAGS[name]: value for name, value in more.items()}
    entries = b"".join(struct.pack(">HHIHxx", tag, 3, 1, value) for tag, value in sorted(tags.items()))
    return b"MM\0*" + struct.pack(">I", 8 + len(strip)) + strip + struct.pack(">H", len(tags)) + entries + bytes(4)


@pytest.fixture(params=["with imagecodecs", "as if without"])
def either_decoder(request, monkeypatch):
    monkeypatch.setattr(decoding, "_has_codecs", lambda: request.param == "with imagecodecs")


LAYOUTS = [
    {},
    {"planar": True, "rowsperstrip": 7, "byteorder": ">"},
    {"planar": True, "tile": (16, 32), "compression": "lzw", "predictor": True},
    {"tile": (16, 16), "compression": "zstd", "bigtiff": True},
    {"compression": "zlib", "predictor": True, "bigtiff": True, "byteorder": ">"},
    {"compression": "lzw", "byteorder": ">"},
    {"compression": "packbits", "rowsperstrip": 5},
]


@pytest.mark.usefixtures("either_decoder")
@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_every_layout_gives_the_same_samples(dtype, channels):
    samples = noise(19, 37, channels, dtype=dtype).squeeze()
    meaning = {"photometric": "rgb" if channels > 2 else "minisblack", "extrasamples": [2] * (1 - channels % 2)}
    for layout in LAYOUTS:
        assert np.array_equal(frame_in(tiff(samples, **meaning, **layout)), samples), layout


@pytest.mark.parametrize("bits", [1, 2, 3, 4, 6, 10, 12, 14])
@pytest.mark.parametrize(("photometric", "channels"), [(0, 1), (1, 1), (2, 3)])
def test_any_number_of_bits_fills_its_type(bits, photometric, channels):
    samples, white = noise(3, 5, channels, dtype="u4") >> (32 - bits), 2**bits - 1
    samples[0, 0] = white
    found = np.atleast_3d(frame_in(by_hand(samples, bits, photometric)))
    expected = (samples if photometric else white - samples) / white * np.iinfo(found.dtype).max
    assert abs(found - expected).max() <= 0.5001


@pytest.mark.usefixtures("either_decoder")
@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize(
    ("photometric", "extra", "pixel", "expected"),
    [
        ("miniswhite", [], [55], [200, 200, 200, 255]),
        ("miniswhite", [2], [55, 51], [200, 200, 200, 51]),
        ("miniswhite", [1], [11, 51], [200, 200, 200, 51]),
        ("minisblack", [1], [40, 51], [200, 200, 200, 51]),
        ("minisblack", [0, 0, 0, 0], [1, 2, 3, 4, 5], [1, 1, 1, 255]),
        ("rgb", [0], [1, 2, 3, 0], [1, 2, 3, 255]),
        ("rgb", [1], [10, 20, 40, 51], [50, 100, 200, 51]),
        ("rgb", [0, 2], [1, 2, 3, 4, 5], [1, 2, 3, 5]),
        ("separated", [], [255, 0, 51, 0], [0, 255, 204, 255]),
        ("separated", [2], [0, 0, 0, 55, 7], [200, 200, 200, 7]),
        ("separated", [1], [0, 0, 0, 11, 51], [200, 200, 200, 51]),
    ],
)
def test_meanings(photometric, extra, pixel, expected, dtype):
    samples = (np.full((2, 2, len(pixel)), pixel, dtype) * (np.iinfo(dtype).max // 255)).squeeze()
    assert (
        as_rgba(frame_in(tiff(samples, photometric, extrasamples=extra, compression="lzw")))[0, 0].tolist() == expected
    )


def test_one_further_channel_is_alpha_unless_the_file_says_otherwise():
    assert as_rgba(frame_in(by_hand([[[257, 514, 771, 1028]]], 16, 2))).tolist() == [[[1, 2, 3, 4]]]


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_inks_by_their_profile(dtype):
    inks = np.eye(4, dtype=dtype)[None] * np.iinfo(dtype).max
    frame = frame_in(tiff(inks, "separated", iccprofile=profiles.PRESS))
    theirs = profiles.shown(profiles.tagged(np.eye(4, dtype="u1")[None] * 255, profiles.PRESS, "CMYK"))
    assert (abs(as_rgba(frame)[..., :3] - theirs).max() <= 2, metadata_of(frame).icc_profile) == (True, None)


@pytest.mark.usefixtures("either_decoder")
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_palettes(dtype):
    indices, colours = noise(5, 7, dtype=dtype), noise(np.iinfo(dtype).max + 1, 3, dtype=dtype, seed=1)
    colormap = colours.T.astype("u2") * (257 if dtype == "u1" else 1)
    assert np.array_equal(frame_in(tiff(indices, "palette", colormap=colormap, compression="lzw")), colours[indices])


@pytest.mark.parametrize(
    ("dtype", "stored", "expected"),
    [
        ("i1", [-128, 0, 127], [0, 128, 255]),
        ("i2", [-32768, -1, 32767], [0, 32767, 65535]),
        ("i4", [-(2**31), 0, 5], [0, 2**31, 2**31 + 5]),
        ("i2", [0, 1, 500], [0, 1, 500]),
        ("i4", [0, 1, 65535], [0, 1, 65535]),
        ("u4", [0, 1, 2**32 - 1], [0, 1, 2**32 - 1]),
        ("f8", [-1, 0.25, 9], [-1, 0.25, 9]),
    ],
)
@pytest.mark.usefixtures("either_decoder")
def test_signed_and_wide_samples(dtype, stored, expected):
    assert np.asarray(frame_in(tiff(np.array([stored], dtype), compression="lzw"))).tolist() == [expected]


@pytest.mark.parametrize(
    ("mode", "compression"),
    [("RGB", "jpeg"), ("YCbCr", "jpeg"), ("YCbCr", "raw"), ("YCbCr", "tiff_lzw"), ("CMYK", "jpeg"), ("LAB", "raw")],
)
def test_other_colour_spaces(mode, compression):
    content = by_pillow(Image.fromarray(quarters()).convert(mode), "TIFF", compression=compression)
    assert abs(corners(as_rgba(frame_in(content)))[..., :3] - COLOURS).max() <= (9 if mode == "LAB" else 4)


def test_subsampled_jpeg_tiles():
    content = tiff(quarters(), "rgb", compression="jpeg", tile=(32, 32), subsampling=(2, 2))
    assert abs(corners(as_rgba(frame_in(content)))[..., :3] - COLOURS).max() <= 4


@pytest.mark.parametrize("compression", ["group3", "group4", "raw"])
def test_a_fax(compression):
    dots = noise(9, 21) > 127
    assert np.array_equal(frame_in(by_pillow(dots, "TIFF", compression=compression)), dots * 255)


@pytest.mark.usefixtures("either_decoder")
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation(orientation):
    (image := Image.fromarray(samples := noise(3, 5))).getexif()[0x112] = orientation
    content = tiff(samples, compression="lzw", extratags=[(274, "H", 1, orientation)])
    assert np.array_equal(frame_in(content), ImageOps.exif_transpose(image))


def pages(*parts):
    with tifffile.TiffWriter(content := BytesIO()) as writer:
        for samples, options in parts:
            writer.write(samples, metadata=None, **options)
    return content.getvalue()


@pytest.mark.usefixtures("either_decoder")
def test_pages_may_differ_and_previews_are_no_pages():
    deep, shallow = noise(4, 6, 3, dtype="f4"), noise(5, 7)
    content = pages(
        (deep, {"photometric": "rgb"}), (shallow[:2], {"subfiletype": 1}), (shallow, {"compression": "lzw"})
    )
    assert [frame.tobytes() for frame in frames_in(content)] == [deep.tobytes(), shallow.tobytes()]


def test_signed_pages_are_scaled_alike():
    assert np.array_equal(frames_in(pages((np.int16([[5]]), {}), (np.int16([[-5]]), {}))), [[[32773]], [[32763]]])


def test_a_volume_is_its_slices():
    assert np.array_equal(frames_in(tiff(volume := noise(3, 16, 16), volumetric=True, tile=(2, 16, 16))), volume)


@pytest.mark.parametrize(
    ("content", "feature"),
    [
        (by_hand([[1]], 8, 32803), "raw samples"),
        (by_hand([[1]], 8, 1, Compression=34661), "compression JBIG"),
        (by_hand([[[1] * 6]], 8, 5), "inks other than CMYK"),
        (by_hand([[[1] * 3]], 16, 8), "CIELAB in 3 channels of 16 bits"),
        (by_hand([[1]], 24, 1), "24-bit samples of the format UINT"),
        (by_hand(np.ones((2, 2, 3)), 8, 6, StripByteCounts=6), "subsampled YCbCr without compression"),
        (by_hand([[1]], 8, 1, DNGVersion=1), "camera's raw samples"),
        (tiff(np.ones((2, 2), "c8")), "COMPLEXIEEEFP"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_exotic_is_named_and_not_called_damaged(content, feature):
    with pytest.raises(PixmillError, match=f"has .*{feature}, which Pixmill cannot read"):
        frames_in(content)


def test_missing_parts_are_not_painted_black(caplog):
    with pytest.raises(PixmillError, match="samples are missing"):
        frames_in(by_hand(np.ones((4, 4)), 8, 1, RowsPerStrip=1, Compression=32773))
    two = pages((noise(8, 8), {}), (noise(9, 9), {}))
    with pytest.raises(PixmillError, match="page 2 is missing"):
        frames_in(two[: opened(two).tag_v2.next])
    assert not caplog.records


def test_bad_exif_spoils_nothing(caplog):
    assert np.asarray(frame_in(by_hand([[7]], 8, 1, ExifTag=9999, Orientation=77))).tolist() == [[7]]
    assert not caplog.records


def test_without_imagecodecs():
    tifffile.imwrite("deep.tif", noise(4, 4, 3, dtype="u2"), photometric="rgb", compression="zlib", predictor=True)
    tifffile.imwrite("everyday.tif", noise(4, 4, 3), photometric="rgb", compression="lzw")
    tifffile.imwrite("rare.tif", noise(4, 4, 3, dtype="u2"), photometric="rgb", compression="lzw")
    script = """
import sys
sys.modules["imagecodecs"] = None
import pixmill
for name in "deep", "everyday", "rare":
    print(next(pixmill.read(name + ".tif")).tobytes().hex())
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert result.stdout.split() == [noise(4, 4, 3, dtype=dtype).tobytes().hex() for dtype in ("u2", "u1")]
    assert result.stderr.endswith("compression LZW needs imagecodecs: install pixmill[codecs]\n")


@pytest.mark.parametrize(
    ("levels", "red", "white"),
    [
        (None, (76, 85, 255), 255),
        ((0, 255, 128, 255, 128, 255), (76, 85, 255), 255),
        ((16, 235, 128, 240, 128, 240), (81, 90, 240), 235),
        ((50, 150, 100, 150, 100, 150), (80, 83, 150), 150),
    ],
)
def test_ycbcr_has_the_levels_of_its_reference_black_and_white(levels, red, white):
    neutral = levels[2] if levels else 128
    tags = [(532, 5, 6, [term for level in levels for term in (level, 1)])] if levels else []
    content = tiff(np.uint8([[red, (white, neutral, neutral)]]), "rgb", extratags=[(530, 3, 2, (1, 1)), *tags])
    content = content.replace(struct.pack("<HHIH", 262, 3, 1, 2), struct.pack("<HHIH", 262, 3, 1, 6))
    assert abs(as_rgba(frame_in(content))[0, :, :3] - [(255, 0, 0), (255, 255, 255)]).max() <= 3


def test_ycbcr_has_the_matrix_of_its_coefficients():
    def with_coefficients(*numerators):
        tags = [(529, 5, 3, [term for each in numerators for term in (each, 10_000)])]
        return frame_in(tiff(np.uint8([[(54, 99, 255)]]), "ycbcr", subsampling=(1, 1), extratags=tags))

    assert abs(as_rgba(with_coefficients(2126, 7152, 722)) - (255, 0, 0, 255)).max() <= 2
    with pytest.raises(PixmillError, match="luma coefficients"):
        with_coefficients(3333, 3334, 3333)


@pytest.mark.parametrize("options", [{"imagej": True, "byteorder": ">"}, {"photometric": "minisblack"}], ids=str)
def test_a_stack_with_one_directory_has_all_its_slices(options):
    stack = noise(5, 6, 7, dtype=np.uint16)
    tifffile.imwrite(file := BytesIO(), stack, truncate=True, **options)
    frames = frames_in(file.getvalue())
    assert np.array_equal(frames, stack)
    assert frames[1].planes[0].flags.writeable
    with pytest.raises(PixmillError, match="lacks some of its 5 slices"):
        frames_in(file.getvalue()[:-90])


def test_a_picture_below_its_thumbnail_is_the_one_that_is_read():
    with tifffile.TiffWriter(file := BytesIO()) as writer:
        writer.write(quarters(8, 8), subfiletype=1, subifds=1, metadata=None)
        writer.write(quarters(), metadata=None)
    assert np.array_equal(frame_in(file.getvalue()), quarters())
