"""The ops between a picture's components (such as YCbCr), its nonlinear RGB signal, and linear light."""

from dataclasses import replace
from fractions import Fraction

from pixmill.model.colour import spaces
from pixmill.model.colour.transfers import BT1886, CAMERA, TRANSFERS, Transfer
from pixmill.ops.colour import Curve
from pixmill.ops.kinds import COLOURS, SPARE, Affine, Linear, Max, Op, Swizzle
from pixmill.plan.pixel_coding import PixelCoding


def mix(matrix: spaces.Matrix) -> list[Op]:
    """Return the op that multiplies the colours by `matrix`, or none for the identity."""
    return [] if (matrix == spaces.IDENTITY).all() else [Linear.matrix(matrix.tolist())]


def same_curve(a: PixelCoding, b: PixelCoding) -> bool:
    return TRANSFERS.get(a.transfer) == TRANSFERS.get(b.transfer)


def to_light(coding: PixelCoding, tolerance: float = 0, negligible: float = 0) -> list[Op]:
    decode = _decode(TRANSFERS.get(coding.transfer), tolerance, negligible)
    if coding.matrix == "ictcp":
        return [*mix(spaces.inverse(_lms_to_ictcp(coding))), *decode, *mix(spaces.inverse(spaces.RGB_TO_LMS))]
    return [*to_rgb(coding), *decode]


def from_light(coding: PixelCoding, tolerance: float = 0) -> list[Op]:
    encode = _encode(TRANSFERS.get(coding.transfer), tolerance)
    if coding.matrix == "ictcp":
        return [*mix(spaces.RGB_TO_LMS), *encode, *mix(_lms_to_ictcp(coding))]
    return [*encode, *from_rgb(coding)]


def to_rgb(coding: PixelCoding) -> list[Op]:
    if coding.matrix == "ictcp":
        return [*to_light(coding), *from_light(coding.as_rgb)]
    if coding.matrix not in spaces.CONSTANT_LUMINANCE:
        return mix(spaces.yuv_to_rgb(coding.matrix, coding.primaries))
    transfer, luminance, (blue, red) = _constant_luminance(coding)
    return [
        *_scale_by_sign(1, *blue),
        *_scale_by_sign(2, *red),
        *mix(spaces.matrix([[1, 0, 1], [1, 0, 0], [1, 1, 0]])),
        *_decode(transfer),
        *mix(spaces.inverse(luminance)),
        *_encode(transfer),
    ]


def from_rgb(coding: PixelCoding) -> list[Op]:
    if coding.matrix == "ictcp":
        return [*to_light(coding.as_rgb), *from_light(coding)]
    if coding.matrix not in spaces.CONSTANT_LUMINANCE:
        return mix(spaces.rgb_to_yuv(coding.matrix, coding.primaries))
    transfer, luminance, (blue, red) = _constant_luminance(coding)
    return [
        *_decode(transfer),
        *mix(luminance),
        *_encode(transfer),
        *mix(spaces.matrix([[0, 1, 0], [0, -1, 1], [1, -1, 0]])),
        *_scale_by_sign(1, 1 / blue[0], 1 / blue[1]),
        *_scale_by_sign(2, 1 / red[0], 1 / red[1]),
    ]


def _decode(transfer: Transfer | None, tolerance: float = 0, negligible: float = 0) -> list[Op]:
    curve = transfer and replace(transfer.decode, tolerance=tolerance, negligible=negligible)
    return [Curve.of(dict.fromkeys(COLOURS, curve))] if curve else []


def _encode(transfer: Transfer | None, tolerance: float = 0) -> list[Op]:
    return [Curve.of(dict.fromkeys(COLOURS, replace(transfer.encode, tolerance=tolerance)))] if transfer else []


def _lms_to_ictcp(coding: PixelCoding) -> spaces.Matrix:
    return spaces.HLG_LMS_TO_ICTCP if coding.transfer == "hlg" else spaces.PQ_LMS_TO_ICTCP


def _constant_luminance(coding: PixelCoding) -> tuple[Transfer | None, spaces.Matrix, list[tuple[Fraction, Fraction]]]:
    """Return the constants of a constant-luminance matrix.

    They are the transfer curve, the matrix that puts luminance in green's place, and the values of B' - Y' and of R' -
    Y' per unit of chroma, below and above zero.
    """
    transfer = TRANSFERS.get(coding.transfer)
    transfer = CAMERA if transfer == BT1886 else transfer
    weights = spaces.luma_weights(coding.matrix, coding.primaries)

    def signal(share: Fraction) -> Fraction:
        return Fraction(float(transfer.encode(float(share) * transfer.decode(1)))) if transfer else share

    slopes = [(2 * signal(1 - weight), 2 - 2 * signal(weight)) for weight in (weights[2], weights[0])]
    return transfer, spaces.matrix([[1, 0, 0], list(weights), [0, 0, 1]]), slopes


def _scale_by_sign(c: int, below_zero: Fraction, above_zero: Fraction) -> list[Op]:
    """Return the ops that multiply component `c` by one of two factors, according to its sign."""
    row = Affine.of({c: below_zero, SPARE: above_zero - below_zero})
    return [Swizzle.of({SPARE: c}), Max.of({SPARE: Fraction(0)}), Linear.of({c: row})]
