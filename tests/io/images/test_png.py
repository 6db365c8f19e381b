"""PNG files made by hand, against the specification."""

import struct
import sys
import zlib
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image, ImageDraw, PngImagePlugin

from pixmill import Frame, PixmillError, Spec
from pixmill.interop.icc import SRGB

from support import profiles
from support.files import noise
from support.frames import noise_frame
from support.images import as_rgba, by_pillow, chunk, frame_in, frames_in, opened, png, png_file, png_stream, written

GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
KEEP, CLEAR, RESTORE = range(3)
P3 = chunk(b"cHRM", struct.pack(">8I", 31270, 32900, 68000, 32000, 26500, 69000, 15000, 6000))
ADOBE = chunk(b"cHRM", struct.pack(">8I", 31270, 32900, 64000, 33000, 21000, 71000, 15000, 6000))


def gamma(exponent):
    return chunk(b"gAMA", struct.pack(">I", round(exponent * 100_000)))


@pytest.mark.parametrize("interlaced", [False, True])
@pytest.mark.parametrize(("bits", "colour_type"), [*((bits, GREY) for bits in (1, 2, 4, 8, 16)), (8, RGB), (16, RGB)])
def test_a_colour_key_at_every_depth(bits, colour_type, interlaced):
    samples = noise(5, 9, 1 + colour_type, dtype="u2") >> (16 - bits)
    samples[1, 1] = samples[0, 0] ^ 1  # no more than the lowest bit apart
    key = chunk(b"tRNS", samples[0, 0].astype(">u2").tobytes())
    found = np.asarray(frame_in(png(samples, bits, colour_type, key, interlaced=interlaced)))
    white = np.iinfo(found.dtype).max
    assert np.array_equal(found[..., :-1], samples * (white // (2**bits - 1)))
    assert np.array_equal(found[..., -1], white * (samples != samples[0, 0]).any(2))


@pytest.mark.parametrize("bits", [1, 2, 4, 8])
def test_a_palette_with_alpha_at_every_depth(bits):
    indices, colours = noise(5, 9) >> (8 - bits), noise(2**bits, 4, seed=1)
    colours[-1, 3] = 255  # left out of the chunk
    table = chunk(b"PLTE", colours[:, :3].tobytes()), chunk(b"tRNS", colours[:-1, 3].tobytes())
    assert np.array_equal(frame_in(png(indices, bits, PALETTE, *table)), colours[indices])


@pytest.mark.parametrize(("colour_type", "channels"), [(GREY_ALPHA, 2), (RGB, 3), (RGBA, 4)])
def test_sixteen_bits(colour_type, channels, caplog):
    samples = noise(5, 9, channels, dtype="u2")
    assert np.array_equal(frame_in(png(samples, 16, colour_type, gamma(1), interlaced=True)), samples)
    assert not caplog.records


@pytest.mark.parametrize(
    ("chunks", "tags"),
    [
        ([gamma(1)], ("linear", "bt709")),
        ([gamma(1 / 1.8), P3], ("gamma18", "display-p3")),
        ([P3], ("srgb", "display-p3")),
        ([gamma(0.45455)], (None, None)),
        ([gamma(0)], (None, None)),
        ([gamma(1), chunk(b"sRGB", b"\0")], (None, None)),
        ([gamma(1), chunk(b"iCCP", b"a\0\0" + zlib.compress(profiles.SRGB))], (None, None)),
        ([gamma(1), chunk(b"cICP", b"\x09\x10\0\1")], ("pq", "bt2020")),
        ([gamma(1)[:-1] + b"?"], (None, None)),
        ([chunk(b"cHRM", bytes(32))], (None, None)),
    ],
)
def test_colour_chunks_and_their_precedence(chunks, tags):
    spec = frame_in(png([[[55] * 3]], 8, RGB, *chunks)).spec
    assert (spec.transfer, spec.primaries) == tags


@pytest.mark.parametrize(("colour_type", "pixel"), [(GREY, [100]), (RGB, [100] * 3)])
def test_a_gamma_that_no_tag_has(colour_type, pixel):
    frame = frame_in(png([[pixel]], 8, colour_type, gamma(1 / 1.5)))
    expected = 255 * (1.055 * (100 / 255) ** (1.5 / 2.4) - 0.055)
    assert abs(np.asarray(opened(written(frame, "bmp"))) - expected).max() < 1


def test_primaries_that_no_tag_has():
    colours = noise(4, 4, 3) // 2 + 64
    ours = opened(written(frame_in(png(colours, 8, RGB, gamma(0.45455), ADOBE)), "png", **SRGB))
    assert abs(profiles.shown(profiles.tagged(colours, profiles.ADOBE_RGB)) - ours).max() <= 1


def test_an_unknown_colour_code_is_told_of():
    with pytest.warns(UserWarning, match="unknown transfer code 99"):
        assert frame_in(png([[1]], 8, GREY, chunk(b"cICP", b"\1\x63\0\1"))).spec.transfer is None


@pytest.mark.parametrize(
    "tags",
    [
        {"transfer": "pq", "primaries": "bt2020", "peak": 600},
        {"transfer": "srgb", "primaries": "display-p3"},
        {"transfer": "gamma18", "primaries": "bt709"},
    ],
)
def test_tags_are_written(tags):
    spec = frame_in(written(noise_frame(Spec("rgb48le", 4, 4, **tags)), "png")).spec
    assert {tag: getattr(spec, tag) for tag in tags} == tags


def test_a_power_is_also_written_for_programs_that_know_no_cicp():
    info = opened(written(Frame.wrap(noise(2, 2, 3), transfer="linear"), "png")).info
    assert (info["gamma"], info["chromaticity"][:4]) == (1, (0.3127, 0.329, 0.64, 0.33))


@pytest.mark.parametrize(
    "flaw",
    [
        chunk(b"eXIf", b"MM\0*\xff\xff\xff\xff"),
        chunk(b"eXIf", b"junk"),
        chunk(b"zTXt", b"Comment\0\0" + zlib.compress(bytes(2 << 20))),
        chunk(b"iCCP", b"a\0\7junk"),
        chunk(b"pHYs", b"\0"),
        chunk(b"tEXt", b"a\0b")[:-1] + b"?",
    ],
    ids=lambda flaw: flaw[4:8].decode(),
)
def test_a_bad_side_chunk_spoils_nothing(flaw):
    assert np.asarray(frame_in(png([[1, 2]], 8, GREY, flaw))).tolist() == [[1, 2]]


def test_orientation_in_text_chunks():
    (exif := Image.Exif())[0x112] = 6
    raw, xmp = PngImagePlugin.PngInfo(), PngImagePlugin.PngInfo()
    raw.add_text("Raw profile type exif", f"\nexif\n{len(exif.tobytes())}\n{exif.tobytes().hex()}\n", zip=True)
    xmp.add_itxt("XML:com.adobe.xmp", '<rdf:Description tiff:Orientation="6"/>', zip=True)
    for info in raw, xmp:
        assert np.asarray(frame_in(by_pillow(np.uint8([[1, 2]]), "PNG", pnginfo=info))).tolist() == [[1], [2]]


@pytest.mark.parametrize(("bits", "colour_type", "channels"), [(8, GREY, 1), (8, RGB, 3), (16, RGB, 3)])
def test_rows_that_are_missing_are_not_painted_black(bits, colour_type, channels):
    short = chunk(b"IDAT", png_stream(np.ones((3, 4, channels)), bits))
    with pytest.raises(PixmillError, match="cut off"):
        frame_in(png_file((4, 4), bits, colour_type, short))
    for interlaced in False, True:
        assert not np.asarray(frame_in(png(np.zeros((5, 3, channels)), bits, colour_type, interlaced=interlaced))).any()


def apng(size, bits, colour_type, patches, *, fallback=None, count=None):
    """Each patch is its samples, its left edge, its disposal and whether it is blended."""
    chunks, numbers = [chunk(b"acTL", struct.pack(">II", count or len(patches), 3))], iter(range(99))
    if fallback is not None:
        chunks.append(chunk(b"IDAT", png_stream(fallback, bits)))
    for index, (samples, left, disposal, blend) in enumerate(patches):
        control = struct.pack(
            ">5I2H2B", next(numbers), *np.shape(samples)[1::-1], left, 0, index + 1, 30, disposal, blend
        )
        stream, is_default = png_stream(samples, bits), fallback is None and not index
        chunks += (
            chunk(b"fcTL", control),
            chunk(b"IDAT", stream) if is_default else chunk(b"fdAT", next(numbers).to_bytes(4) + stream),
        )
    return png_file(size, bits, colour_type, *chunks)


@pytest.mark.parametrize("bits", [8, 16])
def test_an_animation_is_painted_by_the_rules(bits):
    red, blue, half_green, clear = np.array([(255, 0, 0, 255), (0, 0, 255, 255), (0, 255, 0, 128), (9, 9, 9, 0)])
    patches = [
        ([[red, clear]], 0, KEEP, False),
        ([[half_green, half_green]], 0, RESTORE, True),
        ([[blue]], 1, KEEP, True),
        ([[clear]], 0, CLEAR, True),
        ([[half_green]], 1, KEEP, False),
    ]
    scale = (2**bits - 1) // 255
    frames = frames_in(apng((2, 1), bits, RGBA, [(np.array(p) * scale, *rest) for p, *rest in patches]))
    expected = [[red, clear], [(127, 128, 0, 255), half_green], [red, blue], [red, blue], [(0, 0, 0, 0), half_green]]
    assert np.array_equal([np.rint(np.asarray(frame)[0] / scale) for frame in frames], expected)
    assert [frame.time for frame in frames] == [Fraction(ticks, 30) for ticks in (0, 1, 3, 6, 10)]


def test_a_fallback_picture_is_no_frame():
    frames = frames_in(apng((2, 1), 8, GREY, [([[1, 2]], 0, KEEP, False), ([[3]], 1, KEEP, True)], fallback=[[9, 9]]))
    assert np.array_equal(frames, [[[1, 2]], [[1, 3]]])


@pytest.mark.parametrize("disposal", [CLEAR, RESTORE])
def test_the_canvas_under_opaque_frames_is_clear(disposal):
    frames = frames_in(apng((2, 1), 8, GREY, [([[1, 2]], 0, disposal, False), ([[3]], 1, KEEP, True)]))
    assert as_rgba(frames[1]).tolist() == [[[0, 0, 0, 0], [3, 3, 3, 255]]]


def test_a_broken_animation_is_refused():
    whole = ([[1, 2]], 0, KEEP, False)
    with pytest.raises(PixmillError, match="1 of its 2 frames"):
        frames_in(apng((2, 1), 8, GREY, [whole], count=2))
    with pytest.raises(PixmillError, match="not valid"):
        frames_in(apng((2, 1), 8, GREY, [whole, ([[1, 2]], 1, KEEP, False)]))


@pytest.mark.parametrize("has_codecs", [True, False])
@pytest.mark.parametrize(("shape", "dtype"), [((1, 1), "u1"), ((9, 7, 4), "u1"), ((9, 7, 3), "u1"), ((5, 4), "u2")])
def test_either_library_codes_what_pillow_does(shape, dtype, has_codecs, monkeypatch):
    if not has_codecs:
        monkeypatch.setitem(sys.modules, "imagecodecs", None)
    samples = noise(*shape, dtype=dtype)
    assert np.array_equal(opened(written(samples, "png")), samples)
    assert np.array_equal(frame_in(by_pillow(samples, "PNG")), samples)


def test_a_wrong_checksum_of_the_samples_is_forgiven_as_in_pillow():
    content = bytearray(by_pillow(samples := noise(8, 8, 3), "PNG"))
    content[content.index(b"IEND") - 5] ^= 1
    assert np.array_equal(frame_in(content), samples)


def test_files_are_about_as_small_as_pillows():
    photo = Image.fromarray(noise(30, 40, 3)).resize((320, 240), Image.Resampling.BICUBIC)
    screen = Image.new("RGB", (320, 240), "white")
    ImageDraw.Draw(screen).multiline_text((4, 4), "\n".join(f"{n} times {n} is {n**2}" * 3 for n in range(16)), "navy")
    for image in np.asarray(photo) // 2 + noise(240, 320, 1) // 32, np.asarray(screen):
        assert len(written(image, "png")) < 1.1 * len(by_pillow(image, "PNG"))


@pytest.mark.parametrize("filter", range(5))
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_each_filter_is_undone_by_a_decoder(filter, dtype, monkeypatch):
    monkeypatch.setattr("pixmill.io.formats.images.png.writer._FILTERS", [filter])
    samples = np.vstack([noise(9, 30, 3, dtype=dtype), noise(9, 30, 3, dtype=dtype) % 3])  # the second part has ties
    assert np.array_equal(frame_in(written(samples, "png")), samples)
