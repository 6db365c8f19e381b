"""The decoder's public face."""

import threading
from collections.abc import Callable
from typing import Any, Protocol

from pixmill.errors import PixmillError, look_up
from pixmill.frame import Frame
from pixmill.model.arrays import Array
from pixmill.model.options import checked_threads
from pixmill.runtime.cpus import usable_cpus
from pixmill.vp8 import compiled
from pixmill.vp8.cpu import CpuPictures
from pixmill.vp8.packet import Packet, as_bytes
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.predictors import PROFILES, Profile
from pixmill.vp8.stream import Stream

_MACROBLOCKS_PER_THREAD = 200  # fewer are done before a thread has joined in
_MAX_THREADS = 8  # unless more are asked for; the bitstream is serial, so they would only wait


class Pictures(Protocol):
    """A stream's reference pictures, and what makes new ones."""

    stream: Stream

    def decode(self, profile: Profile, threads: int, *, is_shown: bool) -> Array | None:
        """The frame whose header the stream has just read, laid out by its geometry."""


def _cpu() -> Callable[[PictureLayout], Pictures]:
    return CpuPictures


def _gpu() -> Callable[[PictureLayout], Pictures]:
    from pixmill.backends.gpu.device import shared_device
    from pixmill.vp8.gpu import GpuPictures

    shared_device()
    return GpuPictures


class Decoder:
    """Decodes one VP8 stream, a packet at a time.

    `threads` is how many to use; by default it suits the picture and the processor. `backend` is "auto" or "llvm"
    for the CPU, or "gpu". Neither changes the result.
    """

    def __init__(self, threads: int | None = None, backend: str = "auto") -> None:
        self._threads = checked_threads(threads)
        backend_of = look_up("VP8 back end", backend, {"auto": _cpu, "llvm": _cpu, "gpu": _gpu})
        compiled.check_installed()
        self._make_pictures = backend_of()
        self._pictures: Pictures | None = None
        self._needs_key_frame = True
        self._lock = threading.Lock()  # compiled code trusts the state that it is given

    def decode(self, packet: Any) -> Frame | None:
        """The picture in `packet` as a read-only `yuv420p` frame, or None if it is empty or is not to be shown.

        A packet that is cut off or corrupt may raise `PixmillError`, and then so does each one before the next key
        frame.
        """
        if not (data := as_bytes(packet)):
            return None
        with self._lock:
            needed_key_frame, self._needs_key_frame = self._needs_key_frame, True
            parsed = Packet(data)
            if needed_key_frame and not parsed.is_key:
                raise PixmillError("the VP8 packet is predicted from frames that are missing; a key frame is needed")
            pictures = self._pictures_for(parsed)
            pictures.stream.read_header(parsed)
            layout = pictures.stream.layout
            threads = self._threads or _default_threads(layout)
            pixels = pictures.decode(PROFILES[parsed.version], threads, is_shown=parsed.is_shown)
            self._needs_key_frame = False
            return None if pixels is None else layout.frame_in(pixels)

    def _pictures_for(self, packet: Packet) -> Pictures:
        if packet.size and not (self._pictures and self._pictures.stream.layout.picture_size == packet.size):
            self._pictures = None  # so that two sizes never take memory at once
            self._pictures = self._make_pictures(PictureLayout(*packet.size))
        assert self._pictures
        return self._pictures


def _default_threads(layout: PictureLayout) -> int:
    return max(1, min(usable_cpus(), layout.columns * layout.rows // _MACROBLOCKS_PER_THREAD, _MAX_THREADS))
