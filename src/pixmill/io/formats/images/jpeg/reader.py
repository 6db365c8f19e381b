"""Reads the first picture of a JPEG. Further ones in a camera's file are previews, gain maps and depth maps."""

import sys
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
from PIL import Image

from pixmill.interop.objects import source_raster
from pixmill.interop.pillow import decoded_raster
from pixmill.io.formats.images.exif import orientation, says_adobe_rgb
from pixmill.io.formats.images.guards import check_size
from pixmill.io.formats.images.jpeg.markers import EOI, Markers, parse_markers
from pixmill.io.formats.images.jpeg.planes import decode_planes
from pixmill.io.sources import Demand, Header, Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.metadata import NO_METADATA, Metadata, ReducedDecode
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec, resized

_PIXELS_PER_BYTE = 1024  # with Huffman codes, a block takes at least a bit
_USUAL_HEADER_BYTES = 1 << 13, 1 << 17  # without metadata, and with that of a camera
_REDUCTIONS = 8, 4, 2
_LEFT_TO_FILTER = 2  # the least factor that a reduced picture is still shrunk by, to hide the decoder's box filter
_USUAL_STEP_RATIO = 1.5  # in a photo, the differences between neighbouring lines rarely grow by more
_MODES = {1: "L", 3: "RGB", 4: "CMYK"}  # Pillow's, by the number of components
_GREY, _RGB = Spec("gray", 1, 1), Spec("rgb24", 1, 1)


def read(input: Input, hints: Hints) -> Source:
    markers, header = _read_header(input)
    check_size(markers.width, markers.height, input.size or 0, None if markers.is_arithmetic else _PIXELS_PER_BYTE)
    frames = _whole(input, markers, header)
    return Source("JPEG image", frames, 1, header=header, reduced=partial(_reduced, input, markers, header))


def _read_header(input: Input) -> tuple[Markers, Header]:
    """Read no more of the file than its header needs."""
    for count in _USUAL_HEADER_BYTES:
        try:
            return _parse_short_header(input.source.read(0, count))
        except EOFError:
            continue
    return _parse_header(input.source.read(0, input.size or 0))


def _parse_header(head: bytes) -> tuple[Markers, Header]:
    markers = parse_markers(head)
    spec = resized(_GREY if len(markers.sampling) == 1 else _RGB, markers.width, markers.height)
    return markers, Header(spec, _metadata(markers) if markers.has_metadata else NO_METADATA)


def _metadata(markers: Markers) -> Metadata:
    mode, exif, xmp = _MODES[len(markers.sampling)], markers.exif, markers.xmp
    profile = None if mode == "CMYK" else markers.icc_profile  # inks are converted to sRGB
    if exif and not profile and mode == "RGB" and says_adobe_rgb(exif):
        from pixmill.interop.icc_profiles import adobe_rgb_profile

        profile = adobe_rgb_profile()
    return Metadata(orientation=orientation(exif, xmp), icc_profile=profile, exif=exif, xmp=xmp)


_parse_short_header = lru_cache(maxsize=8)(_parse_header)  # a loader asks for a file's size, and then converts it


def _whole(input: Input, markers: Markers, header: Header) -> Iterator[Raster]:
    image = _decode_image(markers, memoryview(input.read_rest())[markers.scan :], markers.height, 1)
    yield decoded_raster(image).with_metadata(header.metadata)


def _reduced(input: Input, markers: Markers, header: Header, demand: Demand) -> Iterator[Raster]:
    """Decode as little as meets `demand`. Huffman codes must be read from the start, so only the bottom is left out."""
    content, reduction, raster = input.read_rest(), _reduction(markers, demand), None
    end = content.rfind(EOI, markers.scan)  # a file without one may be cut off, which only decoding it all will show
    scans = memoryview(content)[markers.scan : None if end < 0 else end + len(EOI)]
    if reduction == 1 and demand.takes_ycbcr and end >= 0:
        raster = decode_planes(markers, scans, _rows_to_decode(markers, demand.bottom))
    if raster is None:
        bottom = demand.bottom + 2 * reduction if end >= 0 else markers.height  # libjpeg interpolates chroma from below
        raster, _ = source_raster(_decode_image(markers, scans, _rows_to_decode(markers, bottom), reduction), None)
    reduced = ReducedDecode(header.spec.format, markers.width, markers.height, reduction)
    yield raster.with_metadata(header.metadata, reduced=reduced)


def _rows_to_decode(markers: Markers, bottom: int) -> int:
    return min(bottom + -bottom % markers.mcu_size[1], markers.height)


def _reduction(markers: Markers, demand: Demand) -> int:
    """Choose the factor by which the inverse DCT shrinks the picture."""
    if markers.is_lossless or demand.shrink < _LEFT_TO_FILTER * _REDUCTIONS[-1]:  # lossless coding has no DCT
        return 1
    return next((each for each in _REDUCTIONS if _can_reduce(markers, demand, each)), 1)


def _can_reduce(markers: Markers, demand: Demand, reduction: int) -> bool:
    """Whether the result keeps its detail, in chroma too, and shows nothing of the last blocks' padding."""
    mcu_width, mcu_height = markers.mcu_size
    axes = (markers.width, demand.right), (markers.height, demand.bottom)
    for factors in markers.sampling:
        # The pixels that a decoded sample spans. libjpeg reduces a subsampled component less, but both axes alike.
        across, down = mcu_width // 8 // (factors >> 4), mcu_height // 8 // (factors & 15)
        spared = min(across & -across, down & -down, reduction)
        for subsampling, (side, needed) in zip((across, down), axes, strict=True):
            span = subsampling * reduction // spared
            shows_padding = span > reduction and side % span and needed > side - side % span - span
            if span > demand.shrink or shows_padding:
                return False
    return demand.shrink >= _LEFT_TO_FILTER * reduction and min(markers.width, markers.height) > 2 * reduction


def _decode_image(markers: Markers, scans: memoryview, rows: int, reduction: int) -> Image.Image:
    """Decode the first `rows` rows with Pillow's libjpeg, at one over `reduction` of their size."""
    mode, stream = _MODES[len(markers.sampling)], markers.stream(scans, rows)
    if getattr(sys.modules.get("PIL.ImageFile"), "LOAD_TRUNCATED_IMAGES", False):
        stream += EOI
    width, height = -(-markers.width // reduction), -(-rows // reduction)
    image = Image.new(mode, (width, height), None)
    image.frombytes(stream, "jpeg", "CMYK;I" if mode == "CMYK" else mode, markers.colour_space, reduction, 0)
    image.info["icc_profile"] = markers.icc_profile
    if markers.width % reduction:
        _hide_padding(image, lambda back: (width - 1 - back, 0, width - back, height))
    if rows % reduction:
        _hide_padding(image, lambda back: (0, height - 1 - back, width, height - back))
    return image


def _hide_padding(image: Image.Image, box: Callable[[int], tuple[int, int, int, int]]) -> None:
    """Replace the last column or row, which is an average with the blocks' padding, if that makes it stand out.

    Most encoders pad with the edge's own pixels, which is better than a copy. `box` counts lines back from the last.
    """
    lines = [image.crop(box(back)) for back in range(3)]
    last_step, step_before = abs(np.diff(np.array(lines, np.int16), axis=0)).reshape(2, -1).mean(1)
    if last_step > _USUAL_STEP_RATIO * step_before + 1:
        image.paste(lines[1], box(0))
