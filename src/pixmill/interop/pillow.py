"""Takes the samples of Pillow's images as rasters, without having Pillow convert them."""

import ctypes
from typing import Any

import numpy as np
from PIL import Image

from pixmill.errors import PixmillError
from pixmill.interop.arrays import array_raster, as_array
from pixmill.interop.icc import inks_as_rgb
from pixmill.interop.palettes import looked_up
from pixmill.model.arrays import Array
from pixmill.model.formats.layout import PALETTE_SIZE
from pixmill.model.metadata import Indexed, Metadata
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec

_FORMATS = {
    "1": "gray",
    "L": "gray",
    "LA": "ya8",
    "La": "ya8",
    "RGB": "rgb24",
    "RGBX": "rgb0",
    "RGBA": "rgba",
    "RGBa": "rgba",
    "I;16": "gray16le",
    "I;16L": "gray16le",
    "I;16B": "gray16le",
    "I;16N": "gray16le",
    "I": "gray16le",
    "F": "grayf32le",
}
_CONVERTED_FORMATS = {"P": "rgb24", "PA": "rgba", "CMYK": "rgb24", "YCbCr": "yuvj444p"}
_WITH_ALPHA = {"gray": "ya8", "gray16le": "ya16le", "rgb24": "rgba"}
_LONGEST_PPM_HEADER = 32
_SHARED_CHANNELS = {"L": 1, "RGB": 4, "RGBX": 4, "RGBA": 4, "RGBa": 4}  # as they lie in Pillow's memory


def image_samples(image: Image.Image) -> tuple[Array, str]:
    """Return an array of an image's pixels, and its format."""
    try:
        image.load()
    except (OSError, SyntaxError, ValueError) as error:
        raise PixmillError(f"the image cannot be loaded: {error}") from None
    if image.mode == "P":
        return looked_up(_indexed(image))
    if image.mode == "PA":
        indices, alpha = np.moveaxis(np.asarray(image), 2, 0)
        return np.dstack([_palette(image)[indices, :3], alpha]), "rgba"
    if image.mode == "YCbCr":
        return np.moveaxis(np.asarray(image), 2, 0), "yuvj444p"
    if image.mode == "CMYK":
        return inks_as_rgb(np.asarray(image), image.info.get("icc_profile")), "rgb24"
    if image.mode not in _FORMATS:
        raise PixmillError(f"no pixel format matches Pillow's mode {image.mode}")
    array, name = _shared_memory(image), _FORMATS[image.mode]
    if array is None:
        array = as_array(np.asarray(image))
    if image.mode == "I":
        if array.size and (array.min() < 0 or array.max() > 0xFFFF):
            advice = "if they are labels, give np.asarray(image)"
            raise PixmillError(f"this image of Pillow's mode I has values that do not fit in 16 bits; {advice}")
        array = array.astype(np.uint16)
    if (key := image.info.get("transparency")) is not None and name in _WITH_ALPHA:
        return with_colour_key(array, key), _WITH_ALPHA[name]
    return array, name


def with_colour_key(samples: Array, key: Any) -> Array:
    """Add an alpha channel that is transparent exactly where a pixel equals `key`."""
    colours = np.atleast_3d(samples)
    alpha = np.where((colours == key).all(axis=2), 0, np.iinfo(samples.dtype).max)
    return np.dstack([colours, alpha.astype(samples.dtype)])


def image_tags(image: Image.Image) -> dict[str, Any]:
    return {"alpha": "premultiplied"} if image.mode in ("La", "RGBa") else {}


def image_profile(image: Image.Image) -> bytes | None:
    """Return the ICC profile of the samples that `image_samples` gives. One for CMYK has been applied to them."""
    return None if image.mode == "CMYK" else image.info.get("icc_profile") or None


def image_metadata(image: Image.Image) -> Metadata:
    return Metadata(icc_profile=image_profile(image), indexed=_indexed(image) if image.mode == "P" else None)


def image_raster(image: Image.Image) -> Raster:
    """Make a tightly packed raster of an image."""
    array, name = image_samples(image)
    raster = array_raster(_packed_rgb(image) if name == "rgb24" and image.mode == "RGB" else array, name)
    return raster.retagged(image_tags(image)).with_metadata(image_metadata(image))


