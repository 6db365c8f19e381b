"""Arrays, tensors, Pillow images and PyAV frames, in and out."""

import gc
import pickle
import subprocess
import sys
from fractions import Fraction
from io import BytesIO

import av
import numpy as np
import pytest
from PIL import Image

from pixmill import Frame, PixmillError, Spec, convert
from pixmill.api.pictures import source_raster
from pixmill.engine import conversion

from support.files import noise
from support.frames import flat_frame, noise_frame


class Tensor:
    """Offers DLPack and nothing else."""

    def __init__(self, array, device=(1, 0)):
        self._array, self.shape, self.__dlpack_device__ = array, array.shape, lambda: device

    def __dlpack__(self, **options):
        return self._array.__dlpack__(**options)


@pytest.mark.parametrize("channels", [(), (1,), (3,), (4,)])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4"])
def test_a_plain_array_gives_its_like(dtype, channels):
    array = noise(6, 8, *channels, dtype=dtype)
    result = convert(array, backend="numpy")
    assert (result.dtype, result.tolist()) == (array.dtype, array.tolist())
    assert not np.shares_memory(result, array)


def test_float64_and_bool_are_converted():
    assert convert(np.array([[0.25, 0.75]]), size=(1, 1), filter="area").tolist() == [[0.5]]
    assert convert(np.array([[True, False]])).tolist() == [[255, 0]]


VIEWS = {
    "upside down": lambda a: a[::-1, :, :3],
    "every other column": lambda a: a[:, ::2],
    "channels backwards": lambda a: np.ascontiguousarray(a[..., :3])[..., ::-1],
    "all four backwards": lambda a: a[..., ::-1],
    "alpha sliced off": lambda a: a[..., :3],
    "first channel sliced off": lambda a: a[..., 1:],
    "sliced and backwards": lambda a: a[..., 2::-1],
    "Fortran order": np.asfortranarray,
    "read-only": lambda a: np.broadcast_to(a, a.shape),
    "big-endian": lambda a: (a[..., :3].astype("u2") * 251).astype(">u2"),
}


@pytest.mark.parametrize("view", VIEWS)
def test_strides_never_matter(view):
    array = VIEWS[view](noise(40, 70, 4))
    plain = np.ascontiguousarray(array, array.dtype.newbyteorder("="))
    for size in (24, 17), (90, 50):
        assert np.array_equal(convert(array, size=size), convert(plain, size=size))


@pytest.mark.parametrize(
    ("view", "format"),
    [("channels backwards", "bgr24"), ("all four backwards", "abgr"), ("sliced and backwards", "bgr0")],
)
def test_a_view_is_read_as_what_lies_in_memory(view, format):
    frame, _ = source_raster(array := VIEWS[view](noise(6, 8, 4)), None)
    assert frame.spec.format == format
    assert frame.planes.arrays[0].flags.c_contiguous
    assert np.shares_memory(frame.planes.arrays[0], array)


def test_a_view_is_never_widened_past_its_memory():
    assert source_raster(noise(6, 8, 4)[..., 1:], None)[0].spec.format == "rgb24"


@pytest.mark.parametrize("dress", [lambda a: a, memoryview, Tensor])
def test_buffers_and_tensors_are_wrapped_without_a_copy(dress):
    array = noise(6, 8, 3)
    assert np.shares_memory(Frame.wrap(dress(array)).planes[0], array)
    assert np.array_equal(convert(dress(array), "bgr24"), array[..., ::-1])


def test_raw_bytes_take_a_format_a_size_and_tags():
    frame = Frame.wrap(memory := bytearray(72), "nv12", (8, 6), matrix="bt709")
    frame.planes[1][-1, -1, 1] = 9
    assert (frame.spec, memory[-1]) == (Spec("nv12", 8, 6, matrix="bt709"), 9)


def test_bgr_can_be_stated():
    array = noise(6, 8, 3)
    assert np.array_equal(convert(array, "rgb24", source_format="bgr24"), array[..., ::-1])
    assert np.array_equal(convert(array, source_format="bgr24"), array)


