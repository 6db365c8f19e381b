"""Every layout, against FFmpeg's own descriptions, scaler and codecs."""

import random

import av
import numpy as np
import pytest

from pixmill import Converter, Frame, PixmillError, Spec, convert, formats
from pixmill.model.formats.catalogue import Family, find_format

from support import format_docs, libav
from support.frames import flat_frame, noise_frame
from support.jobs import Job, fenced, noise, random_job
from support.libav import Picture
from support.marks import slow_except

MOSAICS = ["bggr", "rggb", "gbrg", "grbg"]
UNUSUAL = [
    *("monow", "monob", "rgb4", "bgr8", "rgb565be", "bgr444le", "x2rgb10le", "0bgr", "ya16be", "yaf16le", "rgbaf16be"),
    *("gbrp10msbbe", "yuv410p", "yuv440p12be", "nv20le", "p212be", "y210le", "xv30le", "v30xle", "xv36be", "ayuv64le"),
    *("gray32be", "rgb96le"),
]
# Those whose samples FFmpeg can read and write one by one, and that the oracle has a model of.
DESCRIBED = [
    name
    for name in formats()
    if libav.avutil.av_get_pix_fmt(name.encode()) >= 0 and name != "uyyvyy411"
    if find_format(name).is_writable and find_format(name).family is not Family.XYZ
]


def reformatted(frame, format):
    """By libswscale, as rows of bytes for each plane."""
    theirs = av.VideoFrame(frame.spec.width, frame.spec.height, frame.spec.format)
    for plane, ours in zip(theirs.planes, frame.planes, strict=True):
        content = ours.reshape(len(ours), -1).view(np.uint8)
        np.frombuffer(plane, np.uint8).reshape(len(ours), -1)[:, : content.shape[1]] = content
    return from_av(theirs.reformat(format=format, threads=1))


def from_av(frame):
    spec = Spec(frame.format.name, frame.width, frame.height)
    buffer, sizes = b"".join(map(bytes, frame.planes)), [plane.buffer_size for plane in frame.planes]
    return Frame.from_buffer(spec, buffer, [plane.line_size for plane in frame.planes], np.cumsum([0, *sizes[:-1]]))


def test_everything_that_libswscale_reads_is_known():
    assert set(libav.format_names()) <= set(formats())
    assert len(DESCRIBED) > 220


@pytest.mark.parametrize("name", DESCRIBED)
def test_samples_lie_where_ffmpeg_has_them(name):
    picture = Picture(name, 11, 3, range="full")
    wide = Picture("yuva444p16le" if picture.is_yuv else "gbrapf32le", 11, 3, range="full")
    if picture.depths[0] == 32 and not picture.is_float:
        wide = Picture("gbrap32be", 11, 3)
    for job in Job(picture, wide, "point", "point"), Job(wide, picture, "point", "point"):
        source = noise(job.src)
        job.assert_faithful(source, job.run(source, backend="numpy"))


@pytest.mark.parametrize("name", slow_except(UNUSUAL, UNUSUAL[::2]))
def test_unusual_layouts_compile(name):
    dice = random.Random(name)
    for pair in (name, "yuv420p"), ("rgba", name):
        job = random_job(*pair, dice)
        source = noise(job.src)
        job.assert_faithful(source, job.run(source, threads=2))


@pytest.mark.parametrize("name", ["xyz12le", "xyz12be"])
def test_xyz_layout(name):
    picture = Picture(name, 9, 2)
    source = noise(picture)
    planes = convert(Frame.from_buffer(Spec(name, 9, 2), source), "xyzp12le").planes
    assert np.array_equal(np.array(planes) >> 4, picture.unpack(source))
    assert convert(Frame(Spec("xyzp12le", 9, 2), planes), name).tobytes() == source.tobytes()


def test_uyyvyy411(backend):
    frame = noise_frame(Spec("uyyvyy411", 40, 4))
    units = np.asarray(frame).reshape(4, 10, 6)
    y, u, v = (planar := convert(frame, "yuv411p", backend=backend)).planes
    assert np.array_equal(y, units[..., [1, 2, 4, 5]].reshape(4, 40))
    assert np.array_equal([u, v], [units[..., 0], units[..., 3]])
    assert convert(planar, "uyyvyy411", backend=backend).tobytes() == frame.tobytes()


