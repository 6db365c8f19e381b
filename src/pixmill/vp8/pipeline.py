"""The frames of one size that are under way. Each is one sweep of a wavefront, which follows the one before it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from pixmill.errors import PixmillError
from pixmill.frame import Frame
from pixmill.model.arrays import Array
from pixmill.runtime.background import BackgroundExecutor
from pixmill.runtime.cpus import usable_cpus
from pixmill.runtime.wavefront import Phase, Sweep
from pixmill.vp8.packet import Packet
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.records import MODES_RAN_OUT
from pixmill.vp8.stream import Stream
from pixmill.vp8.workspace import Workspace

KEY_FRAME_NEEDED = "the VP8 packet is predicted from frames that are missing; a key frame is needed"
FRAMES_PER_THREAD = 2  # under way at once

_MACROBLOCKS_PER_THREAD = 200  # fewer are done before a thread has joined in
_MAX_THREADS = 16  # unless more are asked for
_MAX_MACROBLOCKS_UNDER_WAY = 1 << 18  # each takes up to 1.4 kB


class Pictures(Protocol):
    """A stream's reference pictures, and what makes new ones. Frames come to each method in order."""

    works_apart: bool  # from the wavefront that reads the bitstream

    def prepare(self, packet: Packet, workspace: Workspace) -> tuple[Phase, ...]:
        """For a frame whose header has been read: the phases that follow those of the bitstream."""

    def complete(self, packet: Packet, workspace: Workspace, meanwhile: Callable[[], object]) -> Array | None:
        """Once those have run: the picture, if it is shown. `meanwhile` is work to do instead of waiting."""


@dataclass
class Outcome:
    """What has become of a packet."""

    is_known: bool = False
    frame: Frame | None = None
    error: str | None = None


@dataclass
class _Job:
    packet: Packet
    workspace: Workspace
    earlier: Workspace  # of the frame before, whose segment map this one may take over
    sweep: Sweep
    outcome: Outcome


class Pipeline:
    def __init__(self, layout: PictureLayout, pictures: Pictures, threads: int | None) -> None:
        self.layout, self._pictures = layout, pictures
        macroblocks = layout.columns * layout.rows
        threads = threads or max(1, min(usable_cpus(), macroblocks // _MACROBLOCKS_PER_THREAD, _MAX_THREADS))
        self._overlaps = threads > 1 or pictures.works_apart
        most = max(1, _MAX_MACROBLOCKS_UNDER_WAY // macroblocks)
        self.depth = min(FRAMES_PER_THREAD * threads, most) if self._overlaps else 1  # frames worth starting
        self._stream = Stream(layout, self._new_workspace())
        self._executor = BackgroundExecutor(threads)
        self._spare: list[Workspace] = []
        self._jobs: deque[_Job] = deque()
        self.needs_key_frame = True

    def start(self, packet: Packet) -> Outcome:
        """Read the header, and leave the rest for `finish`."""
        if self.needs_key_frame and not packet.is_key:
            raise PixmillError(KEY_FRAME_NEEDED)
        self.needs_key_frame = True  # if anything goes wrong on the way
        workspace = earlier = self._stream.latest
        if self._jobs:
            workspace = self._spare.pop() if self._spare else self._new_workspace()
        phases = self._stream.read_header(packet, workspace) + self._pictures.prepare(packet, workspace)
        previous = self._jobs[-1].sweep if self._jobs else None
        sweep = Sweep(workspace.wavefront(phases), workspace.address, None if packet.is_key else previous)
        self._jobs.append(_Job(packet, workspace, earlier, sweep, outcome := Outcome()))
        self.needs_key_frame = False
        return outcome

    def finish(self, outcome: Outcome | None = None) -> None:
        """The frames up to that one, or else all. Other threads get on with later ones, also after this returns."""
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
            what = "modes" if failure == MODES_RAN_OUT else "coefficients"
            job.outcome.error = f"the VP8 packet is cut off or corrupt: its {what} end before its picture does"
            return
        pixels = self._pictures.complete(job.packet, job.workspace, lambda: self._sweep(1))
        job.outcome.frame, job.outcome.is_known = None if pixels is None else self.layout.frame_in(pixels), True
        self._jobs.popleft()
        if job.earlier is not job.workspace:
            self._spare.append(job.earlier)

    def _sweep(self, first: int = 0) -> int:
        jobs = list(self._jobs)[first:]
        memory = self._pictures, [(job.workspace, job.earlier) for job in jobs]
        return self._executor.finish_oldest([job.sweep for job in jobs], memory) if jobs else 0

    def _abandon_all(self) -> None:
        self._executor.stop()
        self.needs_key_frame = True
        for job in self._jobs:
            job.outcome.is_known, job.outcome.error = True, KEY_FRAME_NEEDED
        self._jobs.clear()

    def _new_workspace(self) -> Workspace:
        return Workspace(self.layout, keeps_coefficients=self._overlaps)
