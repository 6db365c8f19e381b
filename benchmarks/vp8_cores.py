"""The VP8 decoder's gain on more cores than there are: it times each work item, and replays them by the rules."""

import ctypes
import heapq
import math
import time
from typing import NamedTuple

import numpy as np

from pixmill.runtime.pool import Task
from pixmill.runtime.wavefront import Phase
from pixmill.vp8 import Decoder
from pixmill.vp8.cpu import CpuReconstructor
from pixmill.vp8.packet import Packet
from pixmill.vp8.pictures import PictureLayout
from pixmill.vp8.pipeline import FRAMES_PER_THREAD
from pixmill.vp8.stream import Stream
from pixmill.vp8.workspace import Workspace

PHASES = ("modes", "coefficients", "prediction", "loop filter")
PhaseFunction = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)


class TimedFrame(NamedTuple):
    is_key: bool
    phases: tuple[Phase, ...]
    lowest_references: list[int]
    seconds: np.ndarray  # by phase and row


def timed_frames(packets, layout):
    workspace, pictures = Workspace(layout, keeps_coefficients=True), CpuReconstructor(layout)
    stream = Stream(layout, workspace)
    for packet in map(Packet, packets):
        phases = stream.read_header(packet, workspace) + pictures.prepare(packet, workspace)
        functions, marks = [PhaseFunction(phase.function) for phase in phases], [time.perf_counter()]
        for row in range(layout.rows):
            for function in functions:
                function(workspace.address, 0, row, 0, layout.columns)
                marks.append(time.perf_counter())
        seconds = np.diff(marks).reshape(layout.rows, -1).T
        yield TimedFrame(packet.is_key, phases, workspace.lowest_references.tolist(), seconds)


def seconds_on(cores, frames, layout, python_seconds):
    """A free core takes the oldest work item that can start. The caller takes frames and starts new ones in order."""
    depth, free, now, handed_over = FRAMES_PER_THREAD * cores, [0.0] * cores, 0.0, []
    starts, ends = ([np.full(frame.seconds.shape, math.inf) for frame in frames] for _ in range(2))
    next_rows = [[0] * len(frame.phases) for frame in frames]

    def earliest(number, index):
        frame, end, row = frames[number], ends[number], next_rows[number][index]
        if row == layout.rows:
            return math.inf
        phase = frame.phases[index]
        times = [now, end[index - 1, row] if index else 0, handed_over[number - depth] if number >= depth else 0]
        if row:  # two spans behind the row above
            times.append(starts[number][index, row - 1] + lag(phase) * frame.seconds[index, row - 1])
        if 0 < phase.streams <= row:
            times.append(end[index, row - phase.streams])
        if phase.follows and not frame.is_key:
            followed = frame.lowest_references[row] if phase.rows_followed else row
            times.append(ends[number - 1][: phase.follows, followed][-1])
        return max(times)

    def lag(phase):
        return min(1, 2 * phase.span / layout.columns)

    while (oldest := len(handed_over)) < len(frames):
        now, under_way = heapq.heappop(free), range(oldest, min(oldest + depth, len(frames)))
        if (finished := ends[oldest][-1, -1]) < math.inf:
            handed_over.append(max(now, finished, *handed_over[-1:]) + python_seconds)
            heapq.heappush(free, handed_over[-1])
            continue
        start, number, back = min((earliest(n, i), n, -i) for n in under_way for i in range(len(frames[n].phases)))
        frame, index, row = frames[number], -back, next_rows[number][-back]
        seconds, above = frame.seconds[index, row], ends[number][index, row - 1] if row else 0
        starts[number][index, row] = start
        ends[number][index, row] = end = max(start + seconds, above + lag(frame.phases[index]) * seconds)
        next_rows[number][index] += 1
        heapq.heappush(free, end)
    return handed_over[-1]


def python_seconds_per_frame(packets):
    """All that is not a phase, which only the caller's thread can do."""
    run_here, inside = Task.run_here, []

    def timed(task):
        start = time.perf_counter()
        run_here(task)
        inside.append(time.perf_counter() - start)

    Task.run_here, start = timed, time.perf_counter()
    list(map(bool, Decoder(threads=1).decode_all(packets)))
    Task.run_here = run_here
    return (time.perf_counter() - start - sum(inside)) / len(packets)


def print_gains(packets, all_cores=(2, 4, 8, 16)):
    layout = PictureLayout(*Packet(packets[0]).size)
    runs = zip(*(list(timed_frames(packets, layout)) for _ in range(3)), strict=True)
    frames = [same[0]._replace(seconds=np.min([frame.seconds for frame in same], axis=0)) for same in runs]
    python = min(python_seconds_per_frame(packets) for _ in range(3))
    work = {name: sum(frame.seconds[i : i + 1].sum() for frame in frames) for i, name in enumerate(PHASES)}
    work["Python and headers"] = python * len(frames)
    total = sum(work.values())
    print("share of the work:", ", ".join(f"{name} {seconds / total:.0%}" for name, seconds in work.items()))
    gains = (f"{total / seconds_on(cores, frames, layout, python):.1f} on {cores} cores" for cores in all_cores)
    print("computed gain:", ", ".join(gains))