@pytest.mark.parametrize(("ours", "theirs"), [("yv12", "yuv420p"), ("yv16", "yuv422p"), ("yv24", "yuv444p")])
def test_yv_has_v_first(ours, theirs):
    frame = noise_frame(Spec(theirs, 9, 5))
    y, u, v = frame.planes
    assert convert(frame, ours).tobytes() == y.tobytes() + v.tobytes() + u.tobytes()


@pytest.mark.parametrize("width", [6, 8, 50, 100])
def test_v210_against_ffmpegs_codec(width, backend):
    frame = noise_frame(Spec("yuv422p10le", width, 4))
    for plane in frame.planes:
        plane[...] = plane % 1016 + 4  # the encoder keeps out of the codes that SDI reserves
    decoder, encoder = (av.CodecContext.create("v210", mode) for mode in "rw")
    for codec in decoder, encoder:
        codec.width, codec.height, codec.pix_fmt = width, 4, "yuv422p10le"
    (decoded,) = decoder.decode(av.Packet(convert(frame, "v210", backend=backend).tobytes()))
    assert from_av(decoded).tobytes() == frame.tobytes()
    (packet,) = encoder.encode(decoded) + encoder.encode()
    theirs = Frame.from_buffer(Spec("v210", width, 4), bytes(packet))
    assert convert(theirs, "yuv422p10le", backend=backend).tobytes() == frame.tobytes()


