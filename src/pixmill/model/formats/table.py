"""Every pixel format, as data. Names are FFmpeg's, but for `v210` and the `yv` plane orders."""

from collections.abc import Iterator

from pixmill.record import record


@record
class FormatRow:
    """A row of the table, which describes one format or a series of them.

    `layout` has planes between bars and words between spaces. A word lists its bit fields from the top down, each as
    a component's letter and a depth, which is 8 if left out. The letter x is unused bits, and a word is filled up to
    whole bytes at the top. In a series, # stands for each of `depths`, and ~ for the bits that it leaves of 16.
    A format with words of several bytes comes in both byte orders, with `le` or `be` after its name.
    """

    name: str
    layout: str
    depths: tuple[int, ...] = ()
    chroma: tuple[int, int] = (1, 1)
    is_float: bool = False
    is_truncated: bool = False
    is_jpeg: bool = False
    is_inverted: bool = False
    mosaic: str | None = None
    is_low_first: bool = False  # of a component's samples in one word, the lowest is the leftmost
    is_little_endian: bool = False  # it has no big-endian form
    row_alignment: int = 1
    clears_spares: bool = False


_CHROMA = {"444": (1, 1), "422": (2, 1), "420": (2, 2), "440": (1, 2), "411": (4, 1), "410": (4, 4)}
_DEEP = (9, 10, 12, 14, 16)


def _gray() -> Iterator[FormatRow]:
    yield FormatRow("gray", "y")
    yield FormatRow("gray#", "y#", (*_DEEP, 32))
    yield FormatRow("grayf#", "y#", (16, 32), is_float=True)
    yield FormatRow("ya#", "y# a#", (8, 16))
    yield FormatRow("yaf#", "y# a#", (16, 32), is_float=True)
    yield FormatRow("monob", "y1" * 8)
    yield FormatRow("monow", "y1" * 8, is_inverted=True)


def _packed_rgb() -> Iterator[FormatRow]:
    for order in "rgb", "bgr":
        first, _, last = order
        yield FormatRow(f"{order}24", f"{first} g {last}")
        yield FormatRow(f"{order}a", f"{first} g {last} a")
        yield FormatRow(f"a{order}", f"a {first} g {last}")
        yield FormatRow(f"{order}0", f"{first} g {last} x")
        yield FormatRow(f"0{order}", f"x {first} g {last}")
        yield FormatRow(f"{order}48", f"{first}16 g16 {last}16")
        yield FormatRow(f"{order}a64", f"{first}16 g16 {last}16 a16")
        yield FormatRow(f"x2{order}10", f"{first}10g10{last}10")
        yield FormatRow(f"{order}565", f"{first}5g6{last}5")
        yield FormatRow(f"{order}555", f"{first}5g5{last}5")
        yield FormatRow(f"{order}444", f"{first}4g4{last}4")
        yield FormatRow(f"{order}4_byte", f"{first}1g2{last}1")
        yield FormatRow(f"{order}4", f"{first}1g2{last}1" * 2)
    yield FormatRow("rgb8", "r3g3b2")
    yield FormatRow("bgr8", "b2g3r3")
    yield FormatRow("rgb96", "r32 g32 b32")
    yield FormatRow("rgba128", "r32 g32 b32 a32")
    yield FormatRow("rgbf#", "r# g# b#", (16, 32), is_float=True)
    yield FormatRow("rgbaf#", "r# g# b# a#", (16, 32), is_float=True)


def _planar_rgb() -> Iterator[FormatRow]:
    yield FormatRow("gbrp", "g | b | r")
    yield FormatRow("gbrp#", "g# | b# | r#", _DEEP)
    yield FormatRow("gbrp#msb", "g#x~ | b#x~ | r#x~", (10, 12))
    yield FormatRow("gbrpf#", "g# | b# | r#", (16, 32), is_float=True)
    yield FormatRow("gbrap", "g | b | r | a")
    yield FormatRow("gbrap#", "g# | b# | r# | a#", (10, 12, 14, 16, 32))
    yield FormatRow("gbrapf#", "g# | b# | r# | a#", (16, 32), is_float=True)


def _planar_yuv() -> Iterator[FormatRow]:
    for name, chroma in _CHROMA.items():
        yield FormatRow(f"yuv{name}p", "y | u | v", chroma=chroma)
    for name in "444", "422", "420", "440", "411":
        yield FormatRow(f"yuvj{name}p", "y | u | v", chroma=_CHROMA[name], is_jpeg=True)
    for name, bits in ("444", 24), ("422", 16), ("420", 12):
        chroma = _CHROMA[name]
        yield FormatRow(f"yv{bits}", "y | v | u", chroma=chroma)
        yield FormatRow(f"yuv{name}p#", "y# | u# | v#", _DEEP, chroma)
        yield FormatRow(f"yuva{name}p", "y | u | v | a", chroma=chroma)
        yield FormatRow(f"yuva{name}p#", "y# | u# | v# | a#", (9, 10, 16) if name == "420" else (9, 10, 12, 16), chroma)
    yield FormatRow("yuv440p#", "y# | u# | v#", (10, 12), (1, 2))
    yield FormatRow("yuv444p#msb", "y#x~ | u#x~ | v#x~", (10, 12))