@pytest.mark.parametrize(("name", "format"), [("i420", "yuv420p"), ("nv12", "nv12"), ("p010", "p010le")])
@pytest.mark.parametrize("height", [8, 6])  # at 6, a chroma plane ends in the middle of a row
def test_stacked_planes(name, format, height):
    frame = noise_frame(Spec(format, 8, height))
    stacked = frame.to_stacked()
    assert (stacked.shape, stacked.tobytes()) == ((height * 3 // 2, 8), frame.tobytes())
    assert all(np.shares_memory(plane, stacked) for plane in (*frame.planes, *Frame.wrap(stacked, name).planes))
    padded = np.pad(stacked, ((0, 0), (0, 3)))[:, :8]
    assert Frame.wrap(padded, name).to_stacked().tobytes() == frame.tobytes()


def test_a_side_can_follow_from_the_other():
    sizes = (4, -1), (-1, 9), (10, -2), "12×6"  # noqa: RUF001
    assert [convert(noise(6, 9), size=size, backend="numpy").shape for size in sizes] == [
        (3, 4),
        (9, 14),
        (6, 10),
        (6, 12),
    ]
    assert convert(noise(6, 9), crop=(1, 1, 4, 2), rotate=90, backend="numpy").shape == (4, 2)


def test_out_is_filled_and_returned():
    array, batch, stacked = noise(6, 8, 3), np.zeros((2, 6, 8, 3), np.uint8), np.zeros((9, 8), np.uint8)
    assert convert(array, "bgr24", out=(slot := batch[1])) is slot
    assert np.array_equal(batch[1], array[..., ::-1])
    assert convert(array, "i420", out=stacked).tobytes() == convert(array, "i420").tobytes()


def test_kept_converters_are_bounded_and_told_apart():
    clear = np.zeros((1, 1, 4), np.uint8)
    assert convert(clear, "rgb24", background=(1, 0, 0), backend="numpy").tolist() == [[[1, 0, 0]]]
    assert convert(clear, "rgb24", background=[1.0, 0, 0], backend="numpy").tolist() == [[[255, 0, 0]]]
    for width in range(1, 50):
        convert(noise(1, width), backend="numpy")
    assert conversion.bind.cache_info().currsize == 32


def test_a_changed_lut_is_read_again(tmp_path):
    for level, expected in ("0.2", 51), ("1", 255):
        (tmp_path / "a.cube").write_text("LUT_1D_SIZE 2\n" + f"{level} {level} {level}\n" * 2)
        assert (convert(noise(2, 2, 3), lut=tmp_path / "a.cube", backend="numpy") == expected).all()


def test_arrays_load_neither_pillow_nor_pyav():
    script = "import sys, numpy, pixmill; pixmill.to_tensor(numpy.zeros((4, 4)), backend='numpy'); print(*sys.modules)"
    assert not {"PIL", "av"} & set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: convert({}), "cannot convert a dict"),
        (lambda: convert(noise(3, 8, 8)), "move the channels last"),
        (lambda: convert(noise(8, 8, 2)), "state its format"),
        (lambda: convert(noise(8, 8, dtype="i4")), "dtype int32"),
        (lambda: convert(noise(0, 8)), "must be positive"),
        (lambda: convert(noise(8, 6, 4), source_format="rgb24"), "cannot hold rgb24"),
        (lambda: convert(noise(8, 8, dtype="u2"), source_format="gray"), "needs uint8"),
        (lambda: convert(noise(9, 8, 3), source_format="nv12"), "stacked planes of nv12"),
        (lambda: convert(noise(8, 8), size=(-1, -1)), "only one side"),
        (lambda: convert(noise(8, 8), out=np.zeros((8, 8))), "dtype float64"),
        (lambda: convert(noise(8, 8), out=noise(8, 9)), "shape"),
        (lambda: convert(noise(8, 8), "i420", out=noise(12, 16)[:, :8]), "contiguous"),
        (lambda: convert(Tensor(noise(8, 8), device=(2, 0))), "not in the CPU's memory"),
        (lambda: convert(Image.new("RGB", (4, 4)), source_format="bgr24"), "own format is rgb24"),
        (lambda: convert(Image.new("HSV", (4, 4))), "mode HSV"),
        (lambda: convert(Image.new("I", (4, 4), 70_000)), "16 bits"),
        (lambda: Frame.wrap(bytes(73), "nv12", (8, 6)), "takes 72 bytes, not 73"),
        (lambda: Frame.wrap(bytes(72), "nv12"), "state the size"),
        (lambda: Frame.wrap(noise(8, 8), matrx="bt709"), "did you mean 'matrix'"),
        (lambda: Frame.empty(Spec("yuv420p", 5, 3)).to_stacked(), "whole rows"),
        (lambda: Frame.empty(Spec("v210", 6, 2)).to_av(), "PyAV cannot hold v210"),
    ],
)
def test_bad_objects_are_refused_by_name(attempt, message):
    with pytest.raises(PixmillError, match=message):
        attempt()


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "PA", "RGB", "RGBX", "RGBA", "RGBa", "CMYK", "YCbCr"])
def test_pillow_modes(mode):
    image = Image.fromarray(noise(6, 8, 4) | 0x80).convert(mode)
    ours = np.asarray(convert(image, "rgba", alpha="straight", backend="numpy"))
    assert np.abs(ours - np.asarray(image.convert("RGBA")).astype(int)).max() <= 1


