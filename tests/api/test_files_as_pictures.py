"""`convert` and `to_tensor` on files, which they decode no further than the result needs."""

import io
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import numpy as np
import pytest
from PIL import Image

import pixmill
from pixmill import PixmillError, convert, to_tensor
from pixmill.api.pictures import prepared
from pixmill.engine.requests import Request


def photo(width, height):
    """Smooth shapes with a few edges and a little grain."""
    y, x = np.mgrid[:height, :width] / max(width, height)
    light = 120 + 50 * np.sin(23 * x + 9 * y) * np.cos(17 * y) + 30 * np.tanh((np.hypot(x - 0.3, y - 0.2) - 0.15) * 150)
    colour = 25 * np.sin(np.multiply.outer(5 * x + 3 * y, [1, 1.7, 2.3]))
    return Image.fromarray(
        (light[..., None] + colour + np.random.default_rng(0).normal(0, 2, (*x.shape, 1))).astype("u1")
    )


def jpeg(width, height, mode="RGB", orientation=1, **options):
    (exif := Image.Exif())[0x0112] = orientation
    photo(width, height).convert(mode).save(file := io.BytesIO(), "JPEG", quality=92, exif=exif, **options)
    return file.getvalue()


def psnr_to_full_decode(content, *arguments, **options):
    quick, full = (convert(io.BytesIO(content), *arguments, full_decode=each, **options) for each in (False, True))
    from_read = convert(next(pixmill.read(io.BytesIO(content))), *arguments, **options)
    assert quick.spec == full.spec == from_read.spec
    quick, full, from_read = (
        np.frombuffer(each.tobytes(), np.uint8).astype(float) for each in (quick, full, from_read)
    )
    assert np.abs(full - from_read).max() <= 1  # a rotated picture is filtered along its other axis first
    errors = quick - from_read
    return 10 * np.log10(255**2 / max(np.mean(errors**2), 1e-9))


def decoded(content, size, format=None, **options):
    spec = prepared(io.BytesIO(content), None, Request.parse(format, size, options), full_decode=False)[0].spec
    return spec.format, spec.width, spec.height


def test_no_more_is_decoded_than_is_needed(monkeypatch):
    content = jpeg(803, 1201)
    assert decoded(content, (500, 500)) == ("yuvj420p", 803, 1201)
    assert decoded(content, (500, 500), fit="cover") == ("yuvj420p", 803, 1008)
    assert [decoded(content, (side, -1))[1] for side in (201, 200, 100, 50, 5)] == [803, 402, 201, 101, 101]
    assert decoded(content, (50, 50), crop=(0, 0, 300, 300))[1] == 402
    for options in {"bitexact": True}, {"filter": "point"}:
        assert decoded(content, (50, -1), **options)[1:] == (803, 1201)
        assert psnr_to_full_decode(content, None, (50, -1), **options) > 100
    assert psnr_to_full_decode(content) > 100
    monkeypatch.setitem(sys.modules, "av", None)
    assert decoded(content, (500, 500))[0] in ("rgb24", "rgb0")


@pytest.mark.parametrize("size", [(301, 200), (99, 66), (45, 33), (21, 17)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"subsampling": 0},
        {"subsampling": 1},
        {"progressive": True},
        {"mode": "L"},
        {"mode": "CMYK"},
        {"keep_rgb": True, "subsampling": 0},
        {"restart_marker_rows": 1},
    ],
    ids=str,
)
def test_every_kind_of_jpeg_is_close_to_its_full_decoding(size, options):
    assert psnr_to_full_decode(jpeg(437, 613, **options), None, size, fit="cover") > 47


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_folded_into_the_geometry(orientation):
    content = jpeg(413, 299, orientation=orientation)
    assert psnr_to_full_decode(content) > 100
    for size in (150, -1), (30, 30):
        assert psnr_to_full_decode(content, None, size, crop=(20.5, 7, 250, 270), flip="horizontal", fit="contain") > 46
        assert psnr_to_full_decode(content, None, size, crop=(40, 3, 200, 150), rotate=90) > 46


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_box_that_misses_the_picture_needs_none_of_it_decoded(orientation):
    content, options = jpeg(64, 48, orientation=orientation), {"pad": 9, "dtype": "uint8"}
    assert (to_tensor(content, (8, 8), crop=(90, 0, 9, 9), **options) == 9).all()
    missed, hit = to_tensor(content, (8, 8), boxes=[(90, 0, 99, 9), (20, 20, 30, 30)], **options)
    assert (missed == 9).all()
    assert np.array_equal(hit, to_tensor(content, (8, 8), crop=(20, 20, 10, 10), **options))


