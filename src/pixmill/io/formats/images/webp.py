"""Reads and writes WebP with Pillow."""

from collections.abc import Iterator, Mapping
from io import BytesIO
from typing import Any

from PIL import Image
from PIL.WebPImagePlugin import WebPImageFile

from pixmill.interop.pillow import decoded_raster, decoded_spec, image_profile
from pixmill.io.formats.images.animation_sink import AnimationSink
from pixmill.io.formats.images.exif import orientation
from pixmill.io.formats.images.guards import check_size
from pixmill.io.formats.images.sink import NO_LIMITS, encode_with_pillow, pillow_image
from pixmill.io.formats.images.timing import LONGEST_IGNORED_DELAY, Timeline, delay_in_browsers
from pixmill.io.sources import Header, Hints, Source
from pixmill.io.storage.input import Input
from pixmill.model.formats.catalogue import Format
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec

_DEFAULT_QUALITY = 90
_LONGEST_DELAY = (1 << 24) - 1  # milliseconds


def read(input: Input, hints: Hints) -> Source:
    content = input.read_rest()
    image = WebPImageFile(BytesIO(content))
    check_size(*image.size, len(content))
    exif, xmp = image.info.get("exif"), image.info.get("xmp")
    metadata = Metadata(orientation=orientation(exif, xmp), icc_profile=image_profile(image), exif=exif, xmp=xmp)
    if image.n_frames > 1:
        return Source("WEBP image", _animation(image, metadata), image.n_frames)
    # Only on request: one picture never repays the start of our own decoder.
    if hints.decoder == "pixmill":
        from pixmill.io.formats.vp8 import decoded_still

        if raster := decoded_still(content):
            return Source("WEBP image", iter([raster.with_metadata(metadata)]), 1)
    return Source("WEBP image", _still(image, metadata), 1, header=Header(decoded_spec(image), metadata))


def _still(image: WebPImageFile, metadata: Metadata) -> Iterator[Raster]:
    yield decoded_raster(image).with_metadata(metadata)


def _animation(image: WebPImageFile, metadata: Metadata) -> Iterator[Raster]:
    timeline = Timeline(image.info.get("loop"))
    for index in range(image.n_frames):
        image.seek(index)
        raster = decoded_raster(image.copy()).with_metadata(metadata)  # the next is loaded over this one
        yield timeline.next(raster, delay_in_browsers(image.info["duration"]))


class WebpSink(AnimationSink):
    kind = "WEBP"
    formats = ("rgb24", "rgba")
    longest_side = 16_383

    def metadata_limits(self, spec: Spec) -> Mapping[str, int]:
        return NO_LIMITS

    def holds_profile(self, format: Format) -> bool:
        return True

    def encode(self, raster: Raster) -> bytes:
        return encode_with_pillow(pillow_image(raster), "webp", exact=True, **self._options(raster))

    def encode_animation(self, images: list[Image.Image], delays: list[int], first: Raster) -> bytes:
        if min(delays) <= LONGEST_IGNORED_DELAY:
            self.warn("browsers slow down a WebP of more than 90 frames a second")
        durations = [min(delay, _LONGEST_DELAY) for delay in delays]
        with self._explaining_errors(first.spec):
            options = self._options(first) | {"duration": durations, "loop": min(first.metadata.plays or 0, 0xFFFF)}
            return encode_with_pillow(images[0], "webp", save_all=True, append_images=images[1:], **options)

    def _options(self, raster: Raster) -> dict[str, Any]:
        quality = self._encoding.quality or _DEFAULT_QUALITY
        stored = {"icc_profile": self._profile(raster), **self._exif_and_xmp(raster)}
        return {"quality": quality, "lossless": quality == 100, **stored}
