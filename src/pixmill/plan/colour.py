"""The ops that take normalised values from one colour description to another."""

from dataclasses import replace
from fractions import Fraction

from pixmill.model.colour import spaces
from pixmill.model.colour.cube import Lut
from pixmill.model.colour.tags import HDR_TRANSFERS, Colour
from pixmill.model.colour.transfers import REFERENCE_WHITE, USUAL_PEAK, bt2390, hlg_display, limiter
from pixmill.model.options import ColourOptions
from pixmill.ops.colour import Column, Cube, Desaturate, Gain, Interpolate
from pixmill.ops.evaluate import evaluate_pixel
from pixmill.ops.kinds import COLOURS, Affine, Linear, Max, Min, Op
from pixmill.plan.coding import Picture
from pixmill.plan.signals import from_light, from_rgb, mix, same_curve, to_light, to_rgb


def recolour(src: Picture, dst: Picture, options: ColourOptions) -> list[Op]:
    """Through RGB if the matrices differ, and through light if more does."""
    relit = relight(src, dst, options)
    is_coded_alike = src.matrix == dst.matrix
    if relit or not same_curve(src, dst) or (not is_coded_alike and "ictcp" in (src.matrix, dst.matrix)):
        return [*to_light(src, _light_tolerance(src, dst, options)), *relit, *finish(dst, options)]
    if is_coded_alike and not options.luts:
        return []
    return [*to_rgb(src), *_graded(options), *from_rgb(dst)]


def finish(dst: Picture, options: ColourOptions) -> list[Op]:
    """From the destination's light to its signal. A LUT sees that as RGB."""
    if not options.luts:
        return from_light(dst, 0 if dst.matrix == "ictcp" else _tolerance(dst))
    return [*from_light(dst.as_rgb), *_graded(options), *from_rgb(dst)]


def relight(src: Picture, dst: Picture, options: ColourOptions) -> list[Op]:
    """From the source's light to the destination's: other primaries, and a range that it can hold."""
    peak, limit = _source_peak(src, options), _limit(dst)
    before, after = list[Op](), list[Op]()
    if src.transfer == dst.transfer == "hlg":
        limit = None  # it suits any display as it is
    elif src.transfer == "hlg":
        before = [Gain(hlg_display(peak).decode, _luminance(src))]
    elif dst.transfer == "hlg":
        after = [Gain(hlg_display(dst.peak or USUAL_PEAK).encode, _luminance(dst))]
    mixing = spaces.between_primaries(src.primaries, dst.primaries)
    is_too_bright = limit is not None and peak > limit
    is_too_wide = bool((mixing < 0).any()) and (options.gamut == "hue" or not dst.is_float)
    fitting = _fit(dst, peak, limit, options) if is_too_bright or is_too_wide else []
    return [*before, *mix(mixing), *fitting, *after]


def _tolerance(dst: Picture) -> float:
    """Of the last curve: a sixteenth of a code value, where a quick approximation can meet that."""
    return 2.0 ** -(dst.depth + 4) if dst.depth <= 12 else 0


def _light_tolerance(src: Picture, dst: Picture, options: ColourOptions) -> float:
    """Of an HDR curve on the way to 8-bit SDR, whose first code is four times as much light. A LUT may lift shadows."""
    is_shown_coarsely = dst.transfer not in HDR_TRANSFERS and dst.depth <= 8 and not options.luts
    return 2.0**-21 if src.transfer in HDR_TRANSFERS and is_shown_coarsely else 0


def background_of(colour: Colour, dst: Picture) -> list[Fraction]:
    """A colour as the destination's components. It is given in the destination's RGB; for HDR or XYZ, in sRGB."""
    is_srgb = dst.transfer in HDR_TRANSFERS or dst.primaries == "xyz"
    given = replace(dst.as_rgb, transfer="srgb", primaries="bt709", peak=None) if is_srgb else dst.as_rgb
    return evaluate_pixel(recolour(given, dst, ColourOptions()), colour[:3])


def _fit(dst: Picture, peak: float, limit: float | None, options: ColourOptions) -> list[Op]:
    keeps_hue = options.gamut == "hue"
    ops: list[Op] = [Desaturate(_luminance(dst))] if keeps_hue else []
    if limit and peak > limit and options.tone_map == "bt2390":
        ops.append(Gain(replace(bt2390(peak, limit), tolerance=_tolerance(dst) / 4)))
    elif limit and keeps_hue:
        ops.append(Gain(limiter(limit)))
    ops.append(Max.of(dict.fromkeys(COLOURS, Fraction(0))))
    return [*ops, Min.of(dict.fromkeys(COLOURS, Fraction(limit) / REFERENCE_WHITE))] if limit else ops


def _source_peak(src: Picture, options: ColourOptions) -> float:
    """In cd/m²."""
    if src.transfer in HDR_TRANSFERS:
        return options.source_peak or src.peak or USUAL_PEAK
    return (options.source_peak or src.peak or REFERENCE_WHITE) if src.is_unbounded else REFERENCE_WHITE


def _limit(dst: Picture) -> float | None:
    """The most cd/m² that the destination should hold, if it says."""
    if dst.transfer == "hlg":
        return dst.peak or USUAL_PEAK
    return dst.peak if dst.transfer == "pq" or dst.is_unbounded else REFERENCE_WHITE


def _luminance(picture: Picture) -> tuple[Fraction, ...]:
    """In XYZ, where two colours have none, all count alike."""
    weights = tuple(spaces.luminance_weights(picture.primaries))
    return weights if all(weights) else (Fraction(1, 3),) * 3


def _graded(options: ColourOptions) -> list[Op]:
    return [op for lut in options.luts for op in _look_up(lut)]


def _look_up(lut: Lut) -> list[Op]:
    scales = [(lut.size - 1) / (high - low) for low, high in zip(lut.low, lut.high, strict=True)]
    positions = Linear.of({c: Affine.of({c: scales[c]}, -lut.low[c] * scales[c]) for c in COLOURS})
    return [positions, Cube(lut) if lut.dimensions == 3 else Interpolate.of({c: Column(lut, c) for c in COLOURS})]
