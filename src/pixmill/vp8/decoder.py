"""The public `Decoder`."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pixmill.errors import PixmillError, look_up
from pixmill.frame import Frame
from pixmill.model.options import checked_threads
from pixmill.vp8 import compiled
from pixmill.vp8.cpu import CpuReconstructor
from pixmill.vp8.packet import Packet, as_bytes
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.pipeline import KEY_FRAME_NEEDED, Outcome, Pipeline, Reconstructor


def _cpu() -> Callable[[PictureLayout], Reconstructor]:
    return CpuReconstructor


def _gpu() -> Callable[[PictureLayout], Reconstructor]:
    from pixmill.backends.gpu.device import shared_device
    from pixmill.vp8.gpu import GpuReconstructor

    shared_device()
    return GpuReconstructor


class Decoder:
    """Decodes one VP8 stream.

    `threads` is the number of threads; by default it suits the picture and the processor. `backend` is "auto" or "llvm"
    for the CPU, or "gpu". Neither changes the result.
    """

    def __init__(self, threads: int | None = None, backend: str = "auto") -> None:
        self._threads = checked_threads(threads)
        backend_of = look_up("VP8 back end", backend, {"auto": _cpu, "llvm": _cpu, "gpu": _gpu})
        compiled.check_installed()
        self._new_reconstructor = backend_of()
        self._pipeline: Pipeline | None = None
        self._lock = threading.Lock()  # compiled code trusts its state, so two calls must not interleave

    def decode(self, packet: Any) -> Frame | None:
        """Decode one `packet` to a read-only `yuv420p` frame. Return None if it is empty or is not to be shown.

        A packet that is cut off or corrupt may raise `PixmillError`, and then so does each one before the next key
        frame.
        """
        return self._finish(self._start(data)[0]) if (data := as_bytes(packet)) else None

    def decode_all(self, packets: Iterable[Any]) -> Iterator[Frame]:
        """Yield the shown frames of `packets`, as `decode` returns them, but with several frames in flight at once.

        It reads up to two packets ahead for each thread. An error, of a packet or of the iterable, is raised after
        all the frames before it, and ends the iteration.
        """
        outcomes: deque[Outcome] = deque()
        waiting, depth, has_ended = filter(None, map(as_bytes, packets)), 1, False
        error: Exception | None = None
        while True:
            while not has_ended and len(outcomes) < depth:
                try:
                    outcome, depth = self._start(next(waiting))
                    outcomes.append(outcome)
                except StopIteration:
                    has_ended = True
                except Exception as raised:
                    has_ended, error = True, raised
            if not outcomes:
                break
            if frame := self._finish(outcomes.popleft()):
                yield frame
        if error:
            raise error

    def _start(self, data: bytes) -> tuple[Outcome, int]:
        """Queue a packet. Return its pending outcome, and the number of frames that should be in flight."""
        with self._lock:
            try:
                packet = Packet(data)
            except PixmillError:
                if self._pipeline:
                    self._pipeline.needs_key_frame = True
                raise
            if packet.size and not (self._pipeline and self._pipeline.layout.picture_size == packet.size):
                self._change_size(PictureLayout(*packet.size))
            if not self._pipeline:
                raise PixmillError(KEY_FRAME_NEEDED)
            return self._pipeline.start(packet), self._pipeline.depth

    def _change_size(self, layout: PictureLayout) -> None:
        if self._pipeline:
            self._pipeline.finish()
        self._pipeline = None  # so that two sizes never take memory at once
        self._pipeline = Pipeline(layout, self._new_reconstructor(layout), self._threads)

    def _finish(self, outcome: Outcome) -> Frame | None:
        """Wait for a queued packet, and return its frame or raise its error."""
        with self._lock:
            if self._pipeline:
                self._pipeline.finish(outcome)
        if outcome.error:
            raise PixmillError(outcome.error)
        return outcome.frame
