"""Reconstructs pictures on the GPU, with one dispatch for each wave, while the CPU reads the next frames."""

from collections.abc import Callable
from functools import cache
from importlib.resources import files

import numpy as np

from pixmill.backends.gpu.device import shared_device
from pixmill.model.arrays import Array
from pixmill.runtime.wavefront import Phase, waves
from pixmill.vp8 import pictures, predictors, records
from pixmill.vp8.packet import Packet
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.predictors import PROFILES, SUBBLOCK_TAPS, TAP_PAIRS, Profile
from pixmill.vp8.records import MACROBLOCK, STRIP_BYTES, SUBBLOCKS_BYTES
from pixmill.vp8.workspace import Workspace, strips_in_a_frame

_SLOTS = 4  # three references, and the frame that is being made
_FRAME_WORDS = 60  # `Frame` in common.wgsl


@cache
def _shader(name: str) -> str:
    """Return a shader's source, preceded by the Python modules' integer constants so that both use the same values."""
    numbers = {name: value for module in (records, pictures, predictors) for name, value in vars(module).items()}
    constants = [f"const {name} = {value};" for name, value in numbers.items() if type(value) is int and name[0] != "_"]
    parts = [(files("pixmill.vp8") / "shaders" / f"{part}.wgsl").read_text("utf-8") for part in ("common", name)]
    return "\n".join([*constants, *parts])


class GpuReconstructor:
    """The `Reconstructor` for the GPU. The reference pictures stay on the device, in slots of one buffer."""

    is_asynchronous = True

    def __init__(self, layout: PictureLayout) -> None:
        self._layout, bordered = layout, (layout.rows + 1) * (layout.columns + 1)
        self._device = device = shared_device()
        self._pixels = device.buffer(_SLOTS * layout.size, "VP8's reference frames")
        self._frame = device.buffer(4 * _FRAME_WORDS, "VP8's frame header")
        self._macroblocks = device.buffer(bordered * MACROBLOCK.itemsize, "VP8's macroblocks")
        self._subblocks = device.buffer(bordered * SUBBLOCKS_BYTES, "VP8's subblocks")
        self._strips = device.buffer(strips_in_a_frame(layout) * STRIP_BYTES, "VP8's coefficients")
        taps = device.buffer_of(SUBBLOCK_TAPS.astype(np.int32), "VP8's predictors")
        self._reconstruct, self._filter = [], []
        for wave in waves(layout.columns, layout.rows):
            own = device.buffer_of(np.array([wave.number, wave.slope, wave.rows.start], np.int32), "a wave")
            common, groups = [own, self._frame, self._macroblocks, self._pixels], [len(wave.rows)]
            buffers = [*common, self._subblocks, self._strips, taps]
            self._reconstruct.append(device.dispatch(_shader("reconstruct"), buffers, groups))
            self._filter.append(device.dispatch(_shader("loop_filter"), common, groups))
        self._references = [0, 0, 0]

    def prepare(self, packet: Packet, workspace: Workspace) -> tuple[Phase, ...]:
        return ()

    def complete(self, packet: Packet, workspace: Workspace, meanwhile: Callable[[], object]) -> Array | None:
        frame, size = workspace.frame, self._layout.size
        slots = [min(set(range(_SLOTS)) - set(self._references)), *self._references]
        self._upload_header(workspace, PROFILES[packet.version], slots)
        self._upload_macroblocks(workspace)
        self._device.run(self._reconstruct + self._filter if frame["filter_level"] else self._reconstruct)
        self._references = [slots[index] for index in frame["next_references"].tolist()[1:]]
        if not packet.is_shown:
            return None
        meanwhile()
        return np.frombuffer(self._device.download(self._pixels, slots[0] * size, size).data.toreadonly(), np.uint8)

    def _upload_header(self, workspace: Workspace, profile: Profile, slots: list[int]) -> None:
        layout = self._layout
        words = [layout.columns, layout.rows, layout.stride, *layout.planes]
        words += [slot * layout.size for slot in slots]
        words += [profile.chroma_mask, workspace.frame["has_simple_filter"]]
        words += profile.motion_taps[:, np.argsort(np.ravel(TAP_PAIRS))].ravel().tolist()
        self._device.upload(self._frame, np.array(words, np.int32))

    def _upload_macroblocks(self, workspace: Workspace) -> None:
        self._device.upload(self._macroblocks, workspace.macroblocks)
        self._device.upload(self._subblocks, workspace.subblocks)
        for filled in workspace.filled_strips():
            self._device.upload(self._strips, workspace.strips[filled], filled.start * STRIP_BYTES)