@pytest.mark.parametrize("width", range(7, 13))
def test_v210_clears_its_spare_samples(width, backend):
    packed = convert(flat_frame(Spec("yuv422p10le", width, 3), 700, 300, 500), "v210", backend=backend)
    wider = convert(Frame(Spec("v210", 12, 3), packed.planes), "yuv422p10le", backend="numpy")
    for plane, value, count in zip(wider.planes, (700, 300, 500), (width, *[-(-width // 2)] * 2), strict=True):
        assert plane.tolist() == [[value] * count + [0] * (plane.shape[1] - count)] * 3


@pytest.mark.parametrize("name", ["monob", "rgb4", "yuyv422", "uyyvyy411", "v210"])
@pytest.mark.parametrize("src", [("yuv420p", 37), ("rgb24", 90)])
def test_the_spare_samples_of_a_last_group_are_always_the_same(name, src):
    frame = noise_frame(Spec(*src, 70))
    results = {
        convert(frame, name, (37, 70), bitexact=True, **options).tobytes()
        for options in ({"threads": 1}, {"threads": 3}, {"backend": "numpy"})
    }
    assert len(results) == 1


def test_32_bit_integers_move_exactly(backend):
    frame = noise_frame(Spec("rgba128le", 21, 3))
    red, green, blue, alpha = np.moveaxis(np.asarray(frame), -1, 0)
    assert np.array_equal(convert(frame, "gbrap32be", backend=backend).planes, [green, blue, red, alpha])
    grey = Frame(Spec("gray32le", 21, 3), [red])
    assert np.array_equal(convert(grey, "rgb96be", backend=backend), np.dstack([red] * 3))
    assert np.array_equal(convert(np.array([[0, 1, 255]], np.uint8), "gray32le"), [[0, 0x01010101, 2**32 - 1]])


def test_a_palette_is_read_as_ffmpeg_reads_it(backend):
    frame = noise_frame(Spec("pal8", 37, 5))
    assert len(frame.tobytes()) == Picture("pal8", 37, 5).zeros().size
    frame = Frame.from_buffer(frame.spec, fenced(np.frombuffer(frame.tobytes(), np.uint8)))
    for name in "rgba", "bgr24":
        assert convert(frame, name, backend=backend).tobytes() == reformatted(frame, name).tobytes()


@pytest.mark.parametrize(
    "options",
    [
        {"format": "yuva444p10le"},
        {"format": "yuv420p"},
        {"format": "rgb565le", "dither": "floyd-steinberg"},
        {"format": "rgba", "size": (50, 9)},
        {"format": "rgb24", "size": (11, 20), "crop": (3, 2, 20, 11), "rotate": 90, "background": "teal"},
    ],
    ids=str,
)
def test_a_palette_converts_as_its_colours_do(options, backend):
    frame = noise_frame(Spec("pal8", 37, 15))
    indices, palette = frame.planes
    colours = Frame(Spec("bgra", 37, 15), [palette[indices]])
    assert (
        convert(frame, backend=backend, **options).tobytes() == convert(colours, backend=backend, **options).tobytes()
    )


def test_a_palette_may_have_any_strides():
    indices, palette = noise_frame(Spec("pal8", 9, 9)).planes
    frame = Frame(Spec("pal8", 9, 9), [indices, palette[::-1]])
    assert np.array_equal(convert(frame, "bgra"), palette[::-1][indices])
    with pytest.raises(PixmillError, match=r"needs \(256, 4\)"):
        Frame(Spec("pal8", 9, 9), [indices, palette[:16]])


def demosaiced(samples, mosaic):
    height, width = samples.shape
    letters = np.tile(np.array(list(mosaic)).reshape(2, 2), (height, width))[:height, :width]
    planes = []
    for colour in "rgb":
        kernel = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) if colour == "g" else np.outer([1, 2, 1], [1, 2, 1])
        sparse = np.pad(samples * (letters == colour), 1, "reflect").astype(float)
        planes.append(sum(k / 4 * sparse[y : y + height, x : x + width] for (y, x), k in np.ndenumerate(kernel)))
    return np.dstack(planes)


@pytest.mark.parametrize("mosaic", MOSAICS)
@pytest.mark.parametrize(("depth", "rgb"), [("8", "rgb24"), ("16be", "rgb48le")])
def test_bayer_is_bilinear(mosaic, depth, rgb, backend):
    for size in (2, 2), (3, 5), (70, 37), (67, 34):
        frame = noise_frame(Spec(f"bayer_{mosaic}{depth}", *size))
        frame = Frame.from_buffer(frame.spec, fenced(np.frombuffer(frame.tobytes(), np.uint8)))
        result = np.asarray(convert(frame, rgb, backend=backend, threads=2))
        assert np.abs(result - demosaiced(np.asarray(frame), mosaic)).max() <= 0.5


@pytest.mark.parametrize("mosaic", MOSAICS)
def test_bayer_agrees_with_ffmpeg(mosaic):
    frame = noise_frame(Spec(f"bayer_{mosaic}8", 32, 16))
    difference = np.asarray(convert(frame, "rgb24")).astype(int) - reformatted(frame, "rgb24")
    assert np.abs(difference[2:-2, 2:-2]).max() <= 1


def test_bayer_keeps_its_colours_under_any_geometry():
    frame = noise_frame(Spec("bayer_rggb8", 40, 30))
    exact = demosaiced(np.asarray(frame)[3:23, 5:26], "bggr")
    result = convert(frame, "rgb24", (20, 21), crop=(5, 3, 21, 20), rotate=90)
    assert np.abs(np.asarray(result) - np.rot90(exact, -1)).max() <= 0.5
    halved = convert(frame, "rgb24", (20, 15), filter="area")
    assert np.abs(halved - demosaiced(np.asarray(frame), "rggb").reshape(15, 2, 20, 2, 3).mean((1, 3))).max() < 1


@pytest.mark.parametrize(
    ("alias", "name"),
    [
        ("I420", "yuv420p"),
        ("YV12", "yv12"),
        ("YUY2", "yuyv422"),
        ("P010", "p010le"),
        ("rgb48", "rgb48le"),
        ("Y16BE", "gray16be"),
        ("RGBX", "rgb0"),
        ("V210", "v210"),
    ],
)
def test_aliases(alias, name):
    assert Spec(alias, 8, 8) == Spec(name, 8, 8)
    assert Spec(alias, 8, 8).format == name


@pytest.mark.parametrize(
    ("src", "dst", "message"),
    [
        (("rgb24", 4, 4), "pal8", "pal8 can be read, but not written"),
        (("rgb24", 4, 4), "bayer_rggb8", "bayer_rggb8 can be read, but not written"),
        (("bayer_rggb8", 1, 4), "rgb24", "at least 2x2"),
        (("rgb24", 4, 4), "yuv420p11le", "did you mean"),
    ],
)
def test_refusals(src, dst, message):
    with pytest.raises(PixmillError, match=message):
        Converter(Spec(*src), Spec(dst, 4, 4))


def test_the_docs_list_every_format():
    assert format_docs.PAGE.read_text(encoding="utf-8") == format_docs.page(), format_docs.__doc__
