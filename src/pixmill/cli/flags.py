"""The flags that say what a conversion computes."""

import argparse
import re
from typing import TYPE_CHECKING, Any

from pixmill.errors import PixmillError, look_up
from pixmill.model.sizes import Size, parse_size

if TYPE_CHECKING:
    from pixmill import Spec

_TRUTHS = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)


def whole_number(text: str) -> int:
    if not re.fullmatch(r"\+?0*[1-9][0-9]{0,17}", text):
        raise argparse.ArgumentTypeError(f"expected a positive whole number, not {text!r}")
    return int(text)


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) if "." in part else int(part) for part in re.split("[,:]", text.strip("()[] ")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers between commas, not {text!r}") from None


def _name_or_numbers(text: str) -> str | tuple[float, ...]:
    return _numbers(text) if re.fullmatch(r"[\d., ]+,[\d. ]+", text) else text


def _colour(text: str) -> str | float | tuple[float, ...]:
    """Parse a grey or a list of numbers. Six or eight digits are hexadecimal, and are left to the library."""
    return _numbers(text)[0] if re.fullmatch(r"\d{1,3}|[01]\.\d+", text) else _name_or_numbers(text)


def _mean_and_std(text: str) -> tuple[tuple[float, ...], ...]:
    return tuple(map(_numbers, text.split("/")))


def _matrix(text: str) -> list[list[float]]:
    try:
        numbers = [float(part) for part in re.findall(r"[^][(),;\s]+", text)]
    except ValueError:
        numbers = []
    if len(numbers) not in (6, 9):
        raise argparse.ArgumentTypeError(f"expected 6 or 9 numbers between commas, not {text!r}")
    return [numbers[first : first + 3] for first in range(0, len(numbers), 3)]


def _flag(metavar: str, help: str, type: Any = str) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, "type": type}


_COMPUTING: dict[str, dict[str, Any]] = {
    "filter": _flag("NAME", "for resizing (default: bicubic)"),
    "chroma_filter": _flag("NAME", "for subsampled chroma"),
    "antialias": {"action": argparse.BooleanOptionalAction, "help": "widen the filter when shrinking (default)"},
    "crop": _flag("X,Y,W,H", "in source pixels", _numbers),
    "rotate": _flag("DEGREES", "clockwise, after cropping", float),
    "warp": _flag("MATRIX", "6 or 9 numbers, row by row, from the picture's points to the result's", _matrix),
    "flip": _flag("AXIS", "horizontal, vertical or both, after rotating"),
    "fit": _flag("HOW", "stretch, contain, cover, inside or outside (default: stretch)"),
    "anchor": _flag("WHERE", "for contain and cover: top-left and the like, or X,Y from 0 to 1", _name_or_numbers),
    "enlarge": {"action": argparse.BooleanOptionalAction, "help": "let inside, outside and contain enlarge (default)"},
    "center_crop": _flag("WxH", "the middle of the resized picture"),
    "upright": {"action": argparse.BooleanOptionalAction, "help": "apply the input's orientation (default)"},
    "pad": _flag(
        "COLOUR", "of bars, and of what a crop or a warp takes from outside the picture (default: black)", _colour
    ),
    "dither": _flag("NAME", "none, ordered, blue-noise or floyd-steinberg (default: none)"),
    "linear_light": {"action": "store_true", "help": "resize in linear light"},
    "premultiply": {"action": argparse.BooleanOptionalAction, "help": "weigh colour by alpha when resizing (default)"},
    "background": _flag("COLOUR", "to lay a picture with alpha over", _colour),
    "tone_map": _flag("NAME", "bt2390 or clip (default: bt2390)"),
    "gamut": _flag("NAME", "clip or hue (default: clip)"),
    "source_peak": _flag("NITS", "the brightest that an HDR source gets", float),
    "lut": _flag("FILE", "a .cube file"),
    "normalize": _flag("MEAN/STD", "for float output, such as 0.5/0.25 or R,G,B/R,G,B", _mean_and_std),
    "bitexact": {"action": "store_true", "help": "give the same bytes on every processor"},
}
_RUNNING = {
    "backend": _flag("NAME", "auto, llvm, numpy or gpu (default: auto)"),
    "threads": _flag("N", "(default: as many as help)", whole_number),
}


def flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_converter_flags(parser: argparse.ArgumentParser, *, running: bool = True) -> None:
    """Add a flag for each option of a conversion. `running` includes those that say where it runs."""
    group = parser.add_argument_group("conversion")
    for name, settings in (_COMPUTING | _RUNNING if running else _COMPUTING).items():
        group.add_argument(flag_name(name), default=None, **settings)


def converter_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name in _COMPUTING | _RUNNING if (value := getattr(args, name, None)) is not None}


def parse_spec(text: str, size: Size) -> "Spec":
    """Parse FORMAT[:WxH][:TAG=VALUE...]. `size` applies where the text has none."""
    from pixmill import Spec
    from pixmill.model.colour.tags import TAGS

    format, *parts = text.split(":")
    tags: dict[str, Any] = {}
    for part in parts:
        word, is_tag, value = part.partition("=")
        if not is_tag:
            size = parse_size(part)
        elif (tag := look_up("tag", word, {name: name for name in (*TAGS, "interlaced")})) != "interlaced":
            tags[tag] = value
        elif (truth := _TRUTHS.get(value.strip().lower())) is not None:
            tags[tag] = truth
        else:
            raise PixmillError(f"interlaced is true or false, not {value!r}")
    return Spec(format, *size, **tags)
