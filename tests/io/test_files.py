"""Y4M, raw video, arrays and images, through `read` and `write`."""

import os
import threading
from dataclasses import astuple
from fractions import Fraction
from io import BytesIO

import av
import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps

from pixmill import Frame, PixmillError, Spec, convert, read, write
from pixmill.io.buffers import BufferPool
from pixmill.io.prefetch import prefetched
from pixmill.io.storage.names import RawName
from pixmill.model.sizes import checked_rate

from support.files import noise, y4m
from support.frames import noise_frame

RANGES = {0: None, 1: "limited", 2: "full"}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("tags", "siting"),
    [
        ("F30000:1001", None),
        ("F25:1 C420jpeg XCOLORRANGE=FULL", "center"),
        ("F25:1 C420mpeg2 XCOLORRANGE=LIMITED A128:117 It", "left"),
        ("F0:0 A0:0 C420paldv Ib", "topleft"),
        ("F25:1 C420 I?", "center"),
        ("XYSCSS=422", None),
        *((f"F50:2 C{tag}", None) for tag in ["411", "422", "444", "420p10", "422p12", "444p16", "mono", "mono16"]),
        ("F25:1 C444alpha", None),
        ("F25:1 C420p10 Xfirst Xsecond=note".ljust(62, "x"), None),
    ],
)
def test_y4m_is_read_as_ffmpeg_reads_it(tags, siting):
    header = f"YUV4MPEG2 W5 H3 {tags}\n".encode()
    with av.open(BytesIO(header + b"FRAME\n" + bytes(200))) as container:
        stream = container.streams.video[0]
        spec = Spec(stream.codec_context.format.name, 5, 3)
        theirs = (
            spec.format,
            RANGES[stream.codec_context.color_range],
            stream.average_rate,
            stream.sample_aspect_ratio or None,
        )
    frames = [noise_frame(spec, seed).tobytes() for seed in range(2)]
    ours = list(read(BytesIO(header + b"FRAME\n" + frames[0] + b"FRAME Xnote\n" + frames[1])))
    assert (ours[0].spec.format, ours[0].spec.range, ours[0].rate, ours[0].aspect) == theirs
    assert (ours[0].spec.chroma_location, bool(ours[0].spec.interlaced)) == (siting, "It" in tags or "Ib" in tags)
    assert [frame.tobytes() for frame in ours] == frames
    assert ours[1].time == 1 / ours[1].rate


def test_a_y4m_header_of_200_bytes():
    stream = y4m(tags="F25:1 X".ljust(181, "x"))
    assert (stream.index(b"\n") + 1, len(list(read(BytesIO(stream))))) == (200, 3)


def test_y4m_keeps_every_tag():
    stream = y4m(tags="F30000:1001 Ib A128:117 C420paldv XCOLORRANGE=FULL")
    assert write(copy := BytesIO(), read(BytesIO(stream))) == 3
    assert copy.getvalue() == stream


@pytest.mark.parametrize(
    ("options", "aspect"),
    [
        ({"size": (64, 32)}, Fraction(4, 3)),
        ({"size": (16, 16)}, Fraction(8, 3)),
        ({"size": (10, -1)}, 1),
        ({"size": (16, 16), "fit": "contain"}, 1),
        ({"rotate": 90}, Fraction(3, 4)),
    ],
)
def test_the_pixels_aspect_keeps_the_pictures_shape(options, aspect):
    frame = convert(next(read(BytesIO(y4m(tags="F50:1 A4:3")))), backend="numpy", **options)
    assert (frame.aspect, frame.rate) == (aspect, 50)


@pytest.mark.parametrize(
    ("name", "size", "format", "rate"),
    [
        ("city_1280x720_nv12.yuv", (1280, 720), "nv12", None),
        ("a/640x480/Café 1920X1080 YUYV422 29.97fps.YUV", (1920, 1080), "yuyv422", Fraction(30000, 1001)),
        ("foreman_cif.yuv", (352, 288), None, None),
        ("park_1080p50_10bit_422.yuv", (1920, 1080), "yuv422p10le", None),
        ("cam-64×48.i420", (64, 48), "yuv420p", None),  # noqa: RUF001
        ("gray.yuv", None, None, None),
    ],
)
def test_raw_names(name, size, format, rate):
    assert astuple(RawName.parse(name))[:3] == (size, format, rate)


@pytest.mark.parametrize(
    ("text", "rate"), [(25, 25), (29.97, "30000/1001"), ("23.976", "24000/1001"), (12.5, "25/2"), (30.0, 30)]
)
def test_rates(text, rate):
    assert checked_rate(text) == Fraction(rate)


