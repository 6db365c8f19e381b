"""RGB to YUV on AArch64 beside libyuv, in cycles for 16 pixels as llvm-mca counts them. They are not timings.

python -m benchmarks.arm path/to/aarch64/libyuv.a --mca llvm-mca-19
"""

import argparse
import re
import subprocess

from pixmill import Converter, Spec
from pixmill.backends.llvm.program.compiler import compiler_for
from pixmill.codegen.targets import Machine, best_target
from pixmill.runtime import jit

from support.jobs import sole_program

TRIPLE, ITERATIONS = "aarch64-unknown-linux-gnu", 200
CORES = {
    "cortex-a55": ["dotprod"],
    "cortex-a72": [],
    "neoverse-n1": ["dotprod"],
    "neoverse-n2": ["dotprod", "i8mm", "sve2"],
    "neoverse-v1": ["dotprod", "i8mm"],
    "neoverse-v2": ["dotprod", "i8mm", "sve2"],
}

# For each step, libyuv takes the first row function that it can: its name, its feature, and an iteration's pixels.
_LUMA = [("ARGBToYMatrixRow_NEON_DotProd", "dotprod", 16), ("ARGBToYMatrixRow_NEON", None, 16)]
_CHROMA_420 = [
    ("ARGBToUVMatrixRow_SVE_SC", "sve2", 32),
    ("ABCDToUVMatrixRow_NEON_I8MM", "i8mm", 32),
    ("ARGBToUVRow_NEON", None, 32),
]
_CHROMA_444 = [("ARGBToUV444MatrixRow_NEON_I8MM", "i8mm", 8), ("ARGBToUV444MatrixRow_NEON", None, 8)]
LIBYUV = {
    ("rgb24", "yuv420p"): [[("RGBToYMatrixRow_NEON", None, 16)], [("RAWToUVRow_NEON", None, 32)]],
    ("bgra", "yuv420p"): [_LUMA, _CHROMA_420],
    ("rgb24", "yuv444p"): [[("RAWToARGBRow_NEON", None, 8)], _LUMA, _CHROMA_444],
    ("bgra", "yuv444p"): [_LUMA, _CHROMA_444],
}


def output_of(*command, input=None):
    return subprocess.run(command, input=input, capture_output=True, text=True, check=True).stdout


def cycles(loop, core, mca):
    """For one iteration. Prefetches are left out, since the models take them for barriers."""
    text = "\n".join(line for line in loop if not line.startswith("prfm"))
    report = output_of(mca, f"-mtriple={TRIPLE}", f"-mcpu={core}", f"-iterations={ITERATIONS}", input=text)
    return int(re.search(r"Total Cycles: +(\d+)", report)[1]) / ITERATIONS


def libyuv_loop(disassembly, name):
    body = disassembly.split(f"<{name}>:\n")[1].split("\n\n")[0]
    lines = {int(address, 16): text for address, text in re.findall(r"^ *(\w+):\s+(.*)", body, re.MULTILINE)}
    end, start = next((at, int(text.split()[1], 16)) for at, text in lines.items() if text.startswith("b.gt"))
    return [text for at, text in lines.items() if start <= at < end]


def own_loop(src, dst, core):
    """The innermost loop, without its branch; and the pixels of an iteration."""
    machine = Machine(TRIPLE, core, ",".join(f"+{feature}" for feature in CORES[core]))
    target, specs = (
        best_target(machine, CORES[core]),
        (Spec(src, 1920, 1080), Spec(dst, 1920, 1080, matrix="bt601", chroma_location="center")),
    )
    graph, geometry = sole_program(Converter(*specs, chroma_filter="area", backend="numpy"))
    _, (source,) = compiler_for(target, False).kernels(graph, geometry)
    loops = re.findall(r"^(\.LBB\w+):\n((?:\t.*\n)*?)\tb\.\w+\t\1\n", jit.assembly(source.text, target), re.MULTILINE)
    lines = max((body.splitlines() for _, body in loops), key=len)
    return [line.strip() for line in lines], source.vector_width * (4 if dst == "yuv420p" else 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("libyuv", help="a static library for AArch64")
    parser.add_argument("--mca", default="llvm-mca", help="from LLVM 19 on, which has models of these cores")
    args = parser.parse_args()
    disassembly = output_of("llvm-objdump", "-d", "--mattr=+dotprod,+i8mm,+sve2", "--no-show-raw-insn", args.libyuv)
    print(f"| Pixmill / libyuv | {' | '.join(CORES)} |\n{'|---' * (len(CORES) + 1)}|")
    for (src, dst), steps in LIBYUV.items():
        cells = []
        for core in CORES:
            rows = [next(row for row in step if row[1] in (None, *CORES[core])) for step in steps]
            theirs = sum(cycles(libyuv_loop(disassembly, name), core, args.mca) / pixels for name, _, pixels in rows)
            loop, pixels = own_loop(src, dst, core)
            cells.append(f"{16 * cycles(loop, core, args.mca) / pixels:.1f} / {16 * theirs:.1f}")
        print(f"| {src} to {dst} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
