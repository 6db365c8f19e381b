"""Time Pixmill beside its peers, in turns, and measure everyone's error."""

import argparse
import os
import statistics
import sys
from typing import NamedTuple

import numpy as np

from benchmarks.jobs import JOBS, MORE_JOBS, source
from benchmarks.peers import PEERS
from benchmarks.timing import time_in_turns
from pixmill import Frame

from support import oracle


class Result(NamedTuple):
    job: str
    milliseconds: float
    error: float
    copy_milliseconds: float  # for as many bytes as the job reads and writes
    peer: str  # the fastest
    peer_milliseconds: float
    peer_error: float
    is_contested: bool  # by more than libswscale's legacy code, which would flatter the mean

    @property
    def ratio(self):
        return self.peer_milliseconds / self.milliseconds


def pixmill(job, source, target, threads):
    converter = job.converter(threads=threads)
    frame, out = Frame.from_buffer(converter.src, source), Frame.from_buffer(converter.dst, target)
    return lambda: converter(frame, out=out) is None


def race(name, job, args, missing):
    stored = source(job.src, args.clip)
    exact, calls, errors, targets = job.exact(stored), {}, {}, []
    for entrant in pixmill, *PEERS:
        targets.append(target := job.dst.zeros())
        try:
            call = entrant(job, stored, target, args.threads)
        except (ImportError, OSError):
            missing.add(entrant.__name__)
            continue
        if call:
            made = call()
            result = np.frombuffer(made.tobytes(), np.uint8) if hasattr(made, "tobytes") else target
            # The peers treat edges in ways of their own, which is no error.
            error = oracle.errors(result, exact, job.dst, border=0 if entrant is pixmill else 8)[0]
            calls[entrant.__name__], errors[entrant.__name__] = call, error
    half = np.ones((2, (stored.size + targets[0].size) // 2), np.uint8)
    times = time_in_turns(calls | {"copy": lambda: np.copyto(half[0], half[1])}, args.rounds)
    ours, copy, peer = times.pop("pixmill"), times.pop("copy"), min(times, key=times.get)
    return Result(
        name, ours, errors["pixmill"], copy, peer, times[peer], errors[peer], list(times) != ["swscale_legacy"]
    )


def draw(results, path):
    from matplotlib.figure import Figure

    results = sorted(results, key=lambda result: result.ratio)
    figure = Figure((8, 0.3 * len(results) + 0.9), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh([result.job for result in results], [result.ratio for result in results], color="#3b7dd8")
    axes.bar_label(bars, [f"{result.ratio:.1f}x {result.peer}" for result in results], padding=3, fontsize=8)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xlabel="Pixmill's speed over the fastest peer's", xlim=(0, 1.25 * results[-1].ratio))
    axes.margins(y=0.01)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run the jobs whose names contain one of these")
    parser.add_argument("--more", action="store_true", help="run the second set of jobs")
    parser.add_argument("--clip", help="take frame 60 of this video, not a generated picture")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--chart", metavar="FILE")
    args, results, missing = parser.parse_args(), [], set()
    os.environ["RAYON_NUM_THREADS"] = str(args.threads)  # for the Rust libraries
    print("| Job | ms | Times a copy | Max error | Fastest peer | Its ms | Its max error | Speed-up |")
    print("|---|--:|--:|--:|---|--:|--:|--:|")
    for name, job in (MORE_JOBS if args.more else JOBS).items():
        if not args.only or any(word in name for word in args.only):
            results.append(r := race(name, job, args, missing))
            mark = "" if r.is_contested else " *"
            print(
                f"| `{name}` | {r.milliseconds:.2f} | {r.milliseconds / r.copy_milliseconds:.1f} | {r.error:.2f} "
                f"| {r.peer} | {r.peer_milliseconds:.2f} | {r.peer_error:.2f} | {r.ratio:.2f}x{mark} |"
            )
    results = [result for result in results if result.is_contested] or results
    mean = statistics.geometric_mean(result.ratio for result in results)
    print(f"\nGeometric mean over {len(results)} contested jobs: {mean:.2f}x")
    if missing:
        print(f"Not installed, so not raced: {', '.join(sorted(missing))}", file=sys.stderr)
    if args.chart:
        draw(results, args.chart)


if __name__ == "__main__":
    main()
