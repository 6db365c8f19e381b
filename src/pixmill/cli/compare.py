"""Give the PSNR and the largest error of each plane of two files."""

import argparse
from itertools import islice

from pixmill.cli.file_flags import add_source_flags, source_hints, source_tags
from pixmill.cli.flags import whole_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first")
    parser.add_argument("second", help="converted to the first's pixel format, if its own differs")
    parser.add_argument("--frames", type=whole_number, metavar="N", help="stop after so many")
    add_source_flags(parser)


def run(args: argparse.Namespace) -> None:
    from pixmill.io.formats.opening import open_source
    from pixmill.io.storage.remote import path_or_url
    from pixmill.pipeline.comparing import compare
    from pixmill.pipeline.reading import upright_frames

    hints, tags = source_hints(args), source_tags(args)
    with open_source(path_or_url(args.first), hints) as first, open_source(path_or_url(args.second), hints) as second:
        # A stated size and format are for whichever file is raw.
        videos = (upright_frames(source, hints._replace(size=None, format=None), tags) for source in (first, second))
        count, differences = compare(*(islice(frames, args.frames) for frames in videos))
    print(f"{'plane':7}{'PSNR (dB)':>10}{'largest error':>15}")
    for letter, difference in differences.items():
        print(f"{letter:7}{difference.psnr:10.2f}{difference.largest:15.10g}")
    print(f"{count} frame{'s' * (count != 1)}")
