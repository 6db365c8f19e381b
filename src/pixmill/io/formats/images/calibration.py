"""Describes colours that a file states as a curve and chromaticities, as PNG and JPEG XL can."""

import struct
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from pixmill.interop.icc_profiles import CURVES, GAMMAS, PRIMARIES, make_profile
from pixmill.io.formats.images.guards import Unsupported
from pixmill.model.arrays import Array
from pixmill.model.colour.spaces import chromaticities


def calibrated_colour(transfer: str | float, points: Array, *, is_grey: bool) -> tuple[dict[str, Any], bytes | None]:
    """Return tags if some say the same, or else an ICC profile. Neither is needed for sRGB.

    `transfer` is a name or a gamma, and `points` has the x and y of red, green, blue and white in rows.
    """
    primaries = next((name for name in PRIMARIES if abs(chromaticities(name) - points).max() < 0.002), None)
    if not isinstance(transfer, str):
        transfer = next((name for name, power in GAMMAS.items() if abs(float(transfer) / power - 1) < 0.012), transfer)
    if primaries == "bt709" and transfer in ("srgb", "gamma22"):  # so writers spell sRGB, and so browsers take it
        return {}, None
    if primaries and isinstance(transfer, str):
        return {"primaries": primaries, "transfer": transfer}, None
    if (curve := CURVES.get(transfer) if isinstance(transfer, str) else (transfer,)) is None:
        raise Unsupported(f"the transfer {transfer} with primaries of its own")
    with suppress(ZeroDivisionError, struct.error):  # the chromaticities span no colours
        return {}, make_profile("calibrated", curve, None if is_grey else np.vectorize(Fraction)(points))
    return {}, None
