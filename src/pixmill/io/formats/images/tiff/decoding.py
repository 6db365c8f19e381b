"""Decodes the samples of a TIFF page, with tifffile or with Pillow's libtiff."""

import json
import math
import struct
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from typing import Any, BinaryIO, cast

import numpy as np
import PIL
from PIL.TiffImagePlugin import TiffImageFile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TIFF

from pixmill.extras import require
from pixmill.io.formats.images.guards import DEFLATE_RATIO, Unsupported, check_size, logging_suppressed
from pixmill.io.formats.images.tiff.file import FileView, TiffBytes
from pixmill.model.arrays import Array

_DEFLATE = (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE)
_FAX = (2, 3, 4, 32771)  # tifffile has changed its names for these
_BEST_IN_LIBTIFF = (*_FAX, COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.THUNDERSCAN)
_LOSSLESS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.LZMA, *_DEFLATE)
_IN_LIBTIFF = _BEST_IN_LIBTIFF + _LOSSLESS + (COMPRESSION.ZSTD,) * (int(PIL.__version__.partition(".")[0]) >= 12)
# The kinds of page that Pillow can decode.
_OF_ONE_CHANNEL = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.PALETTE, PHOTOMETRIC.YCBCR)
_OF_SEVERAL_CHANNELS = ((PHOTOMETRIC.RGB, 3), (PHOTOMETRIC.RGB, 4), (PHOTOMETRIC.SEPARATED, 4), (PHOTOMETRIC.YCBCR, 3))
_WIDE_SAMPLES = (("f", 32), ("i", 16), ("i", 32))
# The highest compression ratio that each coding can reach.
_RATIOS = {COMPRESSION.NONE: 1, COMPRESSION.PACKBITS: 64, COMPRESSION.LZW: 4096}
_RATIOS |= dict.fromkeys(_DEFLATE, DEFLATE_RATIO)
_MAX_CHANNELS = 4