def _semi_planar_yuv() -> Iterator[FormatRow]:
    yield FormatRow("nv12", "y | u v", chroma=(2, 2))
    yield FormatRow("nv21", "y | v u", chroma=(2, 2))
    yield FormatRow("nv16", "y | u v", chroma=(2, 1))
    yield FormatRow("nv20", "y10 | u10 v10", chroma=(2, 1))
    yield FormatRow("nv24", "y | u v")
    yield FormatRow("nv42", "y | v u")
    for name, chroma in ("p0#", (2, 2)), ("p2#", (2, 1)), ("p4#", (1, 1)):
        yield FormatRow(name, "y#x~ | u#x~ v#x~", (10, 12, 16), chroma)


def _packed_yuv() -> Iterator[FormatRow]:
    for order in "yuyv", "yvyu", "uyvy":
        yield FormatRow(f"{order}422", " ".join(order), chroma=(2, 1))
    yield FormatRow("uyyvyy411", "u y y v y y", chroma=(4, 1))
    yield FormatRow("y2#", "y#x~ u#x~ y#x~ v#x~", (10, 12, 16), (2, 1))
    v210 = "v10y10u10 y10u10y10 u10y10v10 y10v10y10"
    yield FormatRow(
        "v210", v210, chroma=(2, 1), is_low_first=True, is_little_endian=True, row_alignment=128, clears_spares=True
    )
    for order in "ayuv", "uyva", "vuya", "vuyx":
        yield FormatRow(order, " ".join(order))
    yield FormatRow("vyu444", "v y u")
    yield FormatRow("ayuv64", "a16 y16 u16 v16")
    yield FormatRow("xv30", "v10y10u10")
    yield FormatRow("v30x", "v10y10u10x2")
    yield FormatRow("xv36", "u12x4 y12x4 v12x4 x16")
    yield FormatRow("xv48", "u16 y16 v16 x16")


def _others() -> Iterator[FormatRow]:
    yield FormatRow("xyz12", "X12x4 Y12x4 Z12x4")
    yield FormatRow("xyzp12", "X12x4 | Y12x4 | Z12x4")
    yield FormatRow("pal8", "x | b g r a")  # the bytes of the first plane index the second
    for mosaic in "bggr", "rggb", "gbrg", "grbg":
        yield FormatRow(f"bayer_{mosaic}#", "r#", (8, 16), mosaic=mosaic)


SECTIONS = {
    "Grey": tuple(_gray()),
    "Packed RGB": tuple(_packed_rgb()),
    "Planar RGB": tuple(_planar_rgb()),
    "Planar YUV": tuple(_planar_yuv()),
    "Semi-planar YUV": tuple(_semi_planar_yuv()),
    "Packed YUV": tuple(_packed_yuv()),
    "XYZ, palette and Bayer": tuple(_others()),
}

# Other names for a format. Where it comes in both byte orders, so do they.
ALIASES = {
    "gray": "gray8 grey y8 y800",
    **{f"gray{depth}": f"y{depth}" for depth in (*_DEEP, 32)},
    "grayf32": "yf32",
    "ya8": "gray8a y400a",
    "monob": "monoblack",
    "monow": "monowhite",
    "rgb24": "rgb",
    "bgr24": "bgr",
    "rgba": "bgr32",
    "bgra": "rgb32",
    "rgb0": "rgbx",
    "bgr0": "bgrx",
    "0rgb": "xrgb",
    "0bgr": "xbgr",
    "gbrp": "gbr24p",
    "yuv444p": "i444",
    "yuv422p": "i422 y42b",
    "yuv420p": "i420 iyuv yu12",
    "yuv411p": "i411 y41b",
    "yuvj444p": "j444",
    "yuvj422p": "j422",
    "yuvj420p": "j420",
    "yuv422p10": "i210",
    "yuv420p10": "i010",
    "yuyv422": "yuy2 yuyv",
    "yvyu422": "yvyu",
    "uyvy422": "uyvy 2vuy",
    "uyva": "v408",
    "vyu444": "v308",
    "v30x": "v410",
}

# Only tensors have these. No file, library or user names them.
UNLISTED = (
    FormatRow("rgbbf16", "r16 g16 b16", is_float=True, is_truncated=True),
    FormatRow("gbrpbf16", "g16|b16|r16", is_float=True, is_truncated=True),
)
