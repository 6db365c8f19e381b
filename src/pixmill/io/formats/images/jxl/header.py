"""Parses the start of a JPEG XL codestream (ISO/IEC 18181-1), since imagecodecs tells nothing but the samples."""

from pixmill.io.formats.images.guards import Unsupported
from pixmill.record import record

# A U32 field has two bits that choose one of four ranges, each an offset and a number of further bits.
Ranges = tuple[tuple[int, int], ...]
_SIDE: Ranges = (1, 9), (1, 13), (1, 18), (1, 30)
_PREVIEW_SIDE: Ranges = (1, 6), (65, 8), (321, 10), (1345, 12)
_PREVIEW_BLOCKS: Ranges = (16, 0), (32, 0), (1, 5), (33, 9)
_ENUM: Ranges = (0, 0), (1, 0), (2, 4), (18, 6)
_COORDINATE: Ranges = (0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21)
_SHAPES = (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1)

_RGB, _GREY, _ALPHA, _CUSTOM = 0, 1, 0, 2
Point = tuple[float, float]  # x and y
_D65 = 0.3127, 0.329
_WHITES = {1: _D65, 10: (1 / 3, 1 / 3), 11: (0.314, 0.351)}
_BT709 = (0.64, 0.33), (0.3, 0.6), (0.15, 0.06)
_PRIMARIES = {
    1: _BT709,
    9: ((0.708, 0.292), (0.17, 0.797), (0.131, 0.046)),
    11: ((0.68, 0.32), (0.265, 0.69), (0.15, 0.06)),
}


@record
class ColourEncoding:
    """What the samples mean. The defaults are sRGB's."""

    is_grey: bool = False
    has_profile: bool = False  # an ICC profile follows the header, in place of the other fields
    points: tuple[Point, ...] = (*_BT709, _D65)  # the chromaticities of red, green, blue and white
    transfer: int = 13  # as H.273 numbers it
    gamma: float | None = None  # in place of `transfer`


@record
class JxlHeader:
    width: int
    height: int
    orientation: int = 1
    is_animation: bool = False
    bits: int = 8
    is_float: bool = False
    alpha: str | None = None  # "straight" or "premultiplied"
    is_xyb: bool = True  # lossy coding, in a colour space of its own
    colour: ColourEncoding = ColourEncoding()


class _Bits:
    """Reads fields from the lowest bit of each byte up."""

    def __init__(self, content: bytes) -> None:
        self._value, self._left = int.from_bytes(content, "little"), 8 * len(content)

    def read(self, count: int = 1) -> int:
        if count > self._left:
            raise EOFError("its header ends too soon")
        field, self._value, self._left = self._value & (1 << count) - 1, self._value >> count, self._left - count
        return field

    def u32(self, ranges: Ranges) -> int:
        offset, count = ranges[self.read(2)]
        return offset + self.read(count)


def parse_header(codestream: bytes) -> JxlHeader:
    bits = _Bits(codestream[2:])
    size, orientation, is_animation = _size(bits), 1, False
    if bits.read():  # all_default
        return JxlHeader(*size)
    if bits.read():  # extra_fields
        orientation = 1 + bits.read(3)
        if bits.read():  # a size to show it at
            _size(bits)
        if bits.read():
            _skip_preview(bits)
        if is_animation := bool(bits.read()):
            _skip_animation(bits)
    depth, is_float = _depth(bits)
    bits.read()  # modular_16bit_buffers
    alpha, is_xyb = _alpha(bits), bool(bits.read())
    return JxlHeader(*size, orientation, is_animation, depth, is_float, alpha, is_xyb, _colour_encoding(bits))


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.read()
    height = 8 + 8 * bits.read(5) if is_small else bits.u32(_SIDE)
    if shape := bits.read(3):
        return height * _SHAPES[shape - 1][0] // _SHAPES[shape - 1][1], height
    return 8 + 8 * bits.read(5) if is_small else bits.u32(_SIDE), height


def _skip_preview(bits: _Bits) -> None:
    bits.u32(ranges := _PREVIEW_BLOCKS if bits.read() else _PREVIEW_SIDE)
    if not bits.read(3):
        bits.u32(ranges)


def _skip_animation(bits: _Bits) -> None:
    for lengths in (0, 0, 10, 30), (0, 0, 8, 10), (0, 3, 16, 32):  # the ticks in a number of seconds, and the loops
        bits.read(lengths[bits.read(2)])
    bits.read()  # have_timecodes


def _depth(bits: _Bits) -> tuple[int, bool]:
    is_float = bool(bits.read())
    depth = bits.u32(((32, 0), (16, 0), (24, 0), (1, 6)) if is_float else ((8, 0), (10, 0), (12, 0), (1, 6)))
    bits.read(4 * is_float)  # the bits of the exponent
    return depth, is_float


def _alpha(bits: _Bits) -> str | None:
    if not (count := bits.u32(((0, 0), (1, 0), (2, 4), (1, 12)))):
        return None
    if count == 1 and bits.read():  # all_default
        return "straight"
    if count > 1 or bits.u32(_ENUM) != _ALPHA:
        raise Unsupported("channels other than colour and alpha")
    _depth(bits)
    bits.u32(((0, 0), (3, 0), (4, 0), (1, 3)))  # its subsampling
    bits.read(8 * bits.u32(((0, 0), (0, 4), (16, 5), (48, 10))))  # its name
    return "premultiplied" if bits.read() else "straight"


def _colour_encoding(bits: _Bits) -> ColourEncoding:
    if bits.read():  # all_default
        return ColourEncoding()
    has_profile, space = bits.read(), bits.u32(_ENUM)
    if space not in (_RGB, _GREY):
        raise Unsupported("a colour space other than RGB or grey")
    if has_profile:
        return ColourEncoding(space == _GREY, has_profile=True)
    white = _point(bits) if (code := bits.u32(_ENUM)) == _CUSTOM else _WHITES[code]
    code = 1 if space == _GREY else bits.u32(_ENUM)
    points = *([_point(bits) for _ in "RGB"] if code == _CUSTOM else _PRIMARIES[code]), white
    if bits.read():  # have_gamma
        return ColourEncoding(space == _GREY, points=points, gamma=1e7 / bits.read(24))
    return ColourEncoding(space == _GREY, points=points, transfer=bits.u32(_ENUM))


def _point(bits: _Bits) -> Point:
    coded = bits.u32(_COORDINATE), bits.u32(_COORDINATE)
    x, y = ((-(each + 1) if each & 1 else each) / 2e6 for each in coded)  # the low bit is the sign
    return x, y
