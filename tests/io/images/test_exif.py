"""EXIF and XMP are kept on request, and then hold nothing that is untrue of the new picture."""

import struct
from io import BytesIO
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from PIL.ExifTags import GPS, IFD, Base

from pixmill import convert
from pixmill.io.formats.images.exif import orientation, updated_exif

from support import profiles
from support.frames import metadata_of
from support.images import by_pillow, frame_in, opened, quarters, written

DATE, THUMBNAIL = "2020:01:02 03:04:05", b"\xff\xd8\xff a thumbnail"
XMP = b"""<x:xmpmeta xmlns:x="x" xmlns:tiff="t" xmlns:exif="e" xmlns:xmp="p" xmlns:dc="d"><x:Description
 tiff:Orientation="6" tiff:Make='Maker' exif:PixelXDimension='96'><tiff:ImageWidth>96</tiff:ImageWidth>
<xmp:Thumbnails><x:li>AAAA</x:li></xmp:Thumbnails><dc:title>Title</dc:title></x:Description></x:xmpmeta>"""


def camera_exif(byte_order="<", note=b"a lens's name", index="R98"):
    exif = Image.Exif()
    exif.endian = byte_order
    exif.update({Base.Orientation: 6, Base.DateTime: DATE, IFD.GPSInfo: {GPS.GPSAltitude: 12.5}})
    exif[IFD.Exif] = {Base.ExifImageWidth: 96, Base.ExifImageHeight: 64, Base.MakerNote: note, IFD.Interop: {1: index}}
    block = bytearray(exif.tobytes()[6:])
    struct.pack_into(byte_order + "I", block, 10 + 12 * len(exif), len(block))  # the link to a second directory
    block += struct.pack(
        byte_order + "H" + 2 * "HHII" + "I", 2, 513, 4, 1, len(block) + 30, 514, 4, 1, len(THUMBNAIL), 0
    )
    return b"Exif\0\0" + block + THUMBNAIL


def photo(**options):
    return by_pillow(quarters(), "JPEG", exif=camera_exif(**options), xmp=XMP)


def check(exif_bytes, xmp):
    (exif := Image.Exif()).load(exif_bytes)
    own = exif.get_ifd(IFD.Exif)
    assert (exif.get(Base.Orientation, 1), exif[Base.DateTime]) == (1, DATE)
    assert (own[Base.ExifImageWidth], own[Base.ExifImageHeight], own[Base.MakerNote]) == (32, 48, b"a lens's name")
    assert (exif.get_ifd(IFD.GPSInfo)[GPS.GPSAltitude], exif.get_ifd(IFD.IFD1)) == (12.5, {})
    (description,) = ElementTree.fromstring(xmp)
    assert (description.attrib, [child.text for child in description]) == ({"{t}Make": "Maker"}, ["Title"])


@pytest.mark.parametrize("kind", ["jpg", "png", "webp", "avif", "heic", "jxl"])
@pytest.mark.parametrize("byte_order", "<>")
def test_what_is_kept_is_brought_up_to_date(kind, byte_order):
    content = written(photo(byte_order=byte_order), kind, size=(32, 48), metadata="keep")
    frame = frame_in(content)
    assert (np.shape(frame), THUMBNAIL in content) == ((48, 32, 3), False)
    check(metadata_of(frame).exif, metadata_of(frame).xmp)
    if kind not in ("heic", "jxl"):
        check(opened(content).info["exif"], opened(content).info["xmp"])


@pytest.mark.parametrize("kind", ["jpg", "png", "webp", "avif", "heic", "jxl", "tif"])
@pytest.mark.parametrize("metadata", [None, "strip"])
def test_nothing_is_kept_unless_it_is_asked_for(kind, metadata):
    content = written(photo(), kind, metadata=metadata)
    assert (DATE.encode() in content, b"Title" in content) == (False, False)


def test_a_preview_in_the_makers_notes_is_removed():
    assert b"preview" not in written(photo(note=b"\xff\xd8\xff preview"), "jpg", metadata="keep")


def test_a_tiffs_tags_become_exif():
    (exif := Image.Exif()).load(camera_exif())
    exif[700] = XMP
    found = opened(written(by_pillow(quarters(), "TIFF", exif=exif), "jpg", size=(32, 48), metadata="keep")).info
    check(found["exif"], found["xmp"])


@pytest.mark.parametrize(("kind", "lost"), [("tif", "this EXIF$"), ("bmp", "this EXIF or this XMP")])
def test_what_cannot_be_kept_is_named(kind, lost):
    with pytest.warns(UserWarning, match=f"cannot store {lost}"):
        assert (b"Title" in written(photo(), kind, metadata="keep")) == (kind == "tif")


def test_xmp_that_is_too_long_for_a_jpeg_is_named():
    source = by_pillow(quarters(), "WEBP", xmp=XMP + bytes(70_000))
    with pytest.warns(UserWarning, match="JPEG cannot store this XMP"):
        assert "xmp" not in opened(written(source, "jpg", metadata="keep")).info


@given(st.dictionaries(st.integers(6, 200), st.integers(0, 255), max_size=6), st.integers(0, 300))
def test_damaged_exif_is_updated_or_left_out(changes, length):
    damaged = bytes(changes.get(index, byte) for index, byte in enumerate(camera_exif()[:length]))
    assert len(updated := updated_exif(damaged, (32, 48)) or b"") <= len(damaged) + 16
    assert orientation(updated) == 1


def test_a_cameras_mark_for_adobe_rgb_becomes_that_profile():
    assert metadata_of(frame_in(photo())).icc_profile is None
    as_stored = np.asarray(frame_in(content := photo(index="R03")))
    found = convert(BytesIO(content), transfer="srgb", primaries="bt709", backend="numpy")
    assert abs(profiles.shown(profiles.tagged(as_stored, profiles.ADOBE_RGB)) - found).max() <= 1
