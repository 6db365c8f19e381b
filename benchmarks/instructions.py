"""Instructions executed for each pixel, on every target. They are counted under QEMU, and they are not timings.

python -m benchmarks.instructions
"""

import re
import tempfile
from collections import Counter
from pathlib import Path
from unittest.mock import patch

from pixmill import Frame, Spec
from pixmill.ops import grids

from support.emulation import BOARDS, Case, link_exported, output_of, run_linked

_ROWS = 36  # of a 1920x1080 frame; every other strip of it takes the same work


def _strip(format, height=1080, **tags):
    return Spec(format, height * 16 // 9, height * _ROWS // 1080, **tags)


CONVERSIONS = {
    "yuv420p to rgb24": (_strip("yuv420p"), _strip("rgb24"), "bilinear"),
    "yuv420p to bgra, point": (_strip("yuv420p"), _strip("bgra"), "point"),
    "nv12 to rgb24, point": (_strip("nv12"), _strip("rgb24"), "point"),
    "p010le to rgb48le": (_strip("p010le"), _strip("rgb48le"), "bilinear"),
    "rgb24 to yuv444p": (_strip("rgb24"), _strip("yuv444p"), "bilinear"),
    "bgra to yuv420p, area": (_strip("bgra"), _strip("yuv420p", chroma_location="center"), "area"),
    "yuv420p 720p to 1080p, bilinear": (_strip("yuv420p", 720), _strip("yuv420p"), "bilinear"),
    "yuv420p 720p to 1080p, bicubic": (_strip("yuv420p", 720), _strip("yuv420p"), "bicubic"),
    "yuv420p 1080p to 720p, lanczos": (_strip("yuv420p"), _strip("yuv420p", 720), "lanczos"),
    "rgb24 1080p to 270p, lanczos": (_strip("rgb24"), _strip("rgb24", 270), "lanczos"),
}


def count_instructions(target, cases, folder):
    """For each case. QEMU logs each block's instructions once, and then the block each time that it runs."""
    program, log = link_exported(target, cases, folder), folder / "log"
    symbols = output_of(f"{BOARDS[target].prefix}-nm", "-S", program).decode()
    ranges = ",".join(f"0x{start}+0x{size}" for start, size in re.findall(r"(\w+) (\w+) [tT] job\d", symbols))
    run_linked(target, cases, program, "-d", "in_asm,exec,nochain", "-dfilter", ranges, "-D", log)
    text, totals = log.read_text(), Counter()
    blocks = (re.findall(r"^0x(\w+):(?! +(?:\w\w )*\w\w *$)", b, re.MULTILINE) for b in text.split("\nIN: ")[1:])
    sizes = {int(addresses[0], 16): len(addresses) for addresses in blocks}
    for address, job in re.findall(r"^Trace .*?\[\w+/(\w+)/.*\] job(\d+)", text, re.MULTILINE):
        totals[int(job)] += sizes[int(address, 16)]
    return [totals[index] for index in range(len(cases))]


@patch.object(grids, "SMALL_PIXELS", grids.SMALL_PIXELS * _ROWS // 1080)  # a strip gets the kernels of its whole frame
def main():
    cases = [Case(Frame.empty(s), d, {"filter": f, "chroma_filter": f}) for s, d, f in CONVERSIONS.values()]
    columns = []
    for target in BOARDS:
        with tempfile.TemporaryDirectory() as folder:
            columns.append(count_instructions(target, cases, Path(folder)))
    print(f"| Conversion | {' | '.join(BOARDS)} |\n{'|---' * (len(BOARDS) + 1)}|")
    for (name, (src, dst, _)), *counts in zip(CONVERSIONS.items(), *columns, strict=True):
        pixels = max(spec.width * spec.height for spec in (src, dst))
        print(f"| {name} | {' | '.join(f'{count / pixels:.1f}' for count in counts)} |")


if __name__ == "__main__":
    main()
