"""Reconstructs pictures on the CPU, as further phases of the wavefront that reads the bitstream."""

import weakref
from collections.abc import Callable

from pixmill.model.arrays import Array
from pixmill.record import record
from pixmill.runtime.wavefront import ALL_PHASES, Phase
from pixmill.vp8 import compiled
from pixmill.vp8.memory import recycled_bytes
from pixmill.vp8.packet import Packet
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.predictors import PROFILES, SUBBLOCK_TAPS
from pixmill.vp8.stream import SPAN
from pixmill.vp8.workspace import Workspace

_PREDICTORS = SUBBLOCK_TAPS.ctypes.data
_MOTION_TAPS = [profile.motion_taps.ctypes.data for profile in PROFILES]


@record(eq=False)
class _Picture:
    pixels: Array  # read-only, since the user gets this memory and later frames are predicted from it
    address: int


class CpuReconstructor:
    """The `Reconstructor` for the CPU. Each picture gets memory of its own, which is returned without a copy."""

    is_asynchronous = False

    def __init__(self, layout: PictureLayout) -> None:
        self._layout, address = layout, compiled.kernels()
        self._reconstruct = address("reconstruct")
        self._filters = Phase(address("filter_normal"), SPAN), Phase(address("filter_simple"), SPAN)
        self._references: list[_Picture] = []  # after the last frame that was prepared
        self._in_use: weakref.WeakKeyDictionary[Workspace, list[_Picture]] = weakref.WeakKeyDictionary()

    def prepare(self, packet: Packet, workspace: Workspace) -> tuple[Phase, ...]:
        frame, current = workspace.frame, _Picture(*recycled_bytes(self._layout.size, is_read_only=True))
        self._in_use[workspace] = pictures = [current, *(self._references or [current] * 3)]
        frame["pictures"], frame["predictors"] = [picture.address for picture in pictures], _PREDICTORS
        frame["motion_taps"], frame["chroma_mask"] = _MOTION_TAPS[packet.version], PROFILES[packet.version].chroma_mask
        self._references = [pictures[index] for index in frame["next_references"].tolist()[1:]]
        # A row that is finished in the previous frame is finished in all its references too.
        reconstruct = Phase(self._reconstruct, SPAN, follows=ALL_PHASES, rows_followed=int(frame["lowest_references"]))
        return (
            (reconstruct, self._filters[int(frame["has_simple_filter"])]) if frame["filter_level"] else (reconstruct,)
        )

    def complete(self, packet: Packet, workspace: Workspace, meanwhile: Callable[[], object]) -> Array | None:
        current = self._in_use.pop(workspace)[0]
        return current.pixels if packet.is_shown else None
