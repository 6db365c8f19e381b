"""Full-range RGB to YCbCr and back in fixed point: the measured error beside the computed bound, and the speed.

python -m benchmarks.precision [--plot docs/precision.svg]
"""

import argparse
from fractions import Fraction
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.scalar import compile_scalar
from benchmarks.timing import time_in_turns
from benchmarks.wide import WideArithmetic
from pixmill import Converter, Frame, Spec
from pixmill.backends.graph import Graph, Summary
from pixmill.backends.llvm.program.compiler import host_compiler
from pixmill.backends.llvm.program.passes import LlvmProgram
from pixmill.frame import readable_memory
from pixmill.lower.ir.stages import NumberFormat, Schedule
from pixmill.lower.numeric import mixes
from pixmill.lower.numeric.arithmetic import Arithmetic, Style
from pixmill.lower.schedule.classes import PassFilters
from pixmill.lower.schedule.rings import Rings
from pixmill.lower.schedule.sinks import build_sinks
from pixmill.lower.schedule.trace import Trace
from pixmill.ops.kinds import Affine, Cast, Linear, NumberKind
from pixmill.record import record

from support.jobs import sole_program

BITS = range(1, 17)
_RED, _BLUE = Fraction(299, 1000), Fraction(114, 1000)  # their shares of luma in BT.601


@record(eq=False)
class ForcedGraph(Graph):
    """An op list in one number format, where a conversion's graph would choose its own."""

    forced_ops: tuple
    arithmetic: object  # from the processor's traits
    summary = Summary((PassFilters(),))

    def lower(self, classes, traits):
        stages, error = build_sinks(Rings(Trace(self.forced_ops), self.arithmetic(traits), {}))
        return (Schedule(tuple(stages), NumberFormat.FIXED, error.worst),)


def fixed_point(bits):
    return partial(WideArithmetic, Style.SINGLE, Style.SINGLE, bits=bits)


class Study:
    """The op lists that the optimizer makes for a picture of colours."""

    def __init__(self, colours):
        height, width, _ = colours.shape
        self.rgb = Frame(Spec("rgb24", width, height), [colours])
        self.ycc = Frame.empty(Spec("yuv444p", width, height, matrix="bt601", range="full"))
        self.rgb_again = Frame.empty(self.rgb.spec)
        self.there, self._geometry = _optimized(self.rgb.spec, self.ycc.spec)
        back, _ = _optimized(self.ycc.spec, self.rgb.spec)
        self.there_and_back = self.there[:-1] + back[1:]  # rounded to bytes between the two, but never stored

    def compile(self, ops, arithmetic, out):
        """The schedule, and a function that fills `out`."""
        program = LlvmProgram(ForcedGraph(ops, arithmetic), self._geometry, host_compiler(bitexact=False), 1)
        return program.schedules[0], partial(program.run, *(readable_memory(f, f.spec) for f in (self.rgb, out)))

    def errors(self, bits):
        """The measured largest error and the computed bound: of YCbCr, and of RGB after the round trip."""
        there, run_there = self.compile(self.there, fixed_point(bits), self.ycc)
        back, run_back = self.compile(self.there_and_back, fixed_point(bits), self.rgb_again)
        run_there()
        run_back()
        a, b = self.rgb.planes[0], self.rgb_again.planes[0]
        drift = float((np.maximum(a, b) - np.minimum(a, b)).max())
        return (self.ycc_error(), there.error_bound), (drift, back.error_bound)

    def ycc_error(self):
        """Against the exact result, which whole numbers hold as thousandths of luma."""
        largest = 0
        for top in range(0, self.rgb.spec.height, 16):
            red, green, blue = np.moveaxis(self.rgb.planes[0][top : top + 16], -1, 0).astype(np.int32, order="C")
            luma = 299 * red + 587 * green + 114 * blue
            exact = (luma, 1000), (1000 * blue - luma + 128 * 1772, 1772), (1000 * red - luma + 128 * 1402, 1402)
            for plane, (value, unit) in zip(self.ycc.planes, exact, strict=True):
                largest = max(largest, np.abs(plane[top : top + 16] * np.int32(unit) - value).max() / unit)
        return float(largest)


def _optimized(src, dst):
    graph, geometry = sole_program(Converter(src, dst, backend="numpy"))
    return graph.ops.optimized, geometry


