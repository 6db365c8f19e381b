"""Specs and frames: what they accept, and how they refuse the rest."""

import pickle

import numpy as np
import pytest

from pixmill import Converter, Filter, Frame, PixmillError, Spec, convert

from support.frames import noise_frame

RGB, YUV = Spec("rgb24", 40, 6), Spec("yuv420p", 40, 6)


def zeros(*shape, dtype=np.uint8):
    return np.zeros(shape, dtype)


def copying(spec=RGB):
    return Converter(spec, spec)


def overlapping_frames():
    memory = zeros(7, 40, 3)
    return Frame(RGB, [memory[1:]]), Frame(RGB, [memory[:-1]])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Spec("yuv420", 8, 8), "did you mean 'yuv420p'"),
        (lambda: Spec("gray", 8, 8, matrix="bt790"), "did you mean 'bt709'"),
        (lambda: Spec("gray", 0, 8), "width must be positive"),
        (lambda: Spec("gray", 8, 2.5), "height must be a whole number"),
        (lambda: Spec("gray", 65537, 1), "limit of 65536"),
        (lambda: Spec("gray", 65536, 32769), "2\\^31 pixels"),
        (lambda: Spec("yuvj420p", 8, 8, range="limited"), "always full range"),
        (lambda: Converter(RGB, RGB, filter="bicubik"), "did you mean 'bicubic'"),
        (lambda: Converter(RGB, RGB, filter="lanczos0"), "radius"),
        (lambda: Converter(RGB, Spec("rgb24", 9, 9), filter=Filter(lambda x: 0 * x, 2)), "sum to zero"),
        (lambda: Converter(RGB, RGB, dither="orderd"), "did you mean 'ordered'"),
        (lambda: Converter(RGB, RGB, backend="lvm"), "did you mean 'llvm'"),
        (lambda: Converter(RGB, RGB, threads=0), "threads"),
        (lambda: Converter("rgb24", RGB), "expected a pixmill.Spec"),
        (lambda: convert(zeros(4, 4), filtr="point"), "did you mean 'filter'"),
        (lambda: convert(zeros(4, 4), size=5), "size must be"),
        (lambda: Frame(YUV, [zeros(6, 40)]), "has 3 planes"),
        (lambda: Frame(RGB, [zeros(6, 40, 4)]), "shape"),
        (lambda: Frame(RGB, [zeros(6, 40, 3, dtype=np.float32)]), "dtype"),
        (lambda: Frame.from_buffer(YUV, bytes(359)), "has 359 bytes, but needs 360"),
        (lambda: Frame.from_buffer(RGB, bytes(720), strides=[119]), "stride 119"),
        (lambda: Frame.from_buffer(RGB, bytes(720), offsets=[-1]), "before the start"),
        (lambda: Frame.from_buffer(RGB, bytes(720), offsets=[1]), "too small"),
        (lambda: Frame.from_buffer(YUV, bytes(720), strides=[40]), "3 planes"),
        (lambda: Frame.from_buffer(RGB, "text"), "contiguous run of bytes"),
        (lambda: np.asarray(Frame.empty(YUV)), "not one array"),
        (lambda: copying()(zeros(6, 40, 3)), "expected a pixmill.Frame"),
        (lambda: copying()(Frame.empty(YUV)), "it is yuv420p 40x6, not rgb24 40x6"),
        (lambda: copying(YUV)(Frame.empty(Spec("yuv420p", 40, 6, range="full"))), "its range is 'full'"),
        (lambda: copying()(Frame.empty(RGB), out=Frame.empty(Spec("rgb24", 40, 5))), "out does not match"),
        (lambda: copying()(Frame.empty(RGB), out=Frame.from_buffer(RGB, bytes(720))), "read-only"),
        (lambda: copying()(*overlapping_frames()), "out overlaps the source"),
        (
            lambda: copying(YUV)(Frame.empty(YUV), Frame.from_buffer(YUV, bytearray(360), offsets=[0, 240, 250])),
            "one another",
        ),
    ],
)
def test_bad_input_is_refused_by_name(attempt, message):
    with pytest.raises(PixmillError, match=message):
        attempt()


def test_specs_are_values():
    spec = Spec("NV12", np.int64(8), 8, matrix="smpte170m", range="tv")
    assert spec == Spec("nv12", 8, 8, matrix="bt601", range="limited") == pickle.loads(pickle.dumps(spec))
    assert len({spec, Spec("nv12", 8, 8, matrix="bt601", range="limited")}) == 1
    with pytest.raises(AttributeError):
        spec.width = 9


@pytest.mark.parametrize(
    ("src", "dst", "tags"),
    [
        (Spec("rgb24", 8, 8), Spec("yuv420p", 1279, 576), ("bt601", "limited", "left")),
        (Spec("rgb24", 8, 8), Spec("yuv420p", 1280, 8), ("bt709", "limited", "left")),
        (Spec("rgb24", 8, 8), Spec("yuv420p", 8, 577), ("bt709", "limited", "left")),
        (Spec("yuv420p", 1280, 720), Spec("nv12", 8, 8), ("bt709", "limited", "left")),
        (Spec("yuv420p", 8, 8, range="full", chroma_location="top"), Spec("nv12", 8, 8), ("bt601", "full", "top")),
        (Spec("yuv420p", 1280, 720), Spec("yuvj420p", 1280, 720), ("bt601", "full", "center")),
        (Spec("yuvj420p", 1280, 720), Spec("yuv420p", 1280, 720), ("bt601", "limited", "center")),
    ],
)
def test_unstated_tags_are_inherited_or_guessed(src, dst, tags):
    spec = Converter(src, dst, backend="numpy").dst
    assert (spec.matrix, spec.range, spec.chroma_location) == tags


def test_out_is_returned_and_states_what_it_holds():
    out = Frame.empty(YUV)
    assert Converter(RGB, YUV)(noise_frame(RGB), out=out) is out
    assert out.spec.matrix == "bt601"


def test_a_buffer_is_viewed_not_copied():
    buffer = bytearray(361)
    frame = Frame.from_buffer(YUV, memoryview(buffer)[1:])
    frame.planes[2][-1, -1] = 9
    assert buffer[-1] == 9
    assert frame.tobytes() == buffer[1:] == pickle.loads(pickle.dumps(frame)).tobytes()


@pytest.mark.parametrize("view", [np.s_[::-1, :40], np.s_[:, ::2], np.s_[:, 3:43], np.s_[:, :40, ::-1]])
def test_out_may_have_any_strides_and_nothing_else_is_written(view, backend):
    frame, memory = noise_frame(YUV), np.full((6, 80, 3), 7, np.uint8)
    converter = Converter(YUV, RGB, backend=backend)
    converter(frame, out=Frame(RGB, [memory[view]]))
    assert np.array_equal(memory[view], converter(frame))
    memory[view] = 7
    assert (memory == 7).all()


def test_two_halves_of_one_array_do_not_overlap():
    memory = np.asarray(noise_frame(Spec("rgb24", 80, 6)))
    copying()(Frame(RGB, [memory[:, :40]]), out=Frame(RGB, [memory[:, 40:]]))
    assert np.array_equal(memory[:, :40], memory[:, 40:])
