"""Makes ICC profiles from colour tags, and finds the tags that a profile amounts to."""

import struct
from collections.abc import Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cache, lru_cache
from io import BytesIO
from typing import Any

import numpy as np
from PIL import Image, ImageCms

from pixmill.errors import PixmillError
from pixmill.model.arrays import Array
from pixmill.model.colour.spaces import adaptation, chromaticities, to_xyz
from pixmill.model.colour.tags import canonical
from pixmill.record import record

INTENT = ImageCms.Intent.RELATIVE_COLORIMETRIC
GAMMAS = {"linear": 1.0, "gamma18": 1.8, "gamma22": 2.2, "bt709": 2.4, "gamma26": 2.6, "gamma28": 2.8}
SRGB_CURVE = (2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)
# The parameters of ICC's parametric curves.
CURVES: dict[str, tuple[float, ...]] = {"srgb": SRGB_CURVE} | {name: (gamma,) for name, gamma in GAMMAS.items()}
# Of two that are nearly the same, the more common comes first.
PRIMARIES = ("bt709", "display-p3", "bt2020", "dci-p3", "bt470bg", "smpte170m", "bt470m", "film", "ebu3213")

_D50 = np.array([Fraction("0.9642"), Fraction(1), Fraction("0.8249")])
_HEADER_BYTES = 128
_MODES = {b"GRAY": "L", b"RGB ": "RGB", b"CMYK": "CMYK"}
_COLORANT_TOLERANCE = 0.002


@record
class Meaning:
    """The tags that say the same as a profile. One is None if no value of it does."""

    transfer: str | None = None
    primaries: str | None = None


def mode_of(profile: bytes) -> str | None:
    """Return Pillow's mode for the samples that a profile describes."""
    return _MODES.get(profile[16:20])


def described(profile: bytes) -> str:
    """Describe a profile for people."""
    meaning = meaning_of(profile) or Meaning()
    same = f", the same as {meaning.transfer} with {meaning.primaries} primaries" if meaning.primaries else ""
    return f"{len(profile)} bytes{same}"


@cache
def profile_of(transfer: str, primaries: str | None) -> bytes:
    """Make the profile of one of `CURVES` with some primaries, or for grey without any."""
    points = None if primaries is None else chromaticities(primaries)
    return make_profile(f"{primaries or 'grey'}, {transfer}", CURVES[transfer], points)


@cache
def adobe_rgb_profile() -> bytes:
    points = [("0.64", "0.33"), ("0.21", "0.71"), ("0.15", "0.06"), ("0.3127", "0.329")]
    return make_profile("Compatible with Adobe RGB (1998)", (563 / 256,), np.vectorize(Fraction)(points))


def make_profile(name: str, curve: tuple[float, ...], points: Array | None) -> bytes:
    """Build a display profile of version 4 from a parametric curve and the chromaticities of RGB."""
    trc = b"para" + struct.pack(">4xH2x", 0 if len(curve) == 1 else 3) + _fixed(curve)
    entries = {b"desc": _text(name), b"cprt": _text("No copyright"), b"wtpt": _xyz(_D50)}
    if points is None:
        entries[b"kTRC"] = trc
    else:
        entries[b"chad"] = b"sf32" + bytes(4) + _fixed(adaptation(to_xyz(points)[1], _D50).ravel())
        for letter, colorant in zip((b"r", b"g", b"b"), _colorants(points), strict=True):
            entries |= {letter + b"XYZ": _xyz(colorant), letter + b"TRC": trc}
    table, bodies, start = struct.pack(">I", len(entries)), b"", _HEADER_BYTES + 4 + 12 * len(entries)
    for signature, body in entries.items():
        table += struct.pack(">4sII", signature, start + len(bodies), len(body))
        bodies += body + bytes(-len(body) % 4)
    kinds = b"mntr" + (b"GRAY" if points is None else b"RGB ") + b"XYZ "
    header = struct.pack(">I4xI12s3H6x4s28x", start + len(bodies), 0x04300000, kinds, 2026, 1, 1, b"acsp")
    return (header + _fixed(_D50)).ljust(_HEADER_BYTES, b"\0") + table + bodies


