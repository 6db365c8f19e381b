"""Pictures as a model's input, also in the workers of a data loader."""

import multiprocessing
import weakref
from functools import partial

import numpy as np
import pytest

from pixmill import PixmillError, Spec, convert, to_tensor

from support.files import noise
from support.frames import flat_frame

IMAGENET = {"mean": (0.485, 0.456, 0.406), "std": (0.229, 0.224, 0.225)}
WHITE = (2.2489, 2.4286, 2.6400)


@pytest.mark.parametrize("luma", [235, 255])
def test_white_is_clamped_and_then_normalised(luma):
    tensor = to_tensor(flat_frame(Spec("nv12", 16, 12), luma, 128), (8, 6), **IMAGENET)
    assert (tensor.shape, tensor.dtype, tensor.flags.c_contiguous) == ((3, 6, 8), np.float32, True)
    assert np.abs(tensor - np.reshape(WHITE, (3, 1, 1))).max() < 1e-4


@pytest.mark.parametrize(("layout", "dtype", "tolerance"), [("chw", np.float32, 1e-4), ("hwc", "float16", 2e-3)])
def test_layouts_and_types(layout, dtype, tolerance):
    array = noise(6, 8, 3)
    tensor = to_tensor(array[..., ::-1], layout=layout, dtype=dtype, source_format="bgr24", **IMAGENET)
    expected = (array / 255 - IMAGENET["mean"]) / IMAGENET["std"]
    assert tensor.dtype == dtype
    assert np.abs((np.moveaxis(tensor, 0, 2) if layout == "chw" else tensor) - expected).max() < tolerance


def test_crop_and_letterbox():
    wide = np.zeros((4, 8), np.uint8)
    wide[:, 2:6] = 255
    assert (to_tensor(wide, (4, 4), fit="cover", backend="numpy") == 1).all()
    boxed = to_tensor(wide, (8, 8), fit="contain", pad=(51, 51, 51), mean=0.5, std=0.5, backend="numpy")
    assert boxed[:, :, 3] == pytest.approx(np.tile([-0.6] * 2 + [1] * 4 + [-0.6] * 2, (3, 1)), abs=1e-4)


def test_a_slot_of_a_batch_gives_the_size_and_the_type():
    batch, array = np.zeros((3, 3, 4, 5), np.float32), noise(6, 8, 3)
    assert to_tensor(array, out=(slot := batch[1])) is slot
    assert np.array_equal(batch[1], to_tensor(array, (5, 4)))
    assert not batch[::2].any()


def test_sequences():
    pictures, stack = [noise(6, 8, 3), noise(7, 9, 3)], noise(2, 6, 8, 3)
    for given, each in (pictures, pictures), (iter(pictures), pictures), (stack, stack):
        assert np.array_equal(to_tensor(given, (5, 4)), [to_tensor(picture, (5, 4)) for picture in each])
    assert to_tensor(noise(2, 9, 8), source_format="nv12", backend="numpy").shape == (2, 3, 6, 8)


@pytest.mark.parametrize(
    ("pictures", "options", "message"),
    [
        ([noise(6, 8), noise(7, 9)], {}, "differ in size"),
        ([], {"size": (4, 4)}, "no pictures"),
        (noise(6, 8), {"dtype": "int8"}, "or uint8, not int8"),
        (noise(6, 8), {"dtype": "uint8", "mean": 0.5}, "takes no mean"),
        (noise(6, 8), {"layout": "whc"}, "unknown layout"),
        (noise(6, 8), {"std": 0}, "std must be positive"),
        (noise(6, 8), {"out": np.zeros((3, 6, 8))}, "not float64"),
        (noise(6, 8), {"out": np.zeros((4, 6, 8), "f4")}, "needs float32 of shape \\(3, 6, 8\\)"),
    ],
)
def test_refusals(pictures, options, message):
    with pytest.raises(PixmillError, match=message):
        to_tensor(pictures, backend="numpy", **options)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_in_the_workers_of_a_data_loader(method):
    load, pictures = partial(to_tensor, size=(32, 48), threads=2), [noise(60 + i, 80, 3) for i in range(3)]
    expected = [load(picture) for picture in pictures]
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert np.array_equal(pool.map_async(load, pictures).get(60), expected)
        frame = pool.apply_async(convert, (pictures[0], "yuv420p"), {"backend": "numpy"}).get(60)
    assert frame.tobytes() == convert(pictures[0], "yuv420p", backend="numpy").tobytes()


@pytest.mark.parametrize("layout", ["chw", "hwc"])
def test_bytes_and_bfloat16(layout):
    bfloat16, picture = pytest.importorskip("ml_dtypes").bfloat16, noise(40, 50, 3)
    options = {"size": (33, 21), "layout": layout, "fit": "contain", "pad": "#123456"}
    single = to_tensor(picture, **options, **IMAGENET)
    for out in None, np.empty(single.shape, bfloat16):
        short = to_tensor(picture, dtype="bfloat16", out=out, **options, **IMAGENET)
        assert short.dtype == bfloat16
        assert (np.abs(short.astype(np.float32) - single) <= np.abs(single) * 2**-8 + 4e-3).all()
    assert (to_tensor(picture, dtype=bfloat16) == to_tensor(picture).astype(bfloat16)).all()
    codes = to_tensor(picture, dtype=np.uint8, **options)
    assert codes.dtype == np.uint8
    assert np.abs(codes - 255 * to_tensor(picture, **options)).max() < 1


@pytest.mark.parametrize(("channels", "dtype"), [(1, np.uint8), (3, np.uint8), (4, np.uint8), (3, np.float32)])
def test_channels_first(channels, dtype):
    batch = noise(2, 9, 12, channels, dtype=dtype)
    first = np.ascontiguousarray(np.moveaxis(batch, 3, 1))
    assert np.allclose(to_tensor(first, (7, 5), source_layout="chw"), to_tensor(batch, (7, 5)), atol=3e-5)
    assert np.allclose(to_tensor(first[1], source_layout="chw"), to_tensor(batch[1]))


def test_hdr_is_warned_of_once_unless_a_transfer_is_given():
    frames = [flat_frame(Spec("p010le", 8, 8, transfer="pq"), 30_000, 32_768)] * 3
    with pytest.warns(UserWarning, match="HDR") as said:
        kept = to_tensor(frames)
    assert len(said) == 1
    assert (to_tensor(frames, transfer="pq") == kept).all()
    assert (to_tensor(frames, transfer="srgb") != kept).all()


@pytest.mark.parametrize("threads", [1, 3])
def test_a_stream_is_converted_as_it_comes(threads, monkeypatch):
    monkeypatch.setattr("pixmill.interop.tensors._CHUNK_BYTES", 100)
    alive, reused = weakref.WeakSet(), np.empty((6, 8), np.uint8)

    def frames():
        for value in range(30):
            alive.add(frame := flat_frame(Spec("gray", 8, 6), value))
            assert len(alive) <= threads + 2
            yield frame

    def arrays():
        for reused[...] in range(30):
            yield reused

    for stream in frames, arrays:
        for out in None, np.empty((30, 3, 3, 4), np.uint8):
            assert to_tensor(stream(), (4, 3), dtype="uint8", out=out, threads=threads)[:, 0, 0, 0].tolist() == [
                *range(30)
            ]
    for rows, words in (29, "more pictures"), (31, r"needs uint8 of shape \(30,"):
        with pytest.raises(PixmillError, match=words):
            to_tensor(arrays(), out=np.empty((rows, 3, 3, 4), np.uint8), threads=threads)
