"""What a conversion means, in float64, written apart from the product."""

import numpy as np

from support.libav import Picture

LUMA = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593)}


def _cubic(x: np.ndarray, b: float, c: float) -> np.ndarray:
    near = (12 - 9 * b - 6 * c) * x**3 + (-18 + 12 * b + 6 * c) * x**2 + 6 - 2 * b
    far = (-b - 6 * c) * x**3 + (6 * b + 30 * c) * x**2 - (12 * b + 48 * c) * x + 8 * b + 24 * c
    return np.where(x < 1, near, np.where(x < 2, far, 0)) / 6


KERNELS = {
    "bilinear": lambda x: np.maximum(1 - x, 0),
    "bicubic": lambda x: _cubic(x, 0, 1 / 2),
    "mitchell": lambda x: _cubic(x, 1 / 3, 1 / 3),
    "lanczos": lambda x: np.where(x < 3, np.sinc(x) * np.sinc(x / 3), 0),
}


def _resample_rows(plane, count, pixels, steps, centred, filter):
    """Resample axis 0. `pixels`, `steps` and `centred` are (source, destination) pairs."""
    twice_offset = [(step - 1) * centre for step, centre in zip(steps, centred, strict=True)]
    if pixels[0] == pixels[1] and steps[0] == steps[1] and twice_offset[0] == twice_offset[1]:
        return plane
    twice_position = (2 * np.arange(count) * steps[1] + twice_offset[1] + 1) * pixels[0]
    if filter == "point":
        return plane[np.minimum(twice_position // (2 * pixels[1] * steps[0]), len(plane) - 1)]
    centre = (twice_position / pixels[1] - 1 - twice_offset[0]) / (2 * steps[0])
    span = steps[1] * pixels[0] / (pixels[1] * steps[0])
    reach = int(np.ceil(3 * max(span, 1))) + 1
    taps = np.floor(centre).astype(int)[:, None] + np.arange(-reach, reach + 1)
    distance = taps - centre[:, None]
    if filter == "area":
        weights = np.maximum(np.minimum(distance + 0.5, span / 2) - np.maximum(distance - 0.5, -span / 2), 0)
    else:
        weights = KERNELS[filter](np.abs(distance) / max(span, 1))
    weights /= weights.sum(axis=1, keepdims=True)
    taps = np.clip(taps, 0, len(plane) - 1)
    return sum(w[:, None] * plane[t] for w, t in zip(weights.T, taps.T, strict=True) if w.any())


def _resample(plane, src: Picture, src_step, dst: Picture, dst_step, filter):
    across = [p.chroma_location == "center" for p in (src, dst)]
    down = [p.chroma_location != "topleft" for p in (src, dst)]
    rows, columns = -(-dst.height // dst_step[1]), -(-dst.width // dst_step[0])
    plane = _resample_rows(plane, rows, (src.height, dst.height), (src_step[1], dst_step[1]), down, filter)
    plane = np.ascontiguousarray(plane.T)
    return _resample_rows(plane, columns, (src.width, dst.width), (src_step[0], dst_step[0]), across, filter).T


def coding(picture: Picture, component: int) -> tuple[float, float]:
    """(scale, offset): stored value = real value * scale + offset."""
    depth = picture.depths[component]
    chroma = picture.is_yuv and component in (1, 2)
    if picture.is_float:
        return 1, 0
    if picture.format == "monow":
        return -1, 1
    if picture.is_limited and component < 3:
        return (224 if chroma else 219) << (depth - 8), (128 if chroma else 16) << (depth - 8)
    return 2**depth - 1, 2 ** (depth - 1) if chroma else 0


def _to_yuv(matrix: str) -> np.ndarray:
    red, blue = LUMA[matrix]
    luma = np.array([red, 1 - red - blue, blue])
    return np.array([luma, ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)])


def _mix(matrix: np.ndarray, planes: list[np.ndarray]) -> list[np.ndarray]:
    return [sum(k * plane for k, plane in zip(row, planes, strict=True)) for row in matrix]


def convert(stored: list[np.ndarray], src: Picture, dst: Picture, filter: str, chroma_filter: str, resample=_resample):
    """The unrounded stored values of `dst`. YUV to YUV must keep its matrix; alpha is resampled apart."""
    real = [(v - coding(src, i)[1]) / coding(src, i)[0] for i, v in enumerate(stored)]
    alpha = real.pop() if src.has_alpha else np.ones_like(real[0])
    if src.is_rgb and not dst.is_rgb:
        real = _mix(_to_yuv(dst.matrix), real)
    elif len(real) == 1:
        real += [np.zeros_like(real[0])] * 2
    subsampled = src.step(1) != (1, 1) or dst.step(1) != (1, 1)
    real = [
        resample(plane, src, src.step(i), dst, dst.step(i), chroma_filter if i and subsampled else filter)
        for i, plane in enumerate(real)
    ]
    if dst.is_rgb and not src.is_rgb:
        real = _mix(np.linalg.inv(_to_yuv(src.matrix)), real)
    real = real[: len(dst.depths) - dst.has_alpha]
    if dst.has_alpha:
        real.append(resample(alpha, src, (1, 1), dst, (1, 1), filter))
    values = [v * coding(dst, i)[0] + coding(dst, i)[1] for i, v in enumerate(real)]
    return values if dst.is_float else [np.clip(v, 0, 2**d - 1) for v, d in zip(values, dst.depths, strict=True)]


def quantise(values: list[np.ndarray], picture: Picture) -> np.ndarray:
    return picture.pack(values if picture.is_float else [np.floor(v + 0.5) for v in values])


def errors(buffer: np.ndarray, exact: list[np.ndarray], picture: Picture, border: int = 0) -> tuple[float, float]:
    """(largest error, RMS error above that of ideal rounding), in code values.

    A code value of a float format is 2**-16 for 32 bits and 2**-9 for 16 bits.
    """
    inner = np.s_[border : -border or None, border : -border or None]
    unit = {32: 2**-16, 16: 2**-9}[picture.depths[0]] if picture.is_float else 1
    pairs = zip(picture.unpack(buffer), exact, strict=True)
    error = np.concatenate([(got - want)[inner].ravel() for got, want in pairs]) / unit
    ideal = np.concatenate([(np.floor(v / unit + 0.5) - v / unit)[inner].ravel() for v in exact])
    return float(np.abs(error).max()), max(float(np.sqrt(np.mean(error**2)) - np.sqrt(np.mean(ideal**2))), 0.0)


def is_faithful(largest: float, excess_rms: float) -> bool:
    return largest < 1 and excess_rms <= 0.05
