"""The ops between a picture's own components, its RGB signal, and its light."""

from dataclasses import replace
from fractions import Fraction

from pixmill.model.colour import spaces
from pixmill.model.colour.transfers import BT1886, CAMERA, TRANSFERS, Transfer
from pixmill.ops.colour import Curve
from pixmill.ops.kinds import COLOURS, SPARE, Affine, Linear, Max, Op, Swizzle
from pixmill.plan.coding import Picture


def mix(matrix: spaces.Matrix) -> list[Op]:
    return [] if (matrix == spaces.IDENTITY).all() else [Linear.matrix(matrix.tolist())]


def same_curve(a: Picture, b: Picture) -> bool:
    return TRANSFERS.get(a.transfer) == TRANSFERS.get(b.transfer)


def to_light(picture: Picture, tolerance: float = 0) -> list[Op]:
    decode = _decode(TRANSFERS.get(picture.transfer), tolerance)
    if picture.matrix == "ictcp":
        return [*mix(spaces.inverse(_lms_to_ictcp(picture))), *decode, *mix(spaces.inverse(spaces.RGB_TO_LMS))]
    return [*to_rgb(picture), *decode]


def from_light(picture: Picture, tolerance: float = 0) -> list[Op]:
    encode = _encode(TRANSFERS.get(picture.transfer), tolerance)
    if picture.matrix == "ictcp":
        return [*mix(spaces.RGB_TO_LMS), *encode, *mix(_lms_to_ictcp(picture))]
    return [*encode, *from_rgb(picture)]


def to_rgb(picture: Picture) -> list[Op]:
    if picture.matrix == "ictcp":
        return [*to_light(picture), *from_light(picture.as_rgb)]
    if picture.matrix not in spaces.CONSTANT_LUMINANCE:
        return mix(spaces.yuv_to_rgb(picture.matrix, picture.primaries))
    transfer, luminance, (blue, red) = _constant_luminance(picture)
    return [
        *_bend(1, *blue),
        *_bend(2, *red),
        *mix(spaces.matrix([[1, 0, 1], [1, 0, 0], [1, 1, 0]])),
        *_decode(transfer),
        *mix(spaces.inverse(luminance)),
        *_encode(transfer),
    ]


def from_rgb(picture: Picture) -> list[Op]:
    if picture.matrix == "ictcp":
        return [*to_light(picture.as_rgb), *from_light(picture)]
    if picture.matrix not in spaces.CONSTANT_LUMINANCE:
        return mix(spaces.rgb_to_yuv(picture.matrix, picture.primaries))
    transfer, luminance, (blue, red) = _constant_luminance(picture)
    return [
        *_decode(transfer),
        *mix(luminance),
        *_encode(transfer),
        *mix(spaces.matrix([[0, 1, 0], [0, -1, 1], [1, -1, 0]])),
        *_bend(1, 1 / blue[0], 1 / blue[1]),
        *_bend(2, 1 / red[0], 1 / red[1]),
    ]


def _decode(transfer: Transfer | None, tolerance: float = 0) -> list[Op]:
    return [Curve.of(dict.fromkeys(COLOURS, replace(transfer.decode, tolerance=tolerance)))] if transfer else []


def _encode(transfer: Transfer | None, tolerance: float = 0) -> list[Op]:
    return [Curve.of(dict.fromkeys(COLOURS, replace(transfer.encode, tolerance=tolerance)))] if transfer else []


def _lms_to_ictcp(picture: Picture) -> spaces.Matrix:
    return spaces.HLG_LMS_TO_ICTCP if picture.transfer == "hlg" else spaces.PQ_LMS_TO_ICTCP


def _constant_luminance(picture: Picture) -> tuple[Transfer | None, spaces.Matrix, list[tuple[Fraction, Fraction]]]:
    """The curve; the matrix that puts luminance in green's place; B' - Y' and R' - Y' per unit of chroma, by sign."""
    transfer = TRANSFERS.get(picture.transfer)
    transfer = CAMERA if transfer == BT1886 else transfer
    weights = spaces.luma_weights(picture.matrix, picture.primaries)

    def signal(share: Fraction) -> Fraction:
        return Fraction(float(transfer.encode(float(share) * transfer.decode(1)))) if transfer else share

    slopes = [(2 * signal(1 - weight), 2 - 2 * signal(weight)) for weight in (weights[2], weights[0])]
    return transfer, spaces.matrix([[1, 0, 0], list(weights), [0, 0, 1]]), slopes


def _bend(c: int, below_zero: Fraction, above_zero: Fraction) -> list[Op]:
    """Multiply a component by one of two slopes."""
    row = Affine.of({c: below_zero, SPARE: above_zero - below_zero})
    return [Swizzle.of({SPARE: c}), Max.of({SPARE: Fraction(0)}), Linear.of({c: row})]
