"""Images in memory, on their way into and out of Pixmill."""

import struct
import warnings
import zlib
from io import BytesIO

import numpy as np
from PIL import Image

from pixmill import convert, info, read, write

from support.frames import metadata_of

COLOURS = np.uint8([[(220, 40, 40), (40, 200, 60)], [(40, 60, 220), (230, 220, 50)]])


def quarters(width=96, height=64):
    return COLOURS.repeat(height // 2, 0).repeat(width // 2, 1)


def corners(picture):
    """The middle of each quarter."""
    array = np.asarray(picture).astype(int)
    return array[len(array) // 4 :: len(array) // 2, array.shape[1] // 4 :: array.shape[1] // 2]


def frames_in(content):
    """Every file that a test reads also checks that `info` foretells what `read` gives."""
    frames = list(read(BytesIO(content)))
    with warnings.catch_warnings(action="ignore"):  # `read` has given them
        told, first = info(BytesIO(content)), frames[0]
    assert (told.size, told.icc_profile) == ((first.spec.width, first.spec.height), metadata_of(first).icc_profile)
    assert (told.aspect, told.rate) == (first.aspect, first.rate)
    assert told.frames in (None, len(frames))
    if not told.spec.format.endswith(("32le", "96le", "128le")) or "f" in told.spec.format:  # else the values decide
        assert told.spec.format == first.spec.format
        assert told.spec == first.spec or told.orientation != 1  # turning a frame states all its tags
    return frames


def frame_in(content):
    (frame,) = frames_in(content)
    return frame


def as_rgba(frame, **options):
    return np.asarray(convert(frame, "rgba", alpha="straight", backend="numpy", **options), int)


def written(frames, type, *arguments, **options):
    write(content := BytesIO(), frames, *arguments, type=type, backend="numpy", **options)
    return content.getvalue()


def by_pillow(image, kind, **options):
    image = image if isinstance(image, Image.Image) else Image.fromarray(image)
    image.save(content := BytesIO(), kind, **options)
    return content.getvalue()


def opened(content):
    return Image.open(BytesIO(content))


def chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def packed_rows(samples, bits):
    """Each row as a run of bits, the highest first."""
    samples = np.asarray(samples, np.uint32)
    digits = samples.reshape(len(samples), -1, 1) >> np.arange(bits - 1, -1, -1, dtype=np.uint32) & 1
    return np.packbits(digits.reshape(len(samples), -1).astype(np.uint8), axis=1)


def png_stream(samples, bits, *, interlaced=False):
    passes = [(0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2)]
    parts = [np.asarray(samples)[y::dy, x::dx] for x, y, dx, dy in (passes if interlaced else [(0, 0, 1, 1)])]
    return zlib.compress(
        b"".join(b"\0" + row.tobytes() for part in parts if part.size for row in packed_rows(part, bits))
    )


def png_file(size, bits, colour_type, *chunks, interlaced=False):
    header = chunk(b"IHDR", struct.pack(">IIBBxxB", *size, bits, colour_type, interlaced))
    return b"".join([b"\x89PNG\r\n\x1a\n", header, *chunks, chunk(b"IEND", b"")])


def png(samples, bits, colour_type, *chunks, interlaced=False):
    stream = chunk(b"IDAT", png_stream(samples, bits, interlaced=interlaced))
    return png_file(np.shape(samples)[1::-1], bits, colour_type, *chunks, stream, interlaced=interlaced)