@pytest.mark.parametrize("format", ["yuv420p", "gray", "nv12"])
def test_the_result_is_tagged_as_if_the_file_had_been_read(format):
    assert psnr_to_full_decode(jpeg(1400, 80), format, (1300, 64)) > 48


def without_huffman_tables(content):
    """As cameras send frames, which are then to be decoded with the standard's tables."""
    while 0 < (start := content.find(b"\xff\xc4")) < content.find(b"\xff\xda"):
        content = content[:start] + content[start + 2 + int.from_bytes(content[start + 2 : start + 4]) :]
    return content


def test_a_picture_owes_nothing_to_the_files_before_it():
    options = [{}, {"optimize": True}, {"progressive": True}, {"subsampling": 0}, {"restart_marker_rows": 1}]
    files = [jpeg(96, 64, **each) for each in options] + [jpeg(64, 20), without_huffman_tables(jpeg(96, 64))]

    def read(content):
        return prepared(io.BytesIO(content), None, Request.parse("rgb24", (50, 40), {}), full_decode=False)[0]

    def first_on_its_thread(content):
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(read, content).result()

    expected = {content: first_on_its_thread(content) for content in files}
    for content, raster in [(each, read(each)) for pair in permutations(files, 2) for each in pair]:
        assert raster.spec.format.startswith("yuvj")
        assert raster.packed_planes() == expected[content].packed_planes()


def test_a_comment_does_not_change_the_picture():
    assert psnr_to_full_decode(jpeg(64, 64, comment=b"Metasoft MJPEG Codec"), None, (48, 48)) > 44


@pytest.mark.parametrize("size", [(200, 200), (20, 20)])
def test_a_cut_off_jpeg_is_refused_as_read_refuses_it(size, tmp_path):
    (path := tmp_path / "cut.jpg").write_bytes(jpeg(300, 300)[:5000])
    with pytest.raises(PixmillError, match=r"cut\.jpg is cut off"):
        to_tensor(path, size)


def test_any_file_gives_its_first_frame(tmp_path):
    first, second = np.asarray(photo(32, 16)), np.zeros((16, 32, 3), np.uint8)
    for name in "a.npy", "a.y4m", "f%d.png":
        pixmill.write(path := tmp_path / name, [first, second])
        assert convert(path, "rgb24").tobytes() == convert(next(pixmill.read(path)), "rgb24").tobytes()
    assert (to_tensor(str(tmp_path / "f1.png"), dtype="uint8", layout="hwc") == first).all()


@pytest.mark.parametrize("threads", [1, 3])
def test_a_batch_of_files_names_the_bad_one(tmp_path, threads):
    paths = [tmp_path / f"{number}.jpg" for number in range(7)]
    for number, path in enumerate(paths):
        path.write_bytes(jpeg(60 + 9 * number, 120 - 7 * number))
    expected = np.stack([to_tensor(path, (24, 24)) for path in paths])
    for batch in paths, iter(paths), np.array(paths, str):
        assert (to_tensor(batch, (24, 24), threads=threads) == expected).all()
    with pytest.raises(PixmillError, match=r"0\.jpg: crop"):
        to_tensor(paths, (24, 24), crop=(0, 0, 65, 50), threads=threads)
    paths[4].write_bytes(b"\xff\xd8\xff" + bytes(99))
    with pytest.raises(PixmillError, match=r"4\.jpg"):
        to_tensor(paths, (24, 24), threads=threads)
    with pytest.raises(FileNotFoundError, match="gone"):
        to_tensor([paths[0], tmp_path / "gone.jpg"], (24, 24), threads=threads)


def test_bytes_with_a_signature_are_a_file_unless_a_format_is_stated():
    content = jpeg(64, 40, orientation=6)
    expected = convert(io.BytesIO(content), size=(20, 32))
    for each in content, bytearray(content), memoryview(content):
        assert convert(each, size=(20, 32)).tobytes() == expected.tobytes()
        assert pixmill.transform_of(each).source_size == (40, 64)
    assert to_tensor([content, content], (20, 32)).shape == (2, 3, 32, 20)
    samples = memoryview(content[:12]).cast("B", (3, 4))
    assert convert(samples, "gray").tobytes() == content[:12]
    with pytest.raises(PixmillError, match="shape"):
        convert(content, source_format="rgb24")


def test_contents_that_are_not_taken_for_a_file_name_the_remedy():
    for contents in b"P5 1 1 255 x", np.frombuffer(jpeg(8, 8), np.uint8):
        with pytest.raises(PixmillError, match=r"io\.BytesIO"):
            to_tensor(contents)