def slice_count(page: Any) -> int:
    """Count a page's pictures: the slices of a volume, or of a stack that has one directory for them all.

    ImageJ writes stacks of over 4 GB so, and MetaMorph all of its stacks.
    """
    if len(page.parent.pages) == 1 and page.imagedepth == 1 and page.is_final:
        if page.is_imagej:
            return max(int(page.parent.imagej_metadata.get("images", 1)), 1)
        if page.is_stk:
            return max(int(page.tags["UIC2tag"].count), 1)
        if page.is_shaped and '"truncated": true' in page.description:  # by tifffile
            return max(int(math.prod(json.loads(page.description)["shape"]) // page.size), 1)
    return int(page.imagedepth)


def check_page(page: Any, length: int) -> None:
    """Refuse a page that is too large or lacks data. tifffile would make it black, and libtiff would print errors."""
    starts, sizes = page.dataoffsets, page.databytecounts
    if any(start + size > length for start, size in zip(starts, sizes, strict=False)):
        raise EOFError("its samples reach past its end")
    if (slices := slice_count(page)) > page.imagedepth and starts[0] + slices * page.nbytes > length:
        raise EOFError(f"it lacks some of its {slices} slices")
    bits = sum(depth) if isinstance(depth := page.bitspersample, tuple) else depth * page.samplesperpixel
    is_sparse = (0, 0) in zip(starts, sizes, strict=False)  # such a part is blank
    ratio = None if is_sparse or page.photometric == PHOTOMETRIC.YCBCR else _RATIOS.get(page.compression)
    check_size(page.imagewidth, page.imagelength, length, ratio and 8 * ratio / (bits * page.imagedepth))
    layers = page.imagedepth * max(page.samplesperpixel // _MAX_CHANNELS, 1)
    check_size(page.imagewidth, page.imagelength, length // layers)
    if page.is_tiled:
        check_size(page.tilewidth, page.tilelength, length // (layers * page.tiledepth))
    if page.compression == COMPRESSION.OJPEG or page.is_contiguous:
        return
    has_half_an_entry = any(bool(start) != bool(size) for start, size in zip(starts, sizes, strict=False))
    if min(len(starts), len(sizes)) < math.prod(page.chunked) or has_half_an_entry:
        raise EOFError("some of its samples are missing")


def is_plain_ycbcr(page: Any) -> bool:
    return (page.photometric, page.samplesperpixel, page.compression) == (PHOTOMETRIC.YCBCR, 3, COMPRESSION.NONE)


def is_for_pillow(page: Any) -> bool:
    """Whether Pillow decodes a page, because it does so better or because imagecodecs is missing."""
    if is_plain_ycbcr(page):  # which Pillow would not show to libtiff
        return False
    is_premultiplied_rgb = page.photometric == PHOTOMETRIC.RGB and page.extrasamples == (EXTRASAMPLE.ASSOCALPHA,)
    is_better = page.compression in _BEST_IN_LIBTIFF or page.photometric == PHOTOMETRIC.YCBCR or is_premultiplied_rgb
    return (is_better or _lacks_codecs(page)) and _suits_pillow(page) and page.dtype.kind != "i"


def _suits_pillow(page: Any) -> bool:
    """Whether Pillow keeps all of a page's bits and knows what they mean."""
    file, photometric = page.parent, page.photometric
    kind, bits, channels = page.dtype.kind, page.bitspersample, page.samplesperpixel
    if page.compression not in _IN_LIBTIFF or slice_count(page) > 1 or (file.is_bigtiff and file.byteorder == ">"):
        return False
    if channels == 1 and kind in "bu" and bits in (1, 2, 4, 8):
        return photometric in _OF_ONE_CHANNEL
    if channels == 1:
        is_plain = (kind, bits) == ("u", 16) or (file.byteorder == "<" and (kind, bits) in _WIDE_SAMPLES)
        return is_plain and photometric == PHOTOMETRIC.MINISBLACK
    if (kind, bits) != ("u", 8) or (page.planarconfig != PLANARCONFIG.CONTIG and page.extrasamples):
        return False
    is_grey_with_alpha = photometric == PHOTOMETRIC.MINISBLACK and page.extrasamples == (EXTRASAMPLE.UNASSALPHA,)
    return is_grey_with_alpha or (photometric, channels) in _OF_SEVERAL_CHANNELS


def _lacks_codecs(page: Any) -> bool:
    return _needs_codecs(page) and not _has_codecs()


def _needs_codecs(page: Any) -> bool:
    is_plain = page.compression in (COMPRESSION.NONE, *_DEFLATE) and page.predictor in (1, 2)
    return not (is_plain and page.bitspersample in (1, 8, 16, 32, 64) and page.fillorder == 1)


@cache
def _has_codecs() -> bool:
    return find_spec("imagecodecs") is not None


def pillow_page(page: Any, file: TiffBytes) -> TiffImageFile:
    """Open a page as if it were the first, since Pillow would fail on an earlier one that it does not know."""
    layout = page.parent.tiff
    link = struct.pack(layout.offsetformat, page.offset)
    return TiffImageFile(cast(BinaryIO, FileView(file, file.read_at(0, len(link)) + link)))


def stored_samples(page: Any, file: TiffBytes) -> Iterable[Array]:
    """Decode a page's slices, each with the axes row, column and channel."""
    if (slices := slice_count(page)) > page.imagedepth:
        dtype = page.dtype.newbyteorder(page.parent.byteorder)
        stack = (file.read_at(page.dataoffsets[0] + index * page.nbytes, page.nbytes) for index in range(slices))
        return (_interleaved(np.frombuffer(each, dtype).astype(page.dtype).reshape(page.shaped))[0] for each in stack)
    if _lacks_codecs(page) and _suits_pillow(page) and page.tags.valueof("Orientation", 1) == 1:
        return np.asarray(pillow_page(page, file)).astype(page.dtype)[None, ..., None]  # signed samples
    if _needs_codecs(page) and page.compression != COMPRESSION.PACKBITS:
        require("imagecodecs", f"reading {page.bitspersample}-bit samples with compression {name_of(page.compression)}")
    if page.compression not in TIFF.DECOMPRESSORS:
        raise Unsupported(f"the compression {name_of(page.compression)}")
    with logging_suppressed():
        return _interleaved(page.asarray(squeeze=False))


def _interleaved(samples: Array) -> Array:
    """Move tifffile's first axis, of separate planes, to the channels."""
    planes = np.moveaxis(samples, 0, -1)
    return np.asarray(planes.reshape(*planes.shape[:3], -1))


def name_of(code: Any) -> str:
    return str(getattr(code, "name", code))