@pytest.mark.parametrize("format", ["nv12", "v210", "rgb48be"])
def test_raw_there_and_back(format, tmp_path):
    frames = [noise_frame(Spec(format, 10, 6), seed) for seed in range(5)]
    write("a.raw", frames)
    assert (tmp_path / "a.raw").read_bytes() == b"".join(frame.tobytes() for frame in frames)
    os.link("a.raw", named := f"a_10x6_{format}.yuv")
    for found in read("a.raw", format, (10, 6)), read(named):
        assert [frame.tobytes() for frame in list(found)] == [frame.tobytes() for frame in frames]


def test_a_raw_name_decides_what_is_written():
    write("a_4x2_nv12.yuv", noise(6, 8, 3), backend="numpy")
    assert os.path.getsize("a_4x2_nv12.yuv") == 12
    with pytest.warns(UserWarning, match="name misleads: it holds nv12 8x8"):
        write("a_4x2_nv12.yuv", noise(6, 8, 3), size=(8, 8), backend="numpy")


@pytest.mark.parametrize("shape", [(6, 8), (6, 8, 3), (2, 6, 8), (2, 6, 8, 4)])
@pytest.mark.parametrize("dress", [lambda a: a, np.asfortranarray, lambda a: a.astype(">u2")])
def test_npy_there_and_back(shape, dress):
    np.save("a.npy", array := dress(noise(*shape)))
    assert write("b.npy", read("a.npy"), backend="numpy") == (2 if shape[0] == 2 else 1)
    assert np.array_equal(np.load("b.npy"), array)


def test_video_becomes_an_rgb_array():
    write("a.npy", read(BytesIO(y4m(frames=1))))
    assert np.array_equal(np.load("a.npy"), [convert(next(read(BytesIO(y4m(frames=1)))), "rgb24")])


@pytest.mark.parametrize("name", ["a.png", "Ü b.TIFF"])
@pytest.mark.parametrize("format", ["gray", "ya8", "rgb24", "rgba", "gray16le", "rgb48le", "rgba64le"])
def test_lossless_images_keep_every_bit(name, format):
    frame = noise_frame(Spec(format, 9, 7))
    write(name, frame, backend="numpy")
    (back,) = read(name)
    assert (back.spec.format, back.tobytes()) == (format, frame.tobytes())


def test_sixteen_bits_are_written_as_others_read_them():
    write("a.png", array := noise(7, 9, 3, dtype="u2"), backend="numpy")
    with Image.open("a.png") as image:
        assert np.array_equal(image, array >> 8)


@pytest.mark.parametrize(
    ("name", "quality", "tolerance"), [("a.JPG", None, 4), ("a.webp", None, 6), ("a.webp", 100, 0), ("a.bmp", None, 0)]
)
def test_lossy_images(name, quality, tolerance):
    ramp = np.broadcast_to(np.arange(32, dtype=np.uint8)[:, None] + np.uint8([40, 100, 160]), (16, 32, 3))
    write(name, ramp, quality=quality, backend="numpy")
    assert np.abs(np.asarray(next(read(name))).astype(int) - ramp).max() <= tolerance


def save_oriented(array, name, orientation):
    exif = Image.Exif()
    exif[0x112] = orientation
    Image.fromarray(array).save(name, exif=exif, lossless=True)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.webp"])
def test_orientation_six(name):
    save_oriented(np.uint8([[1, 2, 3], [4, 5, 6]]), name, 6)
    assert np.atleast_3d(next(read(name)))[..., 0].tolist() == [[4, 1], [5, 2], [6, 3]]


@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_is_applied_once(orientation):
    save_oriented(noise(8, 16), "a.jpg", orientation)
    write("b.png", read("a.jpg"))
    with Image.open("a.jpg") as theirs, Image.open("b.png") as ours:
        assert np.array_equal(ImageOps.exif_transpose(ours), ImageOps.exif_transpose(theirs))


def test_png_keeps_the_pixel_aspect_as_ffmpeg_reads_it():
    write("a.png", next(read(BytesIO(y4m(tags="A4:3")))))
    with av.open("a.png") as container:
        assert next(read("a.png")).aspect == container.streams.video[0].sample_aspect_ratio == Fraction(4, 3)


def test_limited_range_grey_is_expanded_for_an_image():
    write("a.png", Frame.wrap(np.uint8([[16, 235]]), range="limited"), backend="numpy")
    assert np.asarray(next(read("a.png"))).tolist() == [[0, 255]]


