"""Give the PSNR, the largest error and the SSIM of each plane of two files."""

import argparse
import math
from contextlib import ExitStack, closing
from itertools import islice
from typing import TYPE_CHECKING

from pixmill.cli.file_flags import add_source_flags, source_hints, source_tags
from pixmill.cli.flags import whole_number

if TYPE_CHECKING:
    from collections.abc import Iterator

    from pixmill.model.raster import Raster
    from pixmill.pipeline.metrics import Difference


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first")
    parser.add_argument("second", help="converted to the first's pixel format, if its own differs")
    parser.add_argument("--frames", type=whole_number, metavar="N", help="stop after so many")
    parser.add_argument("--json", action="store_true", help="print JSON, with the figures of each frame")
    add_source_flags(parser)


def run(args: argparse.Namespace) -> None:
    import json

    from pixmill.pipeline.comparing import frame_differences

    count, totals, frames = 0, dict[str, "Difference"](), []
    with ExitStack() as resources:
        for frame in frame_differences(*(_frames(name, args, resources) for name in (args.first, args.second))):
            count += 1
            totals = {plane: totals[plane] + frame[plane] for plane in frame} if totals else frame
            if args.json:
                frames.append(_figures(frame))
    if args.json:
        print(json.dumps({"frames": frames, **_figures(totals)}))
        return
    print(f"{'plane':7}{'PSNR (dB)':>10}{'largest error':>15}{'SSIM':>10}")
    for plane, total in totals.items():
        ssim = "" if math.isnan(total.ssim) else f"{total.ssim:10.6f}"
        print(f"{plane:7}{total.psnr:10.2f}{total.largest_error:15.10g}{ssim}")
    print(f"{count} frame{'s' * (count != 1)}")


def _frames(name: str, args: argparse.Namespace, resources: ExitStack) -> "Iterator[Raster]":
    from pixmill.io.formats.opening import open_source
    from pixmill.io.prefetch import prefetched
    from pixmill.io.storage.remote import path_or_url
    from pixmill.pipeline.reading import make_hints, upright_frames

    source = resources.enter_context(open_source(path_or_url(name), source_hints(args)))
    # A stated size and format are for whichever file is raw, so the other is not checked against them.
    frames = islice(upright_frames(source, make_hints(None, None, args.decoder), source_tags(args)), args.frames)
    return resources.enter_context(closing(prefetched(frames, source.interrupt)))


def _figures(planes: "dict[str, Difference]") -> dict[str, dict[str, float | None]]:
    """Return each measure of each plane and of all together. JSON has no infinity and no NaN, so they become null."""
    first, *others = planes.values()
    planes = planes | {"all": sum(others, first)}
    return {
        measure: {
            name: value if math.isfinite(value := getattr(each, measure)) else None for name, each in planes.items()
        }
        for measure in ("psnr", "ssim", "largest_error")
    }
