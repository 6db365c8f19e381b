"""Finds the pictures of a TIFF file among its pages."""

import struct
from collections.abc import Iterator
from functools import cache
from io import BytesIO
from typing import Any

import numpy as np
import tifffile

from pixmill.io.formats.images.guards import Unsupported, logging_suppressed
from pixmill.io.formats.images.tiff.decoding import (
    check_page,
    decode_with_pillow,
    is_for_pillow,
    slice_count,
    stored_samples,
)
from pixmill.io.formats.images.tiff.photometric import check_photometric, page_raster
from pixmill.io.sources import Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster

_RAW = (tifffile.PHOTOMETRIC.CFA, tifffile.PHOTOMETRIC.LINEAR_RAW)


def read(input: Input, hints: Hints) -> Source:
    content = input.read_rest()
    with logging_suppressed():
        file = tifffile.TiffFile(BytesIO(content), is_lsm=False, is_ndpi=False, is_scanimage=False)
        pages = _pictures(file, content)
        for page in pages:
            check_photometric(page)
            check_page(page, len(content))
    return Source("TIFF image", _frames(pages, content), sum(map(slice_count, pages)))


def _pictures(file: Any, content: bytes) -> list[Any]:
    """List the pages that are not previews or masks of others."""
    pages = [file.pages[index] for index in range(len(file.pages))]
    if not pages:
        raise EOFError("it has no page")
    last, layout = pages[-1].offset, file.tiff
    (tags,) = struct.unpack_from(layout.tagnoformat, content, last)
    link = content[last + layout.tagnosize + tags * layout.tagsize :][: layout.offsetsize]
    if any(link) and int.from_bytes(link, "little" if file.byteorder == "<" else "big") not in {
        p.offset for p in pages
    }:
        raise EOFError(f"page {len(pages) + 1} is missing")
    if pages[0].is_reduced and pages[0].subifds:  # a thumbnail, with the picture itself in a directory below it
        pages[1:1] = [below.aspage() for below in pages[0].pages]
    if "DNGVersion" in pages[0].tags or content[8:10] == b"CR" or any(page.photometric in _RAW for page in pages):
        raise Unsupported("a camera's raw samples")
    return [page for page in pages if not (page.is_reduced or page.is_mask)] or pages[:1]


def _frames(pages: list[Any], content: bytes) -> Iterator[Raster]:
    @cache
    def extent(dtype: np.dtype[Any]) -> tuple[int, int]:
        """Find the least and the greatest sample of a type in all pages, so that they are scaled alike."""
        arrays = (each for page in pages if page.dtype == dtype for each in stored_samples(page, content))
        lows, highs = zip(*((int(array.min()), int(array.max())) for array in arrays), strict=True)
        return min(lows), max(highs)

    for page in pages:
        if is_for_pillow(page):
            yield decode_with_pillow(page, content)
        else:
            yield from (_described(page_raster(page, each, extent), page) for each in stored_samples(page, content))


def _described(raster: Raster, page: Any) -> Raster:
    turn, profile = page.tags.valueof("Orientation"), page.iccprofile
    is_applied = page.photometric in (tifffile.PHOTOMETRIC.SEPARATED, tifffile.PHOTOMETRIC.CIELAB)
    metadata = Metadata(
        orientation=int(turn) if turn in range(1, 9) else 1,
        icc_profile=profile if isinstance(profile, bytes) and not is_applied else None,
        indexed=raster.metadata.indexed,
    )
    return raster.with_metadata(metadata)