def five_multiplies(ops):
    """The matrix as luma, rounded, and then the scaled differences of blue and red from that."""
    at = next(index for index, op in enumerate(ops) if isinstance(op, Linear))
    luma, blue, red = 3, 1 / (2 - 2 * _BLUE), 1 / (2 - 2 * _RED)
    rows = Affine.of({luma: 1}), Affine.of({2: blue, luma: -blue}, 128), Affine.of({0: red, luma: -red}, 128)
    steps = Linear.of({luma: ops[at][0]}), Cast.of({luma: NumberKind.INTEGER}), Cast.of({luma: NumberKind.REAL})
    return (*ops[:at], *steps, Linear.of(dict(enumerate(rows))), *ops[at + 1 :])


def all_colours():
    return np.arange(1 << 24, dtype="<u4").view(np.uint8).reshape(4096, 4096, 4)[..., :3].copy()


def report_errors(study):
    print("Largest error over all 2^24 colours, in code values\n")
    print("| Fraction bits | YCbCr, measured | bound | Round trip, measured | bound |\n|---|---|---|---|---|")
    results = np.array([study.errors(bits) for bits in BITS])
    for bits, ((there, there_bound), (back, back_bound)) in zip(BITS, results, strict=True):
        print(f"| {bits} | {there:.3f} | {there_bound:.3f} | {back:.0f} | {back_bound:.3f} |")
    if (results[..., 0] > results[..., 1] + 1e-9).any():
        raise SystemExit("a bound is lower than the measured error")
    return results


def report_speeds(whole):
    """Timed on a picture that stays in the cache, so that arithmetic shows and not memory."""
    study = Study(np.random.default_rng(0).integers(0, 256, (128, 1024, 3), np.uint8))
    variants = {
        "32-bit float, nine multiplies": (study.there, partial(Arithmetic, Style.SINGLE, Style.SINGLE)),
        "32-bit fixed point, nine multiplies": (study.there, fixed_point(16)),
        "32-bit fixed point, five multiplies": (five_multiplies(study.there), fixed_point(16)),
    }
    calls, errors = {}, {}
    for name, variant in variants.items():
        schedule, calls[name, "SIMD"] = study.compile(*variant, study.ycc)
        calls[name, "scalar"] = partial(
            compile_scalar(*schedule.stages), study.rgb, scalar := Frame.empty(study.ycc.spec)
        )
        calls[name, "SIMD"]()
        calls[name, "scalar"]()
        if scalar.tobytes() != study.ycc.tobytes():
            raise SystemExit(f"scalar and SIMD code differ in {name}")
        whole.compile(*variant, whole.ycc)[1]()
        errors[name] = whole.ycc_error()
    nine, quick = "16-bit fixed point, nine multiplies", partial(Arithmetic, Style.QUICK, Style.QUICK)
    with patch.object(mixes, "through_luma", return_value=None):
        calls[nine, "SIMD"] = study.compile(study.there, quick, study.ycc)[1]
        whole.compile(study.there, quick, whole.ycc)[1]()
    errors[nine] = whole.ycc_error()
    chosen = "16-bit fixed point, five multiplies"
    calls[chosen, "SIMD"] = study.compile(study.there, quick, study.ycc)[1]
    whole.compile(study.there, quick, whole.ycc)[1]()
    errors[chosen] = whole.ycc_error()
    times = time_in_turns(calls, rounds=51)
    slowest = times[next(iter(variants)), "scalar"]
    print("\nRGB to YCbCr: speed as a multiple of scalar float's\n")
    print("| Arithmetic | Scalar | SIMD | Largest error |\n|---|---|---|---|")
    for name, error in errors.items():
        speeds = (f"{slowest / times[name, way]:.1f}" if (name, way) in times else "" for way in ("scalar", "SIMD"))
        print(f"| {name} | {' | '.join(speeds)} | {error:.3f} |")


def plot(results, path):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, title, pairs in zip(panels, ("RGB to YCbCr", "There and back"), results.swapaxes(0, 1), strict=True):
        axes.plot(BITS, pairs[:, 1], "-", label="computed bound")
        axes.plot(BITS, pairs[:, 0], "o", label="measured over all colours")
        axes.set_yscale("log", base=2)
        axes.set(title=title, xlabel="fraction bits", xticks=BITS)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("largest error, in code values")
    panels[0].legend()
    with rc_context({"svg.hashsalt": "", "svg.fonttype": "none"}):  # the same small file each time
        figure.savefig(path, metadata={"Date": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE", help="draw the errors in an SVG or PNG file")
    path = parser.parse_args().plot
    study = Study(all_colours())
    results = report_errors(study)
    if path:
        plot(results, path)
    report_speeds(study)


if __name__ == "__main__":
    main()
