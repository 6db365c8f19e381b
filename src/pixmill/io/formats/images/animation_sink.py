"""The base of writers whose encoder takes an animation whole, as Pillow's for WebP and AVIF do."""

import tempfile
from contextlib import ExitStack

import numpy as np
from PIL import Image

from pixmill.io.formats.images.sink import ImageSink, pillow_image
from pixmill.io.formats.images.timing import MILLISECOND, DelayCounter
from pixmill.io.sinks import Encoding
from pixmill.io.storage.names import Destination
from pixmill.io.storage.staging import Staging
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster


class AnimationSink(ImageSink):
    """Writes one frame as a still, and several as an animation. They wait in a temporary file, not in memory."""

    is_animation = True
    _first: Raster | None = None

    def __init__(self, where: Destination, encoding: Encoding, staging: Staging, resources: ExitStack) -> None:
        super().__init__(where, encoding, staging, resources)
        self.is_uniform = not self._numbered
        self._timings: list[Metadata] = []

    def encode_animation(self, images: list[Image.Image], delays: list[int], first: Raster) -> bytes:
        """Encode frames with their delays in milliseconds, and with the metadata of the first."""
        raise NotImplementedError

    def _for_animation(self, raster: Raster) -> Raster:
        """Convert a frame that only a still can hold."""
        return raster

    def write(self, frame: Raster) -> None:
        if self._numbered:
            super().write(frame)
            return
        self._count_and_check(frame.spec)
        metadata = frame.metadata
        self._timings.append(Metadata(time=metadata.time, rate=metadata.rate, duration=metadata.duration))
        if self._first is None:
            self._first = frame.copy()  # its owner may fill it again
            return
        if self._count == 2:
            self._spool = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._first = self._spooled(self._first)
        if self._spooled(frame).metadata.icc_profile != self._first.metadata.icc_profile:
            self.warn(f"{self.kind} holds one ICC profile for all its frames, and has that of the first")

    def _spooled(self, raster: Raster) -> Raster:
        image = pillow_image(raster := self._for_animation(raster))
        self._spool.write(image.tobytes("raw", _mappable_mode(image)))
        return raster

    def finish(self, *, is_cut_short: bool) -> None:
        super().finish(is_cut_short=is_cut_short)
        if self._first is not None:
            self._store(self.encode(self._first) if self._count == 1 else self._animation(self._first))

    def _animation(self, first: Raster) -> bytes:
        self._spool.flush()
        model, delays = pillow_image(first), DelayCounter(MILLISECOND, self._encoding.rate)
        mode, pictures = _mappable_mode(model), np.memmap(self._spool, mode="r").reshape(self._count, -1)
        images = [Image.frombuffer(mode, model.size, picture, "raw", mode, 0, 1) for picture in pictures]
        return self.encode_animation(images, list(map(delays.until, self._timings, [*self._timings[1:], None])), first)


def _mappable_mode(image: Image.Image) -> str:
    """Choose a mode whose memory Pillow can map without copying it."""
    return "RGBX" if image.mode == "RGB" else image.mode
