"""Write a conversion as an object file and a C header."""

import argparse
from pathlib import Path

from pixmill.cli.flags import add_converter_flags, converter_options, parse_spec
from pixmill.errors import PixmillError

_DEFAULT_SIZE = (1920, 1080)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "src", metavar="SRC", help="FORMAT[:WxH][:TAG=VALUE...], such as nv12:1280x720 (default: 1080p)"
    )
    parser.add_argument(
        "dst", metavar="DST", help="likewise; its size defaults to the source's once cropped and rotated"
    )
    parser.add_argument("output", metavar="OUTPUT", type=Path, help="the object file, NAME.o; NAME.h goes beside it")
    parser.add_argument("--target", required=True, help="avx2, sse4.1, ssse3, sse2, neon, msa64 or msa32")
    parser.add_argument("--name", help="of the C function (default: NAME)")
    parser.add_argument("--force", action="store_true", help="overwrite existing files")
    add_converter_flags(parser, running=False)


def run(args: argparse.Namespace) -> None:
    from pixmill.api.transform import transform_of
    from pixmill.export.files import export
    from pixmill.io.storage.staging import AlreadyExists

    src = parse_spec(args.src, _DEFAULT_SIZE)
    dst = parse_spec(args.dst, transform_of(src, rotate=args.rotate or 0, crop=args.crop).size)
    try:
        export(src, dst, args.output, args.target, args.name, overwrite=args.force, **converter_options(args))
    except AlreadyExists as error:
        raise PixmillError(f"{error}; use --force to overwrite it") from None
