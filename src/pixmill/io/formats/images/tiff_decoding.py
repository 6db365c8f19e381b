"""The samples of a TIFF page. tifffile decodes them, but for the everyday pages that Pillow's libtiff suits better."""

import math
import struct
from functools import cache
from importlib.util import find_spec
from io import BytesIO
from typing import Any

import numpy as np
from PIL.TiffImagePlugin import TiffImageFile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TIFF

from pixmill.extras import require
from pixmill.interop.pillow import decoded_raster
from pixmill.io.formats.images.guards import DEFLATE_RATIO, Unsupported, check_claim
from pixmill.model.arrays import Array
from pixmill.model.raster import Raster

_DEFLATE = (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE)
_FAX = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4, 32771)
_BEST_IN_LIBTIFF = (*_FAX, COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.THUNDERSCAN)
_ALSO_IN_LIBTIFF = (
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.PACKBITS,
    COMPRESSION.LZMA,
    COMPRESSION.ZSTD,
    *_DEFLATE,
)
# The most that each can shrink anything.
_RATIOS = {COMPRESSION.NONE: 1, COMPRESSION.PACKBITS: 64, COMPRESSION.LZW: 4096} | dict.fromkeys(
    _DEFLATE, DEFLATE_RATIO
)
_MOST_CHANNELS = 4


def check_page(page: Any, length: int) -> None:
    """Before a decoder is asked: tifffile paints missing parts black, and libtiff prints its complaints."""
    starts, sizes = page.dataoffsets, page.databytecounts
    if any(start + size > length for start, size in zip(starts, sizes, strict=False)):
        raise EOFError("its samples reach past its end")
    bits = sum(depth) if isinstance(depth := page.bitspersample, tuple) else depth * page.samplesperpixel
    is_sparse = (0, 0) in zip(starts, sizes, strict=False)  # such a part is blank
    ratio = None if is_sparse or page.photometric == PHOTOMETRIC.YCBCR else _RATIOS.get(page.compression)
    check_claim(page.imagewidth, page.imagelength, length, ratio and 8 * ratio / (bits * page.imagedepth))
    layers = page.imagedepth * max(page.samplesperpixel // _MOST_CHANNELS, 1)
    check_claim(page.imagewidth, page.imagelength, length // layers)
    if page.is_tiled:
        check_claim(page.tilewidth, page.tilelength, length // (layers * page.tiledepth))
    if page.compression == COMPRESSION.OJPEG or page.is_contiguous:
        return
    if min(len(starts), len(sizes)) < math.prod(page.chunked) or any(
        bool(a) != bool(b) for a, b in zip(starts, sizes, strict=False)
    ):
        raise EOFError("some of its samples are missing")


def is_for_pillow(page: Any) -> bool:
    if page.photometric == PHOTOMETRIC.YCBCR:
        return page.bitspersample == 8 and _is_everyday(page)
    is_premultiplied_rgb = page.photometric == PHOTOMETRIC.RGB and page.extrasamples == (EXTRASAMPLE.ASSOCALPHA,)
    is_better = (
        page.compression in _BEST_IN_LIBTIFF or is_premultiplied_rgb or (_needs_codecs(page) and not _has_codecs())
    )
    return is_better and _is_everyday(page)


def _is_everyday(page: Any) -> bool:
    """Whether Pillow keeps all its bits and knows what they mean."""
    if page.compression not in _BEST_IN_LIBTIFF + _ALSO_IN_LIBTIFF or page.imagedepth > 1:
        return False
    if page.parent.is_bigtiff and page.parent.byteorder == ">":
        return False
    kind, bits, channels = page.dtype.kind, page.bitspersample, page.samplesperpixel
    if channels == 1 and kind in "bu" and bits in (1, 2, 4, 8):
        return page.photometric in (
            PHOTOMETRIC.MINISWHITE,
            PHOTOMETRIC.MINISBLACK,
            PHOTOMETRIC.PALETTE,
            PHOTOMETRIC.YCBCR,
        )
    if channels == 1:
        is_plain = (kind, bits) == ("u", 16) or (
            page.parent.byteorder == "<" and (kind, bits) in (("f", 32), ("i", 32))
        )
        return is_plain and page.photometric == PHOTOMETRIC.MINISBLACK
    if (kind, bits) != ("u", 8) or (page.planarconfig != PLANARCONFIG.CONTIG and page.extrasamples):
        return False
    if page.photometric == PHOTOMETRIC.MINISBLACK:
        return bool(page.extrasamples == (EXTRASAMPLE.UNASSALPHA,))
    return (page.photometric, channels) in (
        (PHOTOMETRIC.RGB, 3),
        (PHOTOMETRIC.RGB, 4),
        (PHOTOMETRIC.SEPARATED, 4),
        (PHOTOMETRIC.YCBCR, 3),
    )


def _needs_codecs(page: Any) -> bool:
    is_plain = page.compression in (COMPRESSION.NONE, *_DEFLATE) and page.predictor in (1, 2)
    return not (is_plain and page.bitspersample in (1, 8, 16, 32, 64) and page.fillorder == 1)


@cache
def _has_codecs() -> bool:
    return find_spec("imagecodecs") is not None


def by_pillow(page: Any, content: bytes) -> Raster:
    """Upright already."""
    layout = page.parent.tiff
    image = TiffImageFile(_starting_at(content, layout.offsetsize, struct.pack(layout.offsetformat, page.offset)))
    return decoded_raster(image)


def _starting_at(content: bytes, place: int, link: bytes) -> BytesIO:
    """Pillow would stumble over an earlier page that it does not know."""
    file = BytesIO(content)
    if content[place : place + len(link)] != link:
        file.seek(place)
        file.write(link)
        file.seek(0)
    return file


def stored_samples(page: Any) -> Array:
    """With the axes layer, row, column and channel."""
    if _needs_codecs(page) and page.compression != COMPRESSION.PACKBITS:
        require("imagecodecs", f"reading {page.bitspersample}-bit samples with compression {name_of(page.compression)}")
    if page.compression not in TIFF.DECOMPRESSORS:
        raise Unsupported(f"the compression {name_of(page.compression)}")
    planes = np.moveaxis(page.asarray(squeeze=False), 0, -1)
    return np.asarray(planes.reshape(*planes.shape[:3], -1))


def name_of(code: Any) -> str:
    return str(getattr(code, "name", code))
