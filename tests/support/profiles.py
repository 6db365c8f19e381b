"""ICC profiles as other programs write them, and littleCMS's view of a picture."""

import itertools
import struct
from io import BytesIO

import numpy as np
from PIL import Image, ImageCms

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
INKS = np.array([(0, 160, 228), (230, 20, 130), (255, 238, 10), (35, 31, 32)])


def _xyz(*values):
    return b"XYZ \0\0\0\0" + struct.pack(">3i", *(round(value * 65536) for value in values))


def _profile(space, entries, kind=b"mntr", connection=b"XYZ "):
    white = _xyz(0.9642, 1, 0.8249)
    entries = {b"wtpt": white, **entries}
    table, bodies = struct.pack(">I", len(entries)), b""
    for name, body in entries.items():
        table += struct.pack(">4sII", name, 132 + 12 * len(entries) + len(bodies), len(body))
        bodies += body + bytes(-len(body) % 4)
    header = struct.pack(">I4xI4s4s4s12x4s28x", 128 + len(table + bodies), 0x02400000, kind, space, connection, b"acsp")
    return (header + white[8:]).ljust(128, b"\0") + table + bodies


def _gamma(gamma):
    return b"curv\0\0\0\0" + struct.pack(">IH", 1, round(gamma * 256))


def _srgb_table():
    signal = np.linspace(0, 1, 1024)
    light = np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)
    return b"curv\0\0\0\0" + struct.pack(">I", 1024) + np.round(light * 65535).astype(">u2").tobytes()


def _rgb(colorants, curve, **more):
    entries = {letter + b"XYZ": _xyz(*xyz) for letter, xyz in zip((b"r", b"g", b"b"), colorants, strict=True)}
    entries |= dict.fromkeys((b"rTRC", b"gTRC", b"bTRC"), curve)
    return _profile(b"RGB ", entries | {name.encode(): body for name, body in more.items()})


def _press():
    corners = [np.where(np.array(on)[:, None], INKS / 255, 1).prod(0) for on in itertools.product((0, 1), repeat=4)]
    to_lab = ImageCms.buildTransform(ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB"), "RGB", "LAB")
    lab = to_lab.apply(Image.fromarray(np.uint8(np.array(corners) * 255)[None]))
    table = np.stack([np.asarray(band)[0] for band in lab.split()], 1).tobytes()
    ramp, identity = bytes(range(256)), struct.pack(">9i", *(np.eye(3, dtype=int).ravel() << 16))
    lut = b"mft1\0\0\0\0\4\3\2\0" + identity + ramp * 4 + table + ramp * 3
    return _profile(b"CMYK", {b"A2B0": lut, b"A2B1": lut}, b"prtr", b"Lab ")


_P3 = (0.5151, 0.2412, -0.0011), (0.2920, 0.6922, 0.0419), (0.1571, 0.0666, 0.7841)
_ADOBE = (0.6097, 0.3111, 0.0195), (0.2053, 0.6257, 0.0609), (0.1492, 0.0632, 0.7446)

DISPLAY_P3 = _rgb(_P3, _srgb_table())
P3_PQ = _rgb(_P3, _srgb_table(), cicp=b"cicp\0\0\0\0\x0c\x10\0\1")
P3_GAMMA_2 = _rgb(_P3, _gamma(2))
ADOBE_RGB = _rgb(_ADOBE, _gamma(2.2))
GREY_1_8 = _profile(b"GRAY", {b"kTRC": _gamma(1.8)})
GREY_1_5 = _profile(b"GRAY", {b"kTRC": _gamma(1.5)})
PRESS = _press()


def tagged(array, profile, mode=None):
    image = Image.frombytes(mode, array.shape[1::-1], array.tobytes()) if mode else Image.fromarray(array)
    image.info["icc_profile"] = profile
    return image


def shown(image, target=SRGB):
    """As an array of RGB."""
    if profile := image.info.get("icc_profile"):
        exactly = ImageCms.Flags.NOOPTIMIZE
        image = ImageCms.profileToProfile(image, BytesIO(profile), BytesIO(target), 1, "RGB", flags=exactly)
    return np.asarray(image.convert("RGB"), int)
