"""Still pictures and animations, which Pillow codes. Colour of 16 bits is beyond Pillow, and goes to PyAV's codecs."""

import re
import struct
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from io import BytesIO
from operator import add
from typing import Any

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from pixmill.errors import PixmillError
from pixmill.extras import require
from pixmill.frame import Frame, frame_of, metadata_of, raster_of, retagged, with_metadata
from pixmill.interop.pillow import image_metadata, image_raster
from pixmill.interop.pyav import from_av, to_av
from pixmill.io.formats import png, vp8
from pixmill.io.kinds import IMAGE_TYPES
from pixmill.io.names import Numbered, extension
from pixmill.io.sinks import AS_IMAGES_ARE, Encoding, Sink
from pixmill.io.sources import Hints, Source
from pixmill.io.staging import Staging
from pixmill.io.streams import Input, Where, path_of, write_all
from pixmill.model.defaults import complete
from pixmill.model.formats.catalogue import Format
from pixmill.model.metadata import Metadata
from pixmill.model.spec import Spec

_EIGHT_BITS = ("gray", "ya8", "rgb24", "rgba")
_BY_PILLOW = {
    "PNG": (*_EIGHT_BITS, "gray16le"),
    "TIFF": (*_EIGHT_BITS, "gray16le", "grayf32le"),
    "JPEG": ("gray", "rgb24"),
    "WEBP": ("rgb24", "rgba"),
    "BMP": ("gray", "rgb24"),
}
_BY_PYAV = {"PNG": ("ya16be", "rgb48be", "rgba64be"), "TIFF": ("ya16le", "rgb48le", "rgba64le")}
_LONGEST_SIDES = {"JPEG": 65_500, "WEBP": 16_383}
_USUAL_QUALITY = 90
_MILLISECOND = Fraction(1, 1000)
# Pillow has no one exception for a bad file.
_FAULTS = (OSError, ValueError, SyntaxError, EOFError, LookupError, TypeError, ArithmeticError, struct.error)


def read(input: Input, hints: Hints) -> Source:
    content = input.read_rest()
    with _blaming(input.name):
        image = Image.open(BytesIO(content), formats=[*_BY_PILLOW, "GIF"])
        # The further pictures of a camera's JPEG are previews and depth maps.
        count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    return Source(f"{image.format} image", _frames(image, content, count, input.name, hints), count)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except PixmillError as error:
        raise PixmillError(f"{name}: {error}") from None
    except (Image.DecompressionBombError, MemoryError) as error:
        raise PixmillError(f"{name} is too large: {error or 'it does not fit in memory'}") from None
    except UnidentifiedImageError:
        raise PixmillError(f"{name} is cut off, damaged, or a kind of image that Pillow cannot read") from None
    except _FAULTS as error:
        raise PixmillError(f"{name} is cut off or damaged: {error}") from None


def _frames(image: Image.Image, content: bytes, count: int, name: str, hints: Hints) -> Iterator[Frame]:
    time, rate = Fraction(0), None
    for index in range(count):
        with _blaming(name):
            frame, metadata = _frame(image, content, index, hints, is_shared=count == 1)
        if count > 1 and (duration := round(image.info.get("duration", 0)) * _MILLISECOND):
            rate = rate or 1 / duration
            metadata, time = metadata._replace(time=time, time_base=_MILLISECOND, rate=rate), time + duration
        yield with_metadata(frame, metadata)


def _frame(image: Image.Image, content: bytes, index: int, hints: Hints, *, is_shared: bool) -> tuple[Frame, Metadata]:
    image.seek(index)
    if image.format == "TIFF":
        _check_strips(image, len(content))
    if _is_deep_colour(image, content):
        if index:
            raise PixmillError("only the first picture of a file with 16-bit colour can be read")
        frame = _decode_with_pyav(content, str(image.format).lower())
    elif image.format == "WEBP" and hints.decoder == "pixmill" and (still := vp8.decoded_still(content)):
        frame = still  # only on request: one picture never repays our decoder's start
    else:
        image.load()
        frame = frame_of(image_raster(image if is_shared else image.copy()))  # the next picture is loaded over this one
    # Pillow turns a TIFF upright as it loads it, and then drops the tag.
    orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    metadata = image_metadata(image)._replace(orientation=orientation if orientation in range(1, 9) else 1)
    if image.format == "PNG":
        return retagged(frame, png.read_tags(content)), metadata._replace(aspect=png.read_aspect(image.info))
    return frame, metadata


