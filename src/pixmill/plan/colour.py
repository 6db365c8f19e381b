"""The ops that take normalised values from one colour description to another."""

from dataclasses import replace
from fractions import Fraction

from pixmill.model.colour import spaces
from pixmill.model.colour.cube import Lut
from pixmill.model.colour.tags import HDR_TRANSFERS, Colour
from pixmill.model.colour.transfers import REFERENCE_WHITE, TRANSFERS, USUAL_PEAK, bt2390, hlg_display, limiter
from pixmill.model.options import ColourOptions
from pixmill.ops.colour import Column, Cube, Desaturate, Gain, Interpolate
from pixmill.ops.evaluate import evaluate_pixel
from pixmill.ops.kinds import COLOURS, Affine, Linear, Max, Min, Op
from pixmill.plan.pixel_coding import PixelCoding
from pixmill.plan.signals import from_light, from_rgb, mix, same_curve, to_light, to_rgb


def convert_colour(src: PixelCoding, dst: PixelCoding, options: ColourOptions) -> list[Op]:
    """Return the ops that convert the source's colours to the destination's.

    They pass through RGB if only the matrices differ, and through linear light if the transfer, primaries or peak do.
    """
    in_light = convert_light(src, dst, options)
    is_same_matrix = src.matrix == dst.matrix
    if in_light or not same_curve(src, dst) or (not is_same_matrix and "ictcp" in (src.matrix, dst.matrix)):
        decode = to_light(src, _light_tolerance(src, dst, options), _negligible_light(dst, options))
        return [*decode, *in_light, *light_to_signal(dst, options)]
    if is_same_matrix and not options.luts:
        return []
    return [*to_rgb(src), *_apply_luts(options), *from_rgb(dst)]


def light_to_signal(dst: PixelCoding, options: ColourOptions) -> list[Op]:
    """Return the ops from the destination's linear light to its components. LUTs apply to its RGB signal."""
    if not options.luts:
        return from_light(dst, 0 if dst.matrix == "ictcp" else _tolerance(dst))
    return [*from_light(dst.as_rgb), *_apply_luts(options), *from_rgb(dst)]


def convert_light(src: PixelCoding, dst: PixelCoding, options: ColourOptions) -> list[Op]:
    """Return the ops that change the primaries of linear light, and map it into the destination's gamut and range."""
    peak, limit = _source_peak(src, options), _destination_peak(dst)
    before, after = list[Op](), list[Op]()
    if src.transfer == dst.transfer == "hlg":
        limit = None  # HLG is relative to the display, so it needs no tone mapping
    elif src.transfer == "hlg":
        before = [Gain(hlg_display(peak).decode, _luminance(src))]
    elif dst.transfer == "hlg":
        after = [Gain(hlg_display(dst.peak or USUAL_PEAK).encode, _luminance(dst))]
    mixing = spaces.between_primaries(src.primaries, dst.primaries)
    is_too_bright = limit is not None and peak > limit
    is_too_wide = bool((mixing < 0).any()) and (options.gamut == "hue" or not dst.is_float)
    mapping = _map_gamut_and_tones(dst, peak, limit, options) if is_too_bright or is_too_wide else []
    return [*before, *mix(mixing), *mapping, *after]


def _tolerance(dst: PixelCoding) -> float:
    """Return the error allowed in the destination's transfer curve: 1/8 of a code value, or none above 12 bits."""
    return 2.0 ** -(dst.depth + 3) if dst.depth <= 12 else 0


def _light_tolerance(src: PixelCoding, dst: PixelCoding, options: ColourOptions) -> float:
    """Return the error allowed in the source's transfer curve, as linear light.

    Only HDR on its way to 8-bit SDR is allowed any: a quarter of the light of the first code above black. A LUT could
    brighten the shadows and the error with them, so it rules this out.
    """
    is_shown_coarsely = dst.transfer not in HDR_TRANSFERS and dst.depth <= 8 and not options.luts
    return 2.0**-21 if src.transfer in HDR_TRANSFERS and is_shown_coarsely else 0


def _negligible_light(dst: PixelCoding, options: ColourOptions) -> float:
    """Return the light of a quarter of the destination's first code above black, or 0 if darker light could show."""
    if dst.is_float or options.luts or dst.transfer == "hlg":  # HLG's gain brightens the shadows, as a LUT may
        return 0
    signal = 2.0 ** -(dst.depth + 2)
    return TRANSFERS[dst.transfer].decode.at(signal) if dst.transfer in TRANSFERS else signal


def background_of(colour: Colour, dst: PixelCoding) -> list[Fraction]:
    """Convert a colour to the destination's components. It is given in its RGB, or for HDR and XYZ in sRGB."""
    is_srgb = dst.transfer in HDR_TRANSFERS or dst.primaries == "xyz"
    given = replace(dst.as_rgb, transfer="srgb", primaries="bt709", peak=None) if is_srgb else dst.as_rgb
    return evaluate_pixel(convert_colour(given, dst, ColourOptions()), colour[:3])


def _map_gamut_and_tones(dst: PixelCoding, peak: float, limit: float | None, options: ColourOptions) -> list[Op]:
    keeps_hue = options.gamut == "hue"
    ops: list[Op] = [Desaturate(_luminance(dst))] if keeps_hue else []
    if limit and peak > limit and options.tone_map == "bt2390":
        ops.append(Gain(replace(bt2390(peak, limit), tolerance=_tolerance(dst) / 8)))
    elif limit and keeps_hue:
        ops.append(Gain(limiter(limit)))
    ops.append(Max.of(dict.fromkeys(COLOURS, Fraction(0))))
    return [*ops, Min.of(dict.fromkeys(COLOURS, Fraction(limit) / REFERENCE_WHITE))] if limit else ops


def _source_peak(src: PixelCoding, options: ColourOptions) -> float:
    """Return the source's peak luminance in cd/m²."""
    if src.transfer in HDR_TRANSFERS:
        return options.source_peak or src.peak or USUAL_PEAK
    return (options.source_peak or src.peak or REFERENCE_WHITE) if src.is_unbounded else REFERENCE_WHITE


def _destination_peak(dst: PixelCoding) -> float | None:
    """Return the highest luminance that the destination may hold in cd/m², or None if it has no limit."""
    if dst.transfer == "hlg":
        return dst.peak or USUAL_PEAK
    return dst.peak if dst.transfer == "pq" or dst.is_unbounded else REFERENCE_WHITE


def _luminance(coding: PixelCoding) -> tuple[Fraction, ...]:
    """Return the weights of R, G and B in luminance. In XYZ two of them are zero, so equal weights are used."""
    weights = tuple(spaces.luminance_weights(coding.primaries))
    return weights if all(weights) else (Fraction(1, 3),) * 3


def _apply_luts(options: ColourOptions) -> list[Op]:
    return [op for lut in options.luts for op in _apply_lut(lut)]


def _apply_lut(lut: Lut) -> list[Op]:
    scales = [(lut.size - 1) / (high - low) for low, high in zip(lut.low, lut.high, strict=True)]
    positions = Linear.of({c: Affine.of({c: scales[c]}, -lut.low[c] * scales[c]) for c in COLOURS})
    return [positions, Cube(lut) if lut.dimensions == 3 else Interpolate.of({c: Column(lut, c) for c in COLOURS})]
