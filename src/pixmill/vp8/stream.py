"""The decoder's state that persists from one frame to the next, apart from its pictures."""

import ctypes

from pixmill.runtime.wavefront import Phase
from pixmill.vp8 import compiled
from pixmill.vp8.packet import Packet
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.tables import BANDS, TOKEN_DEFAULTS, VECTOR_DEFAULTS
from pixmill.vp8.workspace import Workspace

SPAN = 8  # macroblocks between reports of progress
_RESET_BY_KEY_FRAMES = (
    "next_references",
    "sign_bias",
    "segments_are_absolute",
    "segment_quantizers",
    "segment_filter_levels",
    "reference_filter_deltas",
    "mode_filter_deltas",
)


class Stream:
    """Reads the headers of frames of one size. A header needs only earlier headers, so it can be read well ahead."""

    def __init__(self, layout: PictureLayout, first: Workspace) -> None:
        self._columns = layout.columns
        self.latest = first  # holds the last header that was read, and that frame's segment map
        self._saved_probabilities = first.probabilities.copy()
        address = compiled.readers()
        self._read_header = ctypes.CFUNCTYPE(None, ctypes.c_int64)(address("read_header"))
        self._read_modes, self._read_tokens = address("read_modes"), address("read_tokens")

    def read_header(self, packet: Packet, workspace: Workspace) -> tuple[Phase, ...]:
        """Read a frame's header into `workspace`, and return the phases that read its modes and coefficients.

        Each partition is one stream of bits, so the rows that share one must be read in turn.
        """
        frame, earlier, self.latest = workspace.frame, self.latest, workspace
        workspace.header[:] = earlier.header
        frame["is_key"], frame["previous_macroblocks"] = packet.is_key, earlier.frame["macroblocks"]
        if packet.is_key:
            _reset(workspace)
        elif not frame["keeps_probabilities"]:
            workspace.probabilities[:] = self._saved_probabilities
        self._saved_probabilities[:] = workspace.probabilities
        workspace.start_reader(0, packet.first_partition)
        self._read_header(workspace.address)
        partitions = int(frame["partitions"])
        for index, tokens in enumerate(packet.token_partitions(partitions), 1):
            workspace.start_reader(index, tokens)
        return (
            Phase(self._read_modes, self._columns, reach=0, streams=1, follows=1),
            Phase(self._read_tokens, SPAN if partitions > 1 else self._columns, reach=0, streams=partitions),
        )


def _reset(workspace: Workspace) -> None:
    """Restore the defaults that a key frame starts from."""
    for name in _RESET_BY_KEY_FRAMES:
        workspace.frame[name] = 0
    probabilities = workspace.frame["probabilities"]
    probabilities["tokens"][:, : len(BANDS)] = TOKEN_DEFAULTS[:, BANDS]
    probabilities["vectors"] = VECTOR_DEFAULTS
    probabilities["luma_modes"], probabilities["chroma_modes"] = (112, 86, 140, 37), (162, 101, 204)
