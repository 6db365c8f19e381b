"""Finds the pictures of a TIFF file among its pages."""

import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any, BinaryIO, cast

import numpy as np
import tifffile
from PIL import Image
from PIL.ExifTags import Base

from pixmill.interop.pillow import decoded_raster, decoded_spec
from pixmill.io.formats.images.guards import Unsupported, logging_suppressed
from pixmill.io.formats.images.tiff.decoding import (
    check_page,
    is_for_pillow,
    pillow_page,
    slice_count,
    stored_samples,
)
from pixmill.io.formats.images.tiff.file import FileView, TiffBytes
from pixmill.io.formats.images.tiff.photometric import check_photometric, page_raster
from pixmill.io.sources import Header, Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster
from pixmill.model.spec import resized

_RAW = (tifffile.PHOTOMETRIC.CFA, tifffile.PHOTOMETRIC.LINEAR_RAW)
_CAMERA_TAGS = (Base.ExifOffset, Base.GPSInfo)
_DESCRIPTIVE_TAGS = (Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright)


def read(input: Input, hints: Hints) -> Source:
    file = TiffBytes(input.source)
    with logging_suppressed():
        tiff = tifffile.TiffFile(cast(BinaryIO, FileView(file)), is_lsm=False, is_ndpi=False, is_scanimage=False)
        pages = _pictures(tiff, file)
        for page in pages:
            check_photometric(page)
            check_page(page, file.length)
    first, count = pages[0], sum(map(slice_count, pages))
    guesses = ("format",) if first.dtype.kind in "iu" and first.bitspersample == 32 else ()  # the values decide
    return Source("TIFF image", _frames(pages, file), count, guesses, header=_header(first, file))


def _header(page: Any, file: TiffBytes) -> Header:
    """Describe a page by turning one blank pixel of it into a picture, unless Pillow is to decode it."""
    if is_for_pillow(page):
        return Header(decoded_spec(pillow_page(page, file)), _metadata(page, file))
    pixel = page_raster(page, np.zeros((1, 1, page.samplesperpixel), page.dtype), lambda _: (0, 1 << 31))
    return Header(resized(pixel.spec, page.imagewidth, page.imagelength), _metadata(page, file))


def _pictures(tiff: Any, file: TiffBytes) -> list[Any]:
    """List the pages that are not previews or masks of others."""
    pages, layout = [tiff.pages[index] for index in range(len(tiff.pages))], tiff.tiff
    if not pages:
        raise EOFError("it has no page")
    (tags,) = struct.unpack(layout.tagnoformat, file.read_at(pages[-1].offset, layout.tagnosize))
    link = file.read_at(pages[-1].offset + layout.tagnosize + tags * layout.tagsize, layout.offsetsize)
    following = int.from_bytes(link, "little" if tiff.byteorder == "<" else "big")
    if following and following not in {page.offset for page in pages}:
        raise EOFError(f"page {len(pages) + 1} is missing")
    if pages[0].is_reduced and pages[0].subifds:  # a thumbnail, with the picture itself in a directory below it
        pages[1:1] = [below.aspage() for below in pages[0].pages]
    if "DNGVersion" in pages[0].tags or file.read_at(8, 2) == b"CR" or any(page.photometric in _RAW for page in pages):
        raise Unsupported("a camera's raw samples")
    return [page for page in pages if not (page.is_reduced or page.is_mask)] or pages[:1]


def _frames(pages: list[Any], file: TiffBytes) -> Iterator[Raster]:
    @cache
    def extent(dtype: np.dtype[Any]) -> tuple[int, int]:
        """Find the least and the greatest sample of a type in all pages, so that they are scaled alike."""
        arrays = (each for page in pages if page.dtype == dtype for each in stored_samples(page, file))
        lows, highs = zip(*((int(array.min()), int(array.max())) for array in arrays), strict=True)
        return min(lows), max(highs)

    for page in pages:
        metadata = _metadata(page, file)
        if is_for_pillow(page):
            rasters: Iterable[Raster] = [decoded_raster(pillow_page(page, file))]
        else:
            rasters = (page_raster(page, samples, extent) for samples in stored_samples(page, file))
        yield from (raster.with_metadata(metadata, indexed=raster.metadata.indexed) for raster in rasters)


def _metadata(page: Any, file: TiffBytes) -> Metadata:
    orientation, profile, xmp = page.tags.valueof("Orientation"), page.iccprofile, page.tags.valueof("XMP")
    is_applied = page.photometric in (tifffile.PHOTOMETRIC.SEPARATED, tifffile.PHOTOMETRIC.CIELAB)
    return Metadata(
        orientation=int(orientation) if orientation in range(1, 9) and not is_for_pillow(page) else 1,  # it turns them
        icc_profile=profile if isinstance(profile, bytes) and not is_applied else None,
        exif=_exif(page, file) if any(int(tag) in page.tags for tag in (*_CAMERA_TAGS, *_DESCRIPTIVE_TAGS)) else None,
        xmp=xmp if isinstance(xmp, bytes) else None,
    )


def _exif(page: Any, file: TiffBytes) -> bytes | None:
    """Gather the tags that describe a page's content, and not its storage, into an EXIF block."""
    with suppress(Exception):  # Pillow raises all kinds over a damaged tag, which does the picture no harm
        exif, block = Image.Exif(), Image.Exif()
        exif.bigtiff, exif.endian = page.parent.is_bigtiff, page.parent.byteorder
        exif.load_from_fp(cast(BinaryIO, FileView(file)), page.offset)
        for tag in exif.keys() & {*_CAMERA_TAGS, *_DESCRIPTIVE_TAGS}:
            block[tag] = exif[tag] if tag in _DESCRIPTIVE_TAGS else exif.get_ifd(tag)
        block.get(Base.ExifOffset, {}).pop(Base.ExifInteroperabilityOffset, None)
        return block.tobytes()
    return None
