"""Faults that users of other converters have reported. YUV is 8-bit and limited range unless stated."""

import multiprocessing

import numpy as np
import pytest

from pixmill import Converter, Frame, Spec, convert

from support.frames import flat_frame, noise_frame
from support.jobs import fenced


def rows(*values):
    return np.array(values, np.uint8)


def test_odd_sizes(backend):
    """Of blue, since red's luma of 81.48 may round either way."""
    result = convert(np.tile(rows(0, 0, 255), (3, 3, 1)), "yuv420p", matrix="bt601", backend=backend)
    assert list(result.tobytes()) == [41] * 9 + [240] * 4 + [110] * 4


@pytest.mark.parametrize(("siting", "wanted"), [("left", [100, 150, 200, 200]), ("center", [100, 125, 175, 200])])
def test_chroma_siting(siting, wanted, backend):
    frame = Frame(Spec("yuv422p", 4, 1, chroma_location=siting), [rows([16] * 4), rows([100, 200]), rows([128, 128])])
    assert convert(frame, "yuv444p", filter="bilinear", backend=backend).planes[1].tolist() == [wanted]


def test_fields_do_not_bleed(backend):
    frame = flat_frame(Spec("yuv420p", 2, 8, interlaced=True), 16, rows([64], [192], [64], [192]), 128)
    assert convert(frame, "yuv422p", backend=backend).planes[1].ravel().tolist() == [64, 192] * 4


def test_range(backend):
    frame = flat_frame(Spec("yuvj420p", 2, 1), (0, 255), 128, 128)
    assert convert(frame, "yuv420p", backend=backend).planes[0].tolist() == [[16, 235]]


@pytest.mark.parametrize(
    "layout", ["rgb24", "bgr24", "rgba", "bgra", "argb", "abgr", "rgb0", "bgr0", "0rgb", "0bgr", "gbrp", "gbrap"]
)
def test_grey_does_not_darken(layout, backend):
    grey = convert(flat_frame(Spec("gray", 40, 4), 128), layout, backend=backend)
    yuv = convert(grey, "yuv420p", backend=backend)
    assert [np.unique(plane).tolist() for plane in yuv.planes] == [[126], [128], [128]]
    assert convert(yuv, layout, backend=backend).tobytes() == grey.tobytes()
    assert set(grey.tobytes()) - {255} == {128}


def test_white_does_not_fall_short(backend):
    white = flat_frame(Spec("yuv420p", 40, 4), 235, 128, 128)
    assert np.unique(convert(white, "rgb48le", backend=backend)).tolist() == [65535]


def test_spare_bits_hold_no_junk(backend):
    result = convert(flat_frame(Spec("yuv420p", 40, 4), 235, 128, 128), "p010le", backend=backend)
    assert [np.unique(plane).tolist() for plane in result.planes] == [[0xEB00], [0x8000]]


@pytest.mark.parametrize("options", [{}, {"rotate": 90}, {"flip": "horizontal"}], ids=str)
def test_junk_in_spare_bits_is_not_passed_on(options):
    result = convert(noise_frame(Spec("p410le", 40, 40)), **options)
    assert not any((plane & 0x3F).any() for plane in result.planes)


@pytest.mark.parametrize(("width", "row_bytes"), [(8, 128), (50, 256), (1280, 3456)])
def test_row_padding(width, row_bytes, backend):
    frame = convert(noise_frame(Spec("yuv422p16le", width, 2)), "yuv422p10le")
    packed = convert(frame, "v210", backend=backend).tobytes()
    assert len(packed) == 2 * row_bytes
    back = convert(Frame.from_buffer(Spec("v210", width, 2), packed), "yuv422p10le", backend=backend)
    assert back.tobytes() == frame.tobytes()


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "view",
    [
        lambda a: a[::-1],
        lambda a: a[:, ::2],
        lambda a: a[..., ::-1],
        np.asfortranarray,
        read_only,
        lambda a: a.astype(">u2"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"rotate": 90, "crop": (1, 2, 9, 7)}], ids=str)
def test_strides(view, options):
    image = view(np.random.default_rng(0).integers(0, 65536, (12, 22, 3), np.uint16))
    plain = np.array(image, np.uint16, order="C")
    assert np.array_equal(convert(image, "rgb24", (9, 9), **options), convert(plain, "rgb24", (9, 9), **options))


def test_camera_buffers():
    spec = Spec("nv12", 864, 480)
    buffer = fenced(np.random.default_rng(0).integers(0, 256, 896 * 719 + 864, np.uint8))
    frame = Frame.from_buffer(spec, buffer, strides=(896, 896))
    y, uv = frame.planes
    wanted = convert(Frame(spec, [y.copy(), uv.copy()]), "rgb24").tobytes()
    assert convert(frame, "rgb24").tobytes() == wanted
    assert convert(Frame(Spec("yuv420p", 864, 480), [y, uv[..., 0], uv[..., 1]]), "rgb24").tobytes() == wanted


def test_aliasing(backend):
    result = convert(rows([255, 0, 0, 0] * 4), size=(4, 1), filter="bilinear", backend=backend)
    assert result[0, 1:3].tolist() == [64, 64]


def test_masks_do_not_shift(backend):
    assert convert(rows(range(6)), size=(2, 1), filter="point", backend=backend).tolist() == [[1, 4]]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("options", [{}, {"rotate": 90, "dither": "floyd-steinberg"}], ids=str)
def test_fork(options):
    frame = noise_frame(Spec("yuv420p", 320, 240))
    converter = Converter(frame.spec, Spec("rgb24", 400, 400), threads=2, **options)
    wanted = converter(frame).tobytes()

    def check():
        assert converter(frame).tobytes() == wanted

    child = multiprocessing.get_context("fork").Process(target=check, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
