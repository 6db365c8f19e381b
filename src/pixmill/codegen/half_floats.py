"""Half floats in integer vector arithmetic. Without instructions for them, LLVM would call a library for each lane."""

from pixmill.codegen.ir import F32, I16, I32, Value

_DROPPED = 13  # bits of the significand
_REBIAS = (127 - 15) << 23
_SMALLEST_NORMAL = _REBIAS + (1 << 23)  # 2**-14, as the bits of a single float
_TOO_LARGE = (127 + 16) << 23
_INFINITY = 0xFF << 23
_ONE_HALF = 126 << 23  # the last bit of a single float this large is worth 2**-24, like a subnormal half's


def expand(bits: Value) -> Value:
    """Convert the bits of half floats to single floats."""
    wide = bits.cast("zext", I32)
    size = wide & 0x7FFF
    normal = (size << _DROPPED) + (size > 0x7BFF).choose(size.like(2 * _REBIAS), _REBIAS)
    subnormal = ((size + _ONE_HALF).view(F32) - 0.5).view(I32)
    return ((size > 0x3FF).choose(normal, subnormal) | (wide ^ size) << 16).view(F32)


def shorten(value: Value) -> Value:
    """Convert single floats to the bits of the nearest half floats, with ties to even."""
    bits = value.view(I32)
    size = bits & 0x7FFFFFFF
    kept = size >> _DROPPED
    normal = (size.min(_TOO_LARGE) + ((1 << (_DROPPED - 1)) - 1 - _REBIAS) + (kept & 1)) >> _DROPPED
    subnormal = (size.view(F32) + 0.5).view(I32) - _ONE_HALF
    number = (size < _SMALLEST_NORMAL).choose(subnormal, normal)
    result = (size > _INFINITY).choose(kept & 0x3FF | 0x7E00, number)
    return (result | (bits ^ size) >> 16).cast("trunc", I16)