def _check_strips(image: Any, length: int) -> None:
    """Before libtiff does, since that prints its complaints."""
    tags, names = image.tag_v2, ExifTags.Base
    for starts, sizes in (names.StripOffsets, names.StripByteCounts), (names.TileOffsets, names.TileByteCounts):
        if max(map(add, tags.get(starts, ()), tags.get(sizes, ())), default=0) > length:
            raise EOFError("its samples reach past its end")


def _is_deep_colour(image: Any, content: bytes) -> bool:
    if image.format == "TIFF":
        return len(image.getbands()) > 1 and max(image.tag_v2.get(ExifTags.Base.BitsPerSample, (8,))) > 8
    return image.format == "PNG" and png.is_deep_colour(content)


def _decode_with_pyav(content: bytes, codec: str) -> Frame:
    av = require("av", "reading colour of 16 bits")
    decoder = av.CodecContext.create(codec, "r")
    try:
        frame = frame_of(from_av([*decoder.decode(av.Packet(content)), *decoder.decode(None)][0]))
    except av.FFmpegError as error:
        raise OSError(error.strerror) from None
    spec = Spec(re.sub("be$", "le", frame.spec.format), frame.spec.width, frame.spec.height)
    return Frame(spec, [plane.astype(plane.dtype.newbyteorder("<"), copy=False) for plane in frame.planes])


class ImageSink(Sink):
    """One picture, or one numbered file for each frame."""

    is_uniform = False
    _count = 0

    def __init__(self, where: Where, encoding: Encoding, staging: Staging, resources: ExitStack) -> None:
        super().__init__(where, encoding, staging, resources)
        path = path_of(where) or ""
        self.kind, self._numbered = IMAGE_TYPES[encoding.type or extension(path)], Numbered.parse(path)
        self.formats = _BY_PILLOW[self.kind] + _BY_PYAV.get(self.kind, ())

    def usual_tags(self, src: Spec, format: Format) -> Mapping[str, str]:
        return AS_IMAGES_ARE

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        return png.storable_tags(spec) | {"aspect": True} if self.kind == "PNG" else {}

    def write(self, frame: Frame) -> None:
        self._count += 1
        if self._count > 1 and not self._numbered:
            raise PixmillError(f"one {self.kind} file holds one frame; take one, or number them as in frame%04d.png")
        content = self._encode(frame)
        with self._staging.open(self._numbered.path(self._count) if self._numbered else self._where) as file:
            write_all(file, [content])

    def _encode(self, frame: Frame) -> bytes:
        spec = frame.spec
        if max(spec.width, spec.height) > (longest := _LONGEST_SIDES.get(self.kind, 2**31)):
            raise PixmillError(f"{self.kind} cannot hold {spec.width}x{spec.height}: a side is at most {longest}")
        if spec.format in _BY_PILLOW[self.kind]:
            content = self._encode_with_pillow(frame)
        else:
            content = _encode_with_pyav(frame, self.kind.lower())
        return png.described(content, complete(spec), metadata_of(frame)) if self.kind == "PNG" else content

    def _encode_with_pillow(self, frame: Frame) -> bytes:
        options: dict[str, Any] = {"icc_profile": metadata_of(frame).icc_profile}
        if self.kind in ("JPEG", "WEBP"):
            quality = self._encoding.quality or _USUAL_QUALITY
            options |= {"quality": quality, "lossless": quality == 100, "exact": True}
        Image.fromarray(np.asarray(frame, _native(frame))).save(content := BytesIO(), self.kind, **options)
        return content.getvalue()


def _native(frame: Frame) -> np.dtype[Any]:
    return frame.planes[0].dtype.newbyteorder("=")


def _encode_with_pyav(frame: Frame, codec: str) -> bytes:
    av, spec = require("av", "writing colour of more than 8 bits"), frame.spec
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt = spec.width, spec.height, spec.format
    encoder.time_base = Fraction(1)
    try:
        return b"".join(map(bytes, [*encoder.encode(to_av(raster_of(frame), may_share=False)), *encoder.encode(None)]))
    except av.FFmpegError as error:
        raise PixmillError(f"{codec.upper()} cannot hold {spec.width}x{spec.height}: {error.strerror}") from None
