"""Decodes several frames of one size at once. Each is one sweep of a wavefront, which follows the one before it."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from pixmill.errors import PixmillError
from pixmill.frame import Frame
from pixmill.model.arrays import Array
from pixmill.record import record
from pixmill.runtime.background import BackgroundExecutor
from pixmill.runtime.cpus import usable_cpus
from pixmill.runtime.wavefront import Phase, Sweep
from pixmill.vp8.packet import Packet
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.records import MODES_TRUNCATED
from pixmill.vp8.stream import Stream
from pixmill.vp8.workspace import Workspace

KEY_FRAME_NEEDED = "the VP8 packet is predicted from frames that are missing; a key frame is needed"
FRAMES_PER_THREAD = 2  # in flight at once

_MACROBLOCKS_PER_THREAD = 200  # fewer are finished before another thread has woken
_MAX_THREADS = 16  # unless more are asked for
_MAX_MACROBLOCKS_IN_FLIGHT = 1 << 18  # each takes up to 1.4 kB


class Reconstructor(Protocol):
    """Turns parsed frames into pictures, and keeps the reference pictures. Frames reach each method in order."""

    is_asynchronous: bool  # it works outside the wavefront that reads the bitstream, and at the same time

    def prepare(self, packet: Packet, workspace: Workspace) -> tuple[Phase, ...]:
        """Set up a frame whose header has been read, and return the phases to run after those of the bitstream."""

    def complete(self, packet: Packet, workspace: Workspace, meanwhile: Callable[[], object]) -> Array | None:
        """Finish a frame whose phases have run, and return its picture if it is shown.

        `meanwhile` is other work, to be called instead of waiting for a device.
        """


class Outcome:
    """The result of a packet. Once it `is_known`, it is a frame, an error, or neither for a frame that is not shown."""

    is_known: bool = False
    frame: Frame | None = None
    error: str | None = None


@record(eq=False)
class _Job:
    """A frame in flight."""

    packet: Packet
    workspace: Workspace
    earlier: Workspace  # of the frame before, whose segment map this one may inherit
    sweep: Sweep
    outcome: Outcome


class Pipeline:
    """The queue of frames in flight, with their workspaces and the threads that decode them."""

    def __init__(self, layout: PictureLayout, reconstructor: Reconstructor, threads: int | None) -> None:
        self.layout, self._reconstructor = layout, reconstructor
        macroblocks = layout.columns * layout.rows
        threads = threads or max(1, min(usable_cpus(), macroblocks // _MACROBLOCKS_PER_THREAD, _MAX_THREADS))
        self._overlaps = threads > 1 or reconstructor.is_asynchronous
        max_depth = max(1, _MAX_MACROBLOCKS_IN_FLIGHT // macroblocks)
        self.depth = min(FRAMES_PER_THREAD * threads, max_depth) if self._overlaps else 1  # frames to keep in flight
        self._stream = Stream(layout, self._new_workspace())
        self._executor = BackgroundExecutor(threads)
        self._spare: list[Workspace] = []
        self._jobs: deque[_Job] = deque()
        self.needs_key_frame = True

    def start(self, packet: Packet) -> Outcome:
        """Read a packet's header and queue its frame. The rest is left for `finish`."""
        if self.needs_key_frame and not packet.is_key:
            raise PixmillError(KEY_FRAME_NEEDED)
        self.needs_key_frame = True  # stays set if anything below raises
        workspace = earlier = self._stream.latest
        if self._jobs:
            workspace = self._spare.pop() if self._spare else self._new_workspace()
        phases = self._stream.read_header(packet, workspace) + self._reconstructor.prepare(packet, workspace)
        previous = self._jobs[-1].sweep if self._jobs else None
        sweep = Sweep(workspace.wavefront(phases), workspace.address, None if packet.is_key else previous)
        self._jobs.append(_Job(packet, workspace, earlier, sweep, outcome := Outcome()))
        self.needs_key_frame = False
        return outcome

    def finish(self, outcome: Outcome | None = None) -> None:
        """Decode the frames up to that of `outcome`, or else all. Other threads go on with later ones."""
        while self._jobs and not (outcome and outcome.is_known):
            try:
                self._finish_oldest()
            except BaseException:
                self._abandon_all()
                raise

    def _finish_oldest(self) -> None:
        job = self._jobs[0]
        if failure := self._sweep():
            self._abandon_all()
            what = "modes" if failure == MODES_TRUNCATED else "coefficients"
            job.outcome.error = f"the VP8 packet is cut off or corrupt: its {what} end before its picture does"
            return
        pixels = self._reconstructor.complete(job.packet, job.workspace, lambda: self._sweep(1))
        job.outcome.frame, job.outcome.is_known = None if pixels is None else self.layout.frame_in(pixels), True
        self._jobs.popleft()
        if job.earlier is not job.workspace:
            self._spare.append(job.earlier)

    def _sweep(self, first: int = 0) -> int:
        """Run the frames from number `first` on until that one has ended, and return its failure code or 0."""
        jobs = list(self._jobs)[first:]
        memory = self._reconstructor, [(job.workspace, job.earlier) for job in jobs]
        return self._executor.finish_oldest([job.sweep for job in jobs], memory) if jobs else 0

    def _abandon_all(self) -> None:
        self._executor.stop()
        self.needs_key_frame = True
        for job in self._jobs:
            job.outcome.is_known, job.outcome.error = True, KEY_FRAME_NEEDED
        self._jobs.clear()

    def _new_workspace(self) -> Workspace:
        return Workspace(self.layout, keeps_coefficients=self._overlaps)
