"""A JPEG, decoded no further than one conversion needs.

For a much smaller result, Pillow decodes it at a fraction of its size. Otherwise FFmpeg's decoder, if it is at hand,
gives the YCbCr planes as they are stored, down to the last row that is shown.
"""

import re
from importlib import import_module
from typing import Any

from PIL.JpegImagePlugin import JpegImageFile

from pixmill.engine.framing import Placement, Presentation
from pixmill.engine.requests import Request
from pixmill.interop.objects import source_raster
from pixmill.interop.pillow import image_metadata
from pixmill.model.filters import POINT
from pixmill.model.formats.catalogue import Family, find_format
from pixmill.model.metadata import Draft
from pixmill.model.planes import Planes, carve
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec, format_of, resized

_REDUCTIONS = 8, 4, 2
_LEFT_TO_FILTER = 2  # the least factor, so that the decoder's own crude filter does not show
_BLOCK_ROWS = 16  # of the tallest unit that is coded at once

_RGB = Spec("rgb24", 1, 1)
# By how many luma samples there are to each of chroma, along both axes.
_PLANAR = {find_format(name).chroma: Spec(name, 1, 1) for name in ("yuvj444p", "yuvj422p", "yuvj420p", "yuvj440p")}

_SEGMENT = re.compile(b"\xff+([\xc0-\xfe])(..)", re.DOTALL)
_START_OF_IMAGE, _END_OF_IMAGE = b"\xff\xd8", b"\xff\xd9"
_FRAMES, _TABLES, _START_OF_SCAN = b"\xc0\xc1\xc2", b"\xc4\xdb\xdd", b"\xda"  # the frames that Huffman's codes hold


def draft(image: JpegImageFile, content: bytes, orientation: int, request: Request) -> Raster:
    width, height = image.size
    whole, recipe = resized(_RGB, width, height), request.recipe
    placement = request.placement(whole, Presentation(orientation))
    # A result that is to be exact, or made of single pixels, starts from the very pixels that `read` gives.
    is_exact = recipe.settings.bitexact or recipe.resizing.filter is POINT
    reduction = 1 if is_exact or recipe.resizing.colour.linear_light else _reduction(placement)
    raster, own_format = None, "gray" if image.mode == "L" else "rgb24"
    is_for_yuv = request.format is not None and find_format(request.format).family is Family.YUV
    if reduction == 1 and not is_exact and (placement.is_resized or is_for_yuv):
        raster = _stored_planes(image, content, placement.shown[1].pixels.stop)
    if raster is None:
        drafted = image.draft(None, (max(width // reduction, 1), max(height // reduction, 1)))
        reduction = round(width / drafted[1][2]) if drafted else 1
        image.load()
        raster, own_format = source_raster(image, None)
    metadata = image_metadata(image)._replace(draft=Draft(own_format, width, height, reduction))
    return raster._replace(metadata=metadata)


def _reduction(placement: Placement) -> int:
    shown = placement.shown[:: -1 if placement.transposes else 1]
    factor = min(span.length / len(side) for span, side in zip(shown, placement.area, strict=True))
    return next((reduction for reduction in _REDUCTIONS if factor >= reduction * _LEFT_TO_FILTER), 1)


def _stored_planes(image: JpegImageFile, content: bytes, rows: int) -> Raster | None:
    """None for all that is unusual or damaged, which Pillow is left to read or to refuse."""
    rows = min(rows + -rows % _BLOCK_ROWS, image.height)
    if not (stored := _stored_spec(image)) or not (stream := _bare_stream(content, rows)):
        return None
    try:
        av = import_module("av")
    except ImportError:
        return None
    decoder: Any = av.CodecContext.create("mjpeg", "r")  # a used one would remember the last file's tables
    decoder.thread_count, decoder.options = 1, {"err_detect": "explode"}
    try:
        (frame,) = decoder.decode(av.Packet(stream))
    except (av.FFmpegError, ValueError):
        return None
    spec = resized(stored, image.width, rows)
    if (frame.format.name.replace("j", ""), frame.width, frame.height) != (
        spec.format.replace("j", ""),
        spec.width,
        rows,
    ):
        return None
    layouts = format_of(spec).planes
    arrays = [
        carve(p, [layout], spec.width, rows, p.line_size)[0] for p, layout in zip(frame.planes, layouts, strict=True)
    ]
    return Raster(spec, Planes(arrays, layouts))


def _stored_spec(image: JpegImageFile) -> Spec | None:
    """Of a picture that is YCbCr by the rules of libjpeg."""
    if image.mode != "RGB":
        return None
    names, across, down, _ = zip(*image.layer, strict=True)
    is_rgb = image.info.get("adobe_transform", 1) == 0 or bytes(names) == b"RGB"
    return None if is_rgb or across[1:] + down[1:] != (1, 1, 1, 1) else _PLANAR.get((across[0], down[0]))


def _bare_stream(content: bytes, rows: int) -> bytes:
    """The file cut short at a row, and with only what decoding needs: FFmpeg acts on some comments. Or nothing."""
    position, parts = len(_START_OF_IMAGE), [_START_OF_IMAGE]
    while match := _SEGMENT.match(content, position):
        marker, start = match[1], match.start(1) - 1
        position = match.start(2) + int.from_bytes(match[2])
        if marker in _TABLES:
            parts.append(content[start:position])
        elif marker in _FRAMES:
            parts += content[start : start + 5], rows.to_bytes(2), content[start + 7 : position]
        elif marker == _START_OF_SCAN:
            if (end := content.rfind(_END_OF_IMAGE, position)) > 0:
                return b"".join([*parts, memoryview(content)[start : end + len(_END_OF_IMAGE)]])
            break
    return b""
