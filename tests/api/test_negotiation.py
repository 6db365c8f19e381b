"""What is written looks like what was read, whatever the file cannot store."""

from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from pixmill import Frame, convert, read, write
from pixmill.frame import with_metadata
from pixmill.interop.icc import SRGB
from pixmill.model.metadata import Metadata

from support import profiles
from support.files import noise
from support.frames import metadata_of
from support.images import as_rgba, by_pillow, frame_in, frames_in, opened, written
from support.profiles import shown, tagged

RED = np.full((16, 16, 3), (180, 70, 50), np.uint8)
LABELS = np.uint8([[0, 1], [7, 255]]).repeat(8, 0).repeat(8, 1)


def in_srgb(content):
    """As littleCMS shows an image, or as Pixmill shows what Pillow cannot open."""
    if content[4:8] == b"ftyp" or content.startswith((b"RIFF", b"YUV4", b"\x93NUMPY")):
        return np.asarray(opened(written(frames_in(content)[0], "bmp", "rgb24")), int)
    return shown(opened(content))


@pytest.mark.parametrize("kind", ["jpg", "webp", "bmp", "gif", "tif", "avi"])
@pytest.mark.parametrize("transfer", ["pq", "hlg"])
def test_hdr_is_tone_mapped_for_a_file_without_tags(kind, transfer):
    hdr = convert(Frame.wrap(RED // 2), "yuv420p10le", transfer=transfer, backend="numpy")
    expected = as_rgba(hdr, transfer="bt709")[..., :3] if kind == "avi" else RED // 2  # video has its own curve
    assert abs(in_srgb(written(hdr, kind)) - expected).max() <= 4


def test_hdr_stays_where_it_is_asked_for_or_the_file_is_for_data(tmp_path):
    hdr = Frame.wrap(RED, transfer="pq", primaries="bt2020")
    (lut := tmp_path / "same.cube").write_text("LUT_1D_SIZE 2\n0 0 0\n1 1 1\n")
    for kind, options in ("bmp", {"transfer": "pq"}), ("bmp", {"lut": lut}), ("npy", {}):
        with pytest.warns(UserWarning, match="cannot store transfer pq .* or primaries bt2020"):
            assert np.array_equal(frame_in(written(hdr, kind, **options)), RED)


@pytest.mark.parametrize("kind", ["png", "jpg", "webp", "tif", "avif", "heic", "bmp", "gif", "mp4", "y4m", "npy"])
@pytest.mark.parametrize("name", ["DISPLAY_P3", "ADOBE_RGB", "GREY_1_5"])
def test_a_profile_is_passed_on_or_applied(kind, name):
    profile = getattr(profiles, name)
    image = tagged(RED[..., 1] if name == "GREY_1_5" else RED, profile)
    content = written(image, kind)
    can_carry = kind in ("png", "jpg", "tif", "avif", "heic") or (kind == "webp" and image.mode == "RGB")
    assert metadata_of(frames_in(content)[0]).icc_profile == (profile if can_carry else None)
    assert abs(in_srgb(content) - shown(image)).max() <= 5


@pytest.mark.parametrize("name", ["DISPLAY_P3", "ADOBE_RGB"])
def test_asking_for_srgb_converts_from_the_profile(name):
    image = tagged(RED, getattr(profiles, name))
    result = opened(written(image, "png", **SRGB))
    assert (abs(shown(image) - result).max() <= 1, "icc_profile" in result.info) == (True, False)


def test_wide_colours_become_srgb_unless_they_are_asked_for():
    wide, expected = Frame.wrap(RED, primaries="display-p3"), shown(tagged(RED, profiles.DISPLAY_P3))
    assert abs(expected - opened(written(wide, "jpg"))).max() <= 2
    for content in written(wide, "jpg", primaries="display-p3"), written(wide, "tif"):
        assert abs(RED.astype(int) - opened(content)).max() <= 2
        assert abs(expected - shown(opened(content))).max() <= 2


@pytest.mark.parametrize(
    ("kind", "format"), [("jpg", None), ("jpg", "gray"), ("bmp", None), ("mp4", None), ("mp4", "yuv420p")]
)
def test_hidden_colours_never_show(kind, format):
    clear = np.dstack([noise(16, 16, 3), np.zeros((16, 16), np.uint8)])
    assert in_srgb(written(clear, kind, format)).min() >= 253
    assert in_srgb(written(clear, kind, format, background="black")).max() <= 2


def test_asking_for_no_alpha_where_there_could_be_some_drops_it():
    assert np.array_equal(frame_in(written(picture := noise(4, 4, 4), "png", "rgb24")), picture[..., :3])


@pytest.mark.parametrize(
    ("kind", "options", "size"),
    [
        ("jpg", {}, (32, 16)),
        ("gif", {"rotate": 90, "fit": "cover"}, (16, 32)),
        ("bmp", {"crop": (0, 0, 4, 16)}, (8, 16)),
        ("jpg", {"size": (20, -1)}, (20, 10)),
        ("png", {}, (16, 16)),
    ],
)
def test_pixels_become_square_where_no_aspect_is_stored(kind, options, size):
    wide = with_metadata(Frame.wrap(RED), Metadata(aspect=Fraction(2)))
    assert opened(written(wide, kind, **options)).size == size


def mask(kind="PNG", **options):
    """Two of its classes have the same colour."""
    image = Image.fromarray(LABELS)
    image.putpalette([0, 0, 0, 9, 9, 9] + [200, 30, 40] * 254)
    return frame_in(by_pillow(image, kind, optimize=False, **options))


@pytest.mark.parametrize("source", ["PNG", "TIFF", "GIF", "BMP"])
@pytest.mark.parametrize("kind", ["png", "tif", "gif", "bmp"])
def test_a_mask_keeps_its_indices_under_the_point_filter(source, kind):
    frame = mask(source)
    result = opened(written(frame, kind, size=(8, 8), filter="point", flip="horizontal"))
    assert (frame.spec.format, np.asarray(result).tolist()) == ("rgb24", LABELS[::2, ::-2].tolist())
    assert np.array_equal(result.convert("RGB"), np.asarray(frame)[::2, ::-2])


@pytest.mark.parametrize("kind", ["png", "gif"])
def test_a_mask_keeps_its_clear_class(kind):
    result = opened(written(mask(transparency=7), kind, filter="point"))
    assert np.array_equal(result, LABELS)
    assert np.array_equal(result.convert("RGBA").getchannel("A"), 255 * (LABELS != 7))


def test_a_clear_class_is_white_in_a_palette_without_alpha():
    with pytest.warns(UserWarning, match="palette's transparency"):
        result = opened(written(mask(transparency=7), "tif", filter="point"))
    assert (result.getpixel((0, 15)), result.convert("RGB").getpixel((0, 15))) == (7, (255, 255, 255))


def test_indices_are_dropped_once_colours_are_mixed_or_changed():
    assert opened(written(mask(), "png", size=(8, 8))).mode == "RGB"
    assert opened(written(mask(), "png", "gray", filter="point")).mode == "L"
    (painted := mask()).planes[0][0, 0] = 1, 2, 3
    assert opened(written(painted, "png", filter="point")).getpixel((0, 0)) == (1, 2, 3)


def test_masks_and_other_frames_in_one_gif():
    frames = [mask(), Frame.wrap(RED), mask()]
    found = frames_in(written(frames, "gif", size=(8, 8), filter="point"))
    assert np.array_equal([as_rgba(frame) for frame in found], [as_rgba(frame)[::2, ::2] for frame in frames])


def test_files_are_pictures_to_write(tmp_path):
    (exif := Image.Exif())[0x112] = 3
    Image.fromarray(LABELS).save(path := tmp_path / "a.png", exif=exif)
    assert np.array_equal(frame_in(written(path, "bmp")), LABELS[::-1, ::-1])
    assert len(frames_in(written([path, str(path)], "gif"))) == 2


@pytest.mark.parametrize("extension", ["png", "jpg"])
def test_upright_false_ignores_the_orientation(command, extension):
    exif, name = Image.Exif(), f"in.{extension}"
    exif[274] = 6
    Image.fromarray(noise(16, 32, 3)).save(name, exif=exif)
    for flags, options in ([], {}), (["--no-upright"], {"upright": False}):
        write("ours.png", name, crop=(1, 2, 12, 8), **options)
        assert command("convert", name, "theirs.png", "--force", "--crop", "1,2,12,8", *flags).status == 0
        for output in "ours.png", "theirs.png":
            assert np.array_equal(convert(output), convert(name, crop=(1, 2, 12, 8), **options))


@pytest.mark.parametrize(
    ("name", "options", "size"),
    [
        ("a.y4m", {"size": (25, 25), "fit": "inside"}, (25, 15)),
        ("a.mp4", {"size": (25, 25), "fit": "inside"}, (24, 14)),
        ("a.mp4", {"size": (25, 25), "fit": "outside"}, (42, 26)),
        ("a.y4m", {"size": (99, 99), "fit": "inside", "enlarge": False}, (50, 30)),
        ("a.y4m", {"size": (20, 20), "fit": "outside", "center_crop": (16, 16)}, (16, 16)),
        ("a.y4m", {"size": (40, 40), "fit": "contain", "anchor": "top-left", "pad": 114}, (40, 40)),
    ],
)
def test_a_stream_whose_size_changes_keeps_the_first_result_size(tmp_path, name, options, size):
    pictures = np.full((30, 50), 200, np.uint8), np.full((60, 30), 200, np.uint8)
    write(tmp_path / name, pictures, backend="numpy", **options)
    frames = list(read(tmp_path / name))
    assert [(frame.spec.width, frame.spec.height) for frame in frames] == [size] * 2
    # The tall picture keeps its shape: it gets bars where it must be seen whole, and is cut where it must fill.
    right_edge = convert(frames[1], "gray", backend="numpy").planes[0][size[1] // 2, -1]
    assert abs(int(right_edge) - {"inside": 0, "contain": 114, "outside": 200}[options["fit"]]) < 8
