"""Convert a video or an image to another size, pixel format, colour space or kind of file."""

import argparse
import sys
import warnings

from pixmill.cli.file_flags import add_transcoder_flags, make_transcoder
from pixmill.cli.messages import ProgressBar, warn
from pixmill.errors import PixmillError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", help="a file, a URL, numbered files like frame%%04d.png, or - for standard input")
    parser.add_argument("output", help="a file, numbered files or -; its extension decides its kind, and - is Y4M")
    add_transcoder_flags(parser)


def run(args: argparse.Namespace) -> None:
    from pixmill.io.storage.staging import AlreadyExists

    if args.output == "-" and sys.stdout.isatty() and not args.force:
        raise PixmillError("standard output is a terminal; redirect it, or name a file")
    if args.quiet:
        warnings.simplefilter("ignore")
    with ProgressBar("frames", is_wanted=not args.quiet) as bar:
        try:
            make_transcoder(args).run(args.input, args.output, (lambda _: None) if args.quiet else warn, bar.update)
        except AlreadyExists as error:
            raise PixmillError(f"{error}; use --force to overwrite it") from None
