"""Scale a generated 720p test picture to 1080p, save it as a PNG, and show the plan and the speed."""

import argparse
import statistics
import timeit

from pixmill.cli.flags import add_converter_flags, converter_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", default="pixmill-demo.png", metavar="FILE", help="(default: %(default)s)")
    add_converter_flags(parser)


def run(args: argparse.Namespace) -> None:
    import numpy as np
    from PIL import Image

    from pixmill import Converter, Spec, convert
    from pixmill.cli.testcard import test_card

    frame = convert(test_card(1280, 720), "yuv420p")
    converter = Converter(frame.spec, Spec("yuv420p", 1920, 1080), **converter_options(args))
    scaled = converter(frame)
    seconds = statistics.median(timeit.repeat(lambda: converter(frame, out=scaled), number=1, repeat=50))
    Image.fromarray(np.asarray(convert(scaled, "rgb24"))).save(args.output, "PNG")
    print(converter.explain())
    print(f"\n720p to 1080p: {seconds * 1000:.2f} ms a frame, {1 / seconds:.0f} frames a second")
    print(f"saved {args.output}")