@pytest.mark.parametrize(
    "array", [noise(6, 8), noise(6, 8, 3), noise(6, 8, 4), noise(6, 8, dtype="u2"), noise(6, 8, dtype="f4")]
)
def test_pillow_there_and_back(array):
    frame = convert(Image.fromarray(array), backend="numpy")
    assert np.array_equal(frame, array)
    assert np.array_equal(frame.to_pillow(), array)
    assert np.array_equal(Frame.wrap(Image.fromarray(array)), array)


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
def test_pillows_memory_is_borrowed_and_outlives_the_image(mode):
    image = Image.new(mode, (300, 200))
    frame, _ = source_raster(image, None)
    image.paste("white", (0, 0, 300, 200))
    del image
    gc.collect()
    Image.new(mode, (300, 200))
    assert (frame.planes.arrays[0] == 255).all()


def test_a_colour_key_becomes_alpha():
    image = Image.fromarray(np.array([[[1, 2, 3], [1, 2, 4]]], np.uint8))
    image.info["transparency"] = (1, 2, 3)
    assert np.asarray(Frame.wrap(image)).tolist() == [[[1, 2, 3, 0], [1, 2, 4, 255]]]


def test_a_notebook_shows_a_frame():
    white = flat_frame(Spec("yuv420p", 4000, 2), 235, 128, 128)
    with Image.open(BytesIO(white._repr_png_())) as image:
        assert (image.size, image.getextrema()) == ((1920, 1), ((255, 255),) * 3)


def test_dlpack_out_shares_memory():
    frame = noise_frame(Spec("rgb24", 8, 6))
    assert np.shares_memory(np.from_dlpack(frame), frame.planes[0])


def test_tags_on_a_small_pyav_frame_are_honoured():
    theirs = av.VideoFrame.from_ndarray(np.full((3, 4, 4), [[[63]], [[102]], [[240]]], np.uint8), "yuv444p")
    theirs.colorspace = 1
    assert np.abs(np.asarray(convert(theirs, "rgb24")).astype(int) - (255, 1, 0)).max() <= 1


def test_pyav_tags_and_times_are_carried_on():
    theirs = av.VideoFrame(16, 16, "yuv420p10le")
    theirs.colorspace, theirs.color_range, theirs.color_trc, theirs.color_primaries = tags = 9, 2, 16, 9
    theirs.pts, theirs.time_base = 3003, Fraction(1, 30000)
    small = pickle.loads(pickle.dumps(convert(theirs, size=(8, 8), backend="numpy")))
    assert (small.spec.transfer, small.spec.range, small.time) == ("pq", "full", Fraction(1001, 10000))
    back = small.to_av()
    assert (back.colorspace, back.color_range, back.color_trc, back.color_primaries) == tags
    assert (back.pts, back.time_base.denominator, back.format.name) == (3003, 30000, "yuv420p10le")


@pytest.mark.parametrize(
    "format", ["yuv420p", "nv12", "rgb24", "gbrp", "yuv422p10le", "yuyv422", "rgb48be", "pal8", "monob"]
)
@pytest.mark.parametrize("size", [(10, 6), (9, 5)])
def test_pyav_there_and_back(format, size):
    frame = noise_frame(Spec(format, *size))
    back = Frame.wrap(frame.to_av())
    assert (back.spec.format, back.spec.width, back.spec.height) == (format, *size)
    assert back.tobytes() == frame.tobytes()


@pytest.mark.parametrize("format", ["yuv420p", "nv12", "rgb24"])
def test_pyav_shares_memory_both_ways(format):
    frame = noise_frame(Spec(format, 10, 6))
    assert all(map(np.shares_memory, frame.planes, Frame.wrap(frame.to_av()).planes))
