"""Reduces a picture to a GIF palette: at most 256 colours, of which one may be transparent."""

import math

import numpy as np
from PIL import Image

from pixmill.interop.display import as_one_of
from pixmill.model.arrays import Array
from pixmill.model.formats.layout import PALETTE_SIZE
from pixmill.model.raster import Raster
from pixmill.model.spec import format_of
from pixmill.record import record

_HALF_OPAQUE = 128
_MAX_SAMPLES = 4096  # more pixels than these take longer, and choose hardly a better palette
_RARE_COLOURS = 16
_WHITE = np.full((1, 3), 255, np.uint8)


@record(eq=False)
class Quantized:
    """A picture as indices into a palette."""

    indices: Array
    palette: Array  # rows of red, green and blue
    clear: int | None  # the index that stands for no colour

    @property
    def has_clear_pixels(self) -> bool:
        return self.clear is not None and bool((self.indices == self.clear).any())

    def packed_colours(self) -> Array:
        """Return each pixel's colour as one integer, which is -1 where it is transparent."""
        colours = _packed(self.palette)
        if self.clear is not None:
            colours[self.clear] = -1
        return np.asarray(colours.take(self.indices))


def quantized(raster: Raster, *, is_dithered: bool) -> Quantized:
    """Give a picture a palette, which Pillow chooses. A picture with few enough colours keeps them exactly."""
    name = raster.spec.format
    if name == "pal8":
        return _with_own_palette(*raster.planes.arrays)
    if name not in ("rgb24", "rgba"):
        raster = as_one_of(raster, ("rgb24",))
    pixels = raster.planes.arrays[0]
    if not format_of(raster.spec).has_alpha:
        indices, palette = _with_new_palette(pixels, pixels, PALETTE_SIZE, is_dithered)
        return Quantized(indices, palette, None)
    is_shown = pixels[..., 3] >= _HALF_OPAQUE
    shown = pixels[is_shown][:, :3] if is_shown.any() else _WHITE
    # A hidden colour must neither take a place in the palette nor leave an error to diffuse.
    opaque = np.where(is_shown[..., None], pixels[..., :3], shown[0])
    indices, palette = _with_new_palette(opaque, shown, PALETTE_SIZE - 1, is_dithered)
    return Quantized(np.where(is_shown, indices, np.uint8(len(palette))), np.vstack([palette, _WHITE]), len(palette))


def _with_own_palette(indices: Array, bgra: Array) -> Quantized:
    is_clear = bgra[:, 3] < _HALF_OPAQUE
    clear = int(is_clear.argmax()) if is_clear.any() else None
    merged = np.where(is_clear, clear or 0, np.arange(PALETTE_SIZE)).astype(np.uint8)
    return Quantized(merged.take(indices), bgra[:, 2::-1].copy(), clear)


def _with_new_palette(pixels: Array, shown: Array, count: int, is_dithered: bool) -> tuple[Array, Array]:
    """Choose a palette for the visible pixels in `shown`, and return the indices of `pixels` with it."""
    image = Image.fromarray(pixels)
    if few := image.getcolors(count):
        palette = np.array(sorted(colour for _, colour in few), np.uint8)
        return np.searchsorted(_packed(palette), _packed(pixels)).astype(np.uint8), palette
    palette, model = _palette(shown.reshape(1, -1, 3), image.width, count), Image.new("P", (1, 1))
    model.putpalette(palette.tobytes())
    dither = Image.Dither.FLOYDSTEINBERG if is_dithered else Image.Dither.NONE
    return np.asarray(image.quantize(palette=model, dither=dither)), palette


def _palette(pixels: Array, width: int, count: int) -> Array:
    """Choose the common colours by median cut of a sample, and add rare ones from an octree of all pixels."""
    step = max(pixels.shape[1] // _MAX_SAMPLES, 1)
    while math.gcd(step, width) > 1:  # or only some columns would be sampled
        step += 1
    sample = pixels[:, ::step]
    palette = _colours_by(Image.Quantize.MEDIANCUT, sample, count - _RARE_COLOURS, kmeans=_MAX_SAMPLES // 20)
    others = _colours_by(Image.Quantize.FASTOCTREE, pixels, PALETTE_SIZE)
    distances = ((others[:, None] - palette) ** 2).sum(2).min(1)
    return np.vstack([palette, others[np.argsort(-distances, kind="stable")[:_RARE_COLOURS]]]).astype(np.uint8)


def _colours_by(method: Image.Quantize, pixels: Array, count: int, kmeans: int = 0) -> Array:
    image = Image.fromarray(pixels).quantize(count, method, kmeans)
    return np.array(image.getpalette()).reshape(-1, 3)[np.flatnonzero(image.histogram())]


def _packed(colours: Array) -> Array:
    red, green, blue = (colours[..., channel].astype(np.int32) for channel in range(3))
    return np.asarray(red << 16 | green << 8 | blue)
