"""The flags that describe the input and the output files."""

import argparse
import re
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from pixmill.cli.flags import add_converter_flags, converter_options, flag_name, whole_number
from pixmill.errors import PixmillError
from pixmill.model.sizes import checked_rate, parse_size

if TYPE_CHECKING:
    from pixmill.io.sources import Hints
    from pixmill.pipeline.transcoding import Transcoder

_TAGS = {
    "matrix": "such as bt601, bt709 or bt2020",
    "range": "limited or full",
    "chroma_location": "such as left, center or topleft",
    "transfer": "such as srgb, bt709, linear, pq or hlg",
    "primaries": "such as bt709, bt2020 or display-p3",
    "alpha": "straight or premultiplied",
}


def add_source_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("input", "What raw video holds, and tags in place of a file's own.")
    group.add_argument("--source-size", metavar="WxH", help="(default: from the file's name)")
    group.add_argument("--source-format", metavar="NAME", help="(default: from the file's name, or yuv420p)")
    for tag in _TAGS:
        group.add_argument(flag_name(f"source_{tag}"), metavar="NAME")
    group.add_argument("--source-interlaced", action=argparse.BooleanOptionalAction)
    group.add_argument("--decoder", default="auto", metavar="NAME", help="of VP8: pixmill, library or auto (default)")


def source_hints(args: argparse.Namespace, *, deinterlace: bool = False) -> "Hints":
    from pixmill.pipeline.reading import make_hints

    return make_hints(args.source_format, args.source_size, args.decoder, deinterlace=deinterlace)


def source_tags(args: argparse.Namespace) -> dict[str, Any]:
    return _given(args, [*_TAGS, "interlaced"], "source_")


def _given(args: argparse.Namespace, names: list[str], prefix: str = "") -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, prefix + name)) is not None}


def add_transcoder_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--size", metavar="WxH", help="or a name like 1080p; a side of -1 keeps the shape, -2 evenly")
    group.add_argument("--format", metavar="NAME", help="the pixel format (default: the nearest to the input's)")
    for tag, help in _TAGS.items():
        group.add_argument(flag_name(tag), metavar="NAME", help=help)
    group.add_argument("--peak", type=float, metavar="NITS", help="the brightest that HDR output may get")
    group.add_argument("--start", type=_time, metavar="TIME", help="from the first frame, as 90.5 or 1:30.5")
    group.add_argument("--end", type=_time, metavar="TIME", help="likewise; audio is cut to match")
    group.add_argument("--fps", metavar="FPS", help="drop or repeat frames to reach this rate, at the same speed")
    group.add_argument("--deinterlace", action="store_true", help="make each interlaced frame progressive, by bwdif")
    group.add_argument("--frames", type=whole_number, metavar="N", help="stop after so many")
    group.add_argument("--rate", metavar="FPS", help="play the frames at this rate (default: the input's, or 25)")
    group.add_argument("--type", metavar="EXTENSION", help="the kind of file, such as y4m, raw, png or mkv")
    group.add_argument("--quality", type=whole_number, metavar="N", help="of a lossy image, up to 100")
    group.add_argument("--codec", metavar="NAME", help="a video encoder (default: the container's usual one)")
    group.add_argument("--codec-option", action="append", type=_pair, metavar="KEY=VALUE", help="such as crf=18")
    group.add_argument("--full-decode", action="store_true", help="decode a JPEG whole, even for a much smaller result")
    group.add_argument("--metadata", metavar="HOW", help="keep or strip (default: a video's title and date only)")
    group.add_argument("--no-audio", action="store_true", help="do not copy audio")
    group.add_argument("--force", action="store_true", help="overwrite existing files")
    group.add_argument("--quiet", action="store_true", help="show no progress and no warnings")
    add_converter_flags(parser)
    add_source_flags(parser)


def _pair(text: str) -> tuple[str, str]:
    key, is_pair, value = text.partition("=")
    if not is_pair:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text!r}")
    return key, value


def _time(text: str) -> Fraction:
    if not re.fullmatch(r"([0-9]{1,9}:){0,2}([0-9]{1,12}([.,][0-9]{0,20})?|[.,][0-9]{1,20})s?", text := text.strip()):
        raise argparse.ArgumentTypeError(f"expected seconds such as 90.5, or a time such as 1:30.5, not {text!r}")
    parts = text.removesuffix("s").replace(",", ".").split(":")
    return sum((Fraction(part) * 60**power for power, part in enumerate(reversed(parts))), Fraction(0))


def make_transcoder(args: argparse.Namespace) -> "Transcoder":
    from pixmill.io.excerpts import Excerpt
    from pixmill.model.formats.catalogue import find_format
    from pixmill.pipeline.transcoding import Transcoder
    from pixmill.pipeline.writing import make_encoding

    if args.end is not None and args.end <= (args.start or 0):
        raise PixmillError("--end must be later than --start; both count from the first frame")
    return Transcoder(
        format=None if args.format is None else find_format(args.format).name,
        size=None if args.size is None else parse_size(args.size),
        options=converter_options(args) | _given(args, [*_TAGS, "peak"]),
        hints=source_hints(args, deinterlace=args.deinterlace),
        source_tags=source_tags(args),
        encoding=make_encoding(
            args.type, args.rate, args.quality, args.codec, dict(args.codec_option or ()), args.force, args.metadata
        ),
        max_frames=args.frames,
        copies_audio=not args.no_audio,
        full_decode=args.full_decode,
        excerpt=Excerpt(args.start, args.end, None if args.fps is None else checked_rate(args.fps)),
    )