def decoded_raster(image: Image.Image) -> Raster:
    """Decode an image that nobody else holds, into a writable raster. Its decoder's errors are not caught."""
    image.load()
    if image.mode in ("L", "RGB", "RGBA") and "transparency" not in image.info:
        samples = _packed_rgb(image) if image.mode == "RGB" else _shared_memory(image, is_writable=True)
        samples, name = np.array(image) if samples is None else samples, _FORMATS[image.mode]
    else:
        samples, name = image_samples(image)
    raster = array_raster(samples if samples.flags.writeable else samples.copy(), name)
    return raster.retagged(image_tags(image)).with_metadata(image_metadata(image))


def decoded_spec(image: Image.Image) -> Spec:
    """Tell from the header of an image's file what spec `decoded_raster` will give it."""
    name, key = _FORMATS.get(image.mode) or _CONVERTED_FORMATS[image.mode], image.info.get("transparency")
    return Spec(name if key is None else _WITH_ALPHA.get(name, name), *image.size, **image_tags(image))


class _ArrayFile:
    """A file that is written into an array."""

    def __init__(self, size: int) -> None:
        self.memory, self.end = np.empty(size, np.uint8), 0

    def write(self, piece: bytes) -> None:
        start, self.end = self.end, self.end + len(piece)
        self.memory[start : self.end] = np.frombuffer(piece, np.uint8)


def _packed_rgb(image: Image.Image) -> Array:
    """Copy an RGB image into a writable, packed array. `np.array` would copy it twice."""
    from PIL.PpmImagePlugin import PpmImageFile  # or `save` would import the plugins of five other kinds

    size = image.width * image.height * 3
    if not size:
        return np.asarray(image)
    file: Any = _ArrayFile(_LONGEST_PPM_HEADER + size)
    image.save(file, PpmImageFile.format)
    return np.asarray(file.memory[file.end - size : file.end].reshape(image.height, image.width, 3))


def _indexed(image: Image.Image) -> Indexed:
    return Indexed(np.asarray(image), _palette(image))


def _palette(image: Image.Image) -> Array:
    colours = np.zeros((PALETTE_SIZE, 4), np.uint8)
    colours[:, 3] = 255
    given = np.array(image.getpalette("RGBA") or [], np.uint8).reshape(-1, 4)[:PALETTE_SIZE]
    colours[: len(given)] = given
    if isinstance(clear := image.info.get("transparency"), bytes):
        colours[: len(clear), 3] = list(clear[:PALETTE_SIZE])
    elif isinstance(clear, int) and clear < PALETTE_SIZE:
        colours[clear, 3] = 0
    return colours


class _ArrowArray(ctypes.Structure):
    """The start of the structure in which Arrow's C data interface passes an array."""


_ArrowArray._fields_ = [
    *((name, ctypes.c_int64) for name in ("length", "null_count", "offset", "n_buffers", "n_children")),
    ("buffers", ctypes.POINTER(ctypes.c_void_p)),
    ("children", ctypes.POINTER(ctypes.POINTER(_ArrowArray))),
]
_open_capsule = ctypes.PYFUNCTYPE(ctypes.POINTER(_ArrowArray), ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class _ArrowMemory:
    """Offers NumPy memory that stays valid for as long as an Arrow capsule lives."""

    def __init__(self, capsule: object, address: int, shape: tuple[int, ...], is_writable: bool) -> None:
        self._capsule = capsule
        self.__array_interface__ = {"version": 3, "data": (address, not is_writable), "shape": shape, "typestr": "|u1"}


def _shared_memory(image: Image.Image, *, is_writable: bool = False) -> Array | None:
    """Return a view of an image's own memory, which Pillow offers through Arrow if it is one unpadded block."""
    channels, (width, height) = _SHARED_CHANNELS.get(image.mode), image.size
    # A read-only image borrows memory that may have any strides.
    if not (channels and width * height) or image.readonly or Image.core.get_alignment() != 1:  # type: ignore[attr-defined]
        return None
    try:
        _, capsule = image.__arrow_c_array__()
    except (AttributeError, ValueError):
        return None
    record = _open_capsule(capsule, b"arrow_array").contents
    if record.n_children:
        record = record.children[0].contents
    if (record.length, record.offset, record.n_buffers) != (width * height * channels, 0, 2):
        return None
    pixels = np.asarray(_ArrowMemory(capsule, record.buffers[1], (height, width, channels), is_writable))
    return pixels[..., 0] if channels == 1 else pixels[..., :3] if image.mode == "RGB" else pixels