def _colorants(points: Array) -> Array:
    """Compute the XYZ of red, green and blue under D50, in rows."""
    forward, white = to_xyz(points)
    return np.asarray((adaptation(white, _D50) @ forward).T, float)


@cache
def _named_colorants(primaries: str) -> Array:
    return _colorants(chromaticities(primaries))


def _fixed(numbers: Iterable[Any]) -> bytes:
    return b"".join(struct.pack(">i", round(number * 65536)) for number in numbers)


def _xyz(numbers: Iterable[Any]) -> bytes:
    return b"XYZ " + bytes(4) + _fixed(numbers)


def _text(words: str) -> bytes:
    encoded = words.encode("utf-16-be")
    return b"mluc" + struct.pack(">4xII4sII", 1, 12, b"enUS", len(encoded), 28) + encoded


@lru_cache(maxsize=16)
def transform(source: bytes, target: bytes, flags: ImageCms.Flags = ImageCms.Flags.NONE) -> ImageCms.ImageCmsTransform:
    """Build a littleCMS transform for 8-bit samples. It does not cache the last pixel, so threads can share it."""
    modes = str(mode_of(source)), str(mode_of(target))
    return ImageCms.buildTransform(BytesIO(source), BytesIO(target), *modes, INTENT, flags | ImageCms.Flags.NOCACHE)


@lru_cache(maxsize=32)
def meaning_of(profile: bytes) -> Meaning | None:
    """Find the tags that a profile amounts to, or None if it is damaged. Primaries come only with a transfer."""
    try:
        entries, mode = _entries(profile), mode_of(profile)
        if mode == "RGB" and (coded := _coded_meaning(entries.get(b"cicp", b""))):
            return coded
        if mode == "CMYK":
            transform(profile, profile_of("srgb", "bt709"))
            return Meaning()
        return None if mode is None else _probed_meaning(profile, entries)
    except (ImageCms.PyCMSError, struct.error):
        return None


def _entries(profile: bytes) -> dict[bytes, memoryview]:
    (count,) = struct.unpack_from(">I", profile, _HEADER_BYTES)
    table = struct.iter_unpack(">4sII", profile[_HEADER_BYTES + 4 :][: 12 * count])
    return {signature: memoryview(profile)[start : start + length] for signature, start, length in table}


def _coded_meaning(cicp: bytes | memoryview) -> Meaning | None:
    """Read the H.273 codes of an HDR profile, whose curves are only a fallback."""
    with suppress(PixmillError, IndexError):
        meaning = Meaning(canonical("transfer", cicp[9]), canonical("primaries", cicp[8]))
        return meaning if meaning.primaries and meaning.transfer not in (None, *CURVES) else None
    return None


def _probed_meaning(profile: bytes, entries: Mapping[bytes, memoryview]) -> Meaning:
    """Ask littleCMS which of our curves and primaries leave samples unchanged, since curves come in many forms."""
    levels = np.arange(256, dtype=np.uint8)
    is_grey = mode_of(profile) == "L"
    greys = levels[None] if is_grey else levels.repeat(3).reshape(1, -1, 3)
    curves = (name for name in CURVES if _is_unchanged(greys, profile, profile_of(name, None if is_grey else "bt709")))
    transfer = next(curves, None)
    if is_grey or transfer is None:
        return Meaning(transfer, transfer and "bt709")
    if not all(letter + b"XYZ" in entries for letter in (b"r", b"g", b"b")):
        return Meaning(transfer)
    found = np.array([struct.unpack_from(">3i", entries[letter + b"XYZ"], 8) for letter in (b"r", b"g", b"b")]) / 65536
    alike = (name for name in PRIMARIES if abs(_named_colorants(name) - found).max() < _COLORANT_TOLERANCE)
    primaries = next(alike, None)
    colours = np.stack(np.meshgrid(*[levels[75::45]] * 3), -1).reshape(1, -1, 3)  # tables may overrule the colorants
    if primaries and _is_unchanged(colours, profile, profile_of(transfer, primaries)):
        return Meaning(transfer, primaries)
    return Meaning(transfer)


def _is_unchanged(samples: Array, source: bytes, target: bytes) -> bool:
    result = transform(source, target, ImageCms.Flags.NOOPTIMIZE).apply(Image.fromarray(samples))
    return bool(abs(np.asarray(result, int) - samples).max() <= 1)