@pytest.mark.parametrize("name", ["b.png", "b.jpg"])
def test_an_icc_profile_stays_with_the_colours_that_it_describes(name):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(noise(8, 8, 3)).save("a.jpg", icc_profile=profile)
    for options, expected in ({"size": (4, 4)}, profile), ({"format": "gray"}, None):
        write(name, read("a.jpg"), backend="numpy", **options)
        with Image.open(name) as image:
            assert image.info.get("icc_profile") == expected


def test_animations_and_pages():
    pictures = noise(3, 6, 8, 4) | 1
    first, *others = map(Image.fromarray, pictures)
    for name in "a.tif", "a.webp":
        first.save(name, save_all=True, append_images=others, duration=[40, 80, 40], lossless=True)
        assert np.array_equal(frames := list(read(name)), pictures)
    assert [frame.time * 1000 for frame in frames] == [0, 40, 120]


def test_numbered_files_may_differ_in_size_and_have_gaps():
    pictures = [noise(6, 8 + i) for i in range(11)]
    write("f%d.png", pictures, backend="numpy")
    os.remove("f1.png")
    os.remove("f3.png")
    assert [frame.spec.width for frame in read("f%d.png")] == [9, *range(11, 19)]


def test_a_percent_sign_alone_numbers_nothing():
    write("my%20dog.png", noise(2, 2), backend="numpy")
    assert os.listdir() == ["my%20dog.png"]


def test_a_stream_that_changes_midway_keeps_its_first_spec():
    grey = np.full((16, 32, 3), 128, np.uint8)
    write("a.y4m", [convert(grey, "yuv420p"), grey[:5, :7], convert(grey, "yuvj444p", (8, 8))], backend="numpy")
    frames = list(read("a.y4m"))
    assert [(frame.spec.format, frame.planes[0].shape) for frame in frames] == [("yuv420p", (16, 32))] * 3
    assert all((frame.planes[0] == 126).all() for frame in frames)


def test_one_y4m_stream_after_another():
    assert [frame.spec.width for frame in read(BytesIO(y4m(frames=1) + y4m(8, 8, 2)))] == [32, 8, 8]


def test_a_lost_tag_is_told_once_and_only_if_it_would_be_guessed_wrongly():
    with pytest.warns(UserWarning, match="Y4M cannot store matrix bt709 \\(readers will assume bt601\\)") as caught:
        write("a.y4m", [Frame.empty(Spec("yuv420p", 8, 8, matrix="bt709"))] * 3)
    assert len(caught) == 1
    write("a.y4m", Frame.empty(Spec("yuv420p", 1280, 2, matrix="bt709")))
    write("a.y4m", Frame.empty(Spec("yuvj420p", 8, 8)))
    assert next(read("a.y4m")).spec.range == "full"


def test_a_failed_write_leaves_everything_as_it_was(tmp_path):
    def failing():
        yield from [noise(4, 4)] * 2
        raise KeyboardInterrupt

    for name in "a.y4m", "f1.png":
        (tmp_path / name).write_bytes(b"old")
    for name in "a.y4m", "f%d.png", "a.mkv":
        with pytest.raises(KeyboardInterrupt):
            write(name, failing(), backend="numpy")
    with pytest.raises(PixmillError, match="already exists"):
        write("a.y4m", noise(4, 4), overwrite=False)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a.y4m": b"old", "f1.png": b"old"}


def test_a_large_file_has_just_its_own_length():
    write("a.raw", array := noise(2, 500, 600), source_format="gray")
    assert np.array_equal(np.fromfile("a.raw", np.uint8), array.ravel())


def test_a_link_and_the_permissions_outlive_overwriting(tmp_path):
    (tmp_path / "real.y4m").touch(0o600)
    os.symlink("real.y4m", "link.y4m")
    write("link.y4m", noise(4, 4))
    assert os.path.islink("link.y4m")
    assert (os.stat("real.y4m").st_mode & 0o777, next(read("real.y4m")).spec.width) == (0o600, 4)


def test_work_goes_on_ahead_and_stops_when_it_is_dropped():
    third_is_made, before = threading.Event(), threading.active_count()

    def items():
        yield from (1, 2)
        third_is_made.set()
        yield from range(3, 10**9)

    flow = prefetched(items())
    assert (next(flow), next(flow), third_is_made.wait(30)) == (1, 2, True)
    flow.close()
    assert threading.active_count() == before


def test_a_buffer_is_used_again_only_when_no_view_of_it_is_left():
    buffers, spec = BufferPool(), Spec("gray", 8, 8)
    corner = buffers.frame(spec).planes.arrays[0][:1, :1]
    address, other = corner.ctypes.data, buffers.frame(spec)
    assert other.planes.arrays[0].ctypes.data != address
    del corner
    assert buffers.frame(spec).planes.arrays[0].ctypes.data == address
