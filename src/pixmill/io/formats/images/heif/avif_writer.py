"""Writes AVIF: grey and RGB with libavif, and YUV as video with PyAV, which keeps its timestamps and tags."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import cached_property
from importlib.util import find_spec
from typing import Any

from PIL import Image

from pixmill.extras import require
from pixmill.interop.display import as_one_of
from pixmill.interop.icc import SRGB
from pixmill.io.formats.images.animation_sink import AnimationSink
from pixmill.io.formats.images.heif.avif_reader import check_support
from pixmill.io.formats.images.samples import colour_codes, samples_of, storable_codes
from pixmill.io.formats.images.sink import NO_LIMITS, encode_with_pillow, pillow_image
from pixmill.io.sinks import Encoding, Sink
from pixmill.io.storage.names import Destination
from pixmill.io.storage.staging import Staging
from pixmill.model.defaults import complete
from pixmill.model.formats.catalogue import Family, Format, find_format
from pixmill.model.formats.nearest import nearest_format
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec

_EIGHT_BITS = ("gray", "rgb24", "rgba")
_USUAL = (*_EIGHT_BITS, "gbrp10le", "gbrap10le")
_BITS = {"gbrp10le": 10, "gbrap10le": 10, "gbrp12le": 12, "gbrap12le": 12}
_VIDEO = ("yuv420p", "yuv420p10le")
_SHORTEST_VIDEO_SIDE = 64
_DEFAULT_QUALITY = 80
_SPEED = 6


class AvifSink(AnimationSink):
    kind = "AVIF"

    def __init__(self, where: Destination, encoding: Encoding, staging: Staging, resources: ExitStack) -> None:
        super().__init__(where, encoding, staging, resources)
        self._video_formats = _VIDEO if self.is_uniform and encoding.quality is None and find_spec("av") else ()
        self.formats = (*_EIGHT_BITS, *_BITS, *self._video_formats)

    @cached_property
    def _video(self) -> Sink:
        from pixmill.io.formats.encoders import ContainerSink

        return ContainerSink(self._where, self._encoding, self._staging, self._resources)

    def suitable_format(self, name: str, size: Size) -> str:
        is_video = find_format(name).family is Family.YUV and min(size) >= _SHORTEST_VIDEO_SIDE
        return nearest_format(name, (*_USUAL, *self._video_formats) if is_video else _USUAL)

    def usual_tags(self, src: Spec, format: Format) -> Mapping[str, str]:
        return self._video.usual_tags(src, format) if format.name in _VIDEO else super().usual_tags(src, format)

    def holds_profile(self, format: Format) -> bool:
        return format.name in _EIGHT_BITS

    def metadata_limits(self, spec: Spec) -> Mapping[str, int]:
        return NO_LIMITS if spec.format in _EIGHT_BITS else {}

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        if spec.format in _VIDEO:
            return self._video.stored(spec)
        return storable_codes(spec) if spec.format in _BITS else {}

    def encode(self, raster: Raster) -> bytes:
        if raster.spec.format in _EIGHT_BITS:
            return self._encode_with_pillow([pillow_image(raster)], raster)
        codecs, spec = require("imagecodecs", "writing an AVIF of more than 8 bits"), complete(raster.spec)
        options = dict(zip(("primaries", "transfer", "matrix"), colour_codes(spec), strict=True))
        quality = self._encoding.quality or _DEFAULT_QUALITY
        if quality == 100:  # it then keeps RGB, without loss
            del options["matrix"]
        options |= {"speed": _SPEED, "bitspersample": _BITS[spec.format]}
        with self._explaining_errors(spec):
            return bytes(codecs.avif_encode(samples_of(raster), quality, **options))

    def _encode_with_pillow(self, images: list[Image.Image], first: Raster, **options: Any) -> bytes:
        check_support()
        quality = self._encoding.quality or _DEFAULT_QUALITY
        if quality == 100 and first.spec.format != "gray":
            options["subsampling"] = "4:4:4"
        options |= {"quality": quality, "speed": _SPEED, "icc_profile": self._profile(first)}
        options |= self._exif_and_xmp(first)
        with self._explaining_errors(first.spec):
            return encode_with_pillow(images[0], "avif", save_all=True, append_images=images[1:], **options)

    def encode_animation(self, images: list[Image.Image], delays: list[int], first: Raster) -> bytes:
        return self._encode_with_pillow(images, first, duration=delays)

    def _for_animation(self, raster: Raster) -> Raster:
        if raster.spec.format not in _BITS:
            return raster
        self.warn("an AVIF animation of RGB frames has 8 bits and no HDR; the format yuv420p10le keeps more")
        return as_one_of(raster, ("rgb24", "rgba"), **SRGB)

    def write(self, frame: Raster) -> None:
        if frame.spec.format in _VIDEO:
            self._video.warn = self.warn
            self._video.write(frame)
        else:
            super().write(frame)

    def finish(self, *, is_cut_short: bool) -> None:
        if self._count:
            super().finish(is_cut_short=is_cut_short)
        else:
            self._video.finish(is_cut_short=is_cut_short)
