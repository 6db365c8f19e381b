"""Scale raw 8-bit I420 as the videoscale tool does, with its flags."""

import argparse
from contextlib import closing
from itertools import islice

from pixmill.cli.flags import whole_number
from pixmill.cli.messages import warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-i", dest="input", default="-", metavar="FILE", help="(default: standard input)")
    parser.add_argument("-o", dest="output", default="-", metavar="FILE", help="(default: standard output)")
    for flag, default, help in (
        ("-w", 176, "the input's width"),
        ("-h", 144, "the input's height"),
        ("-x", 352, "the output's width"),
        ("-y", 288, "the output's height"),
        ("-f", 1, "frames to scale"),
    ):
        parser.add_argument(flag, type=whole_number, default=default, metavar="N", help=f"{help} (default: {default})")
    parser.add_argument("-a", type=int, default=8, metavar="BITS", help="of a weight (default: 8)")
    modes = "0 computes weights as it goes, 1 uses tables, 2 uses SIMD (default: 1)"
    parser.add_argument("-m", type=int, default=1, metavar="MODE", help=modes)


def run(args: argparse.Namespace) -> None:
    from pixmill.errors import PixmillError
    from pixmill.io.formats import raw
    from pixmill.io.prefetch import prefetched
    from pixmill.io.sources import Hints
    from pixmill.io.storage.input import Input
    from pixmill.io.storage.pipes import write_all
    from pixmill.io.storage.staging import Staging
    from pixmill.videoscale.scaler import VideoScaler

    scaler, count = VideoScaler((args.w, args.h), (args.x, args.y), args.a, args.m), 0
    with Staging() as staging, Input(args.input) as input, staging.open(args.output) as output:
        frames = islice(raw.read(input, Hints("yuv420p", (args.w, args.h))).frames, args.f)
        with closing(prefetched(map(scaler, frames), input.cancel)) as scaled:
            for frame in scaled:
                write_all(output, frame.packed_planes())
                count += 1
        if not count:
            raise PixmillError(f"{input.name} is empty")
    if count < args.f:
        warn(f"{input.name} ended after {count} of {args.f} frames")
