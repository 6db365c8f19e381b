"""Feeds damaged files, names and sizes to Pixmill's parsers, under caps on memory and time.

PYTHONPATH=tests python -m support.fuzz_files ROUNDS [SEED]
"""

import random
import re
import resource
import signal
import sys
import warnings
from collections import Counter
from io import BytesIO

import numpy as np

from pixmill import Frame, PixmillError, read, write
from pixmill.engine.requests import Request
from pixmill.io.ffmpeg import container
from pixmill.io.storage.names import Numbered, RawName
from pixmill.model.sizes import checked_rate, parse_size
from pixmill.pipeline.first_frames import first_frame

from support.images import written

MOST_BYTES = 2 << 30
MOST_SECONDS = 10  # for one input
NUMBERS = [
    b"0",
    b"-1",
    b"1",
    b"3",
    b"65536",
    b"65537",
    b"2147483648",
    b"9" * 30,
    b"9" * 5000,
    b"1e9",
    b"0x10",
    b"",
    b"\xb2",
]
WORDS = [
    b" ",
    b"\n",
    b"\0",
    b":",
    b"FRAME\n",
    b"YUV4MPEG2 ",
    b" C444p16",
    b" Im",
    b" X",
    b"(",
    b"'O'",
    b"True",
    b"%d",
    b"x",
]


class Pipe(BytesIO):
    def seekable(self):
        return False


def damage(content, dice):
    for _ in range(dice.randint(1, 3)):
        at = dice.randint(0, min(len(content), dice.choice([130, len(content)])))
        match dice.randrange(5):
            case 0:
                content = content[:at]
            case 1:
                content = content[:at] + dice.randbytes(1) + content[at + 1 :]
            case 2:
                content = content[:at] + dice.choice(WORDS) + content[at:]
            case 3:
                content = content[:at] + content[at + dice.randint(1, 8) :]
            case 4 if numbers := list(re.finditer(rb"\d+", content[:130])):
                start, end = dice.choice(numbers).span()
                content = content[:start] + dice.choice(NUMBERS) + content[end:]
    return content


def targets():
    """Each parser, with a good input for it."""

    def file(content, kind=BytesIO):
        return [frame.spec for frame in read(kind(content))]

    def thumbnail(content):
        """Decode it reduced, and as planes."""
        for size in (2, 2), (30, 30):
            first_frame(BytesIO(content), None, Request.parse("rgb24", size, {}))

    def text(parse):
        return lambda content: parse(content.decode("latin-1"))

    y4m = b"YUV4MPEG2 W4 H2 F30000:1001 Ip A1:1 C420p10 XCOLORRANGE=FULL\n" + (b"FRAME Xa\n" + bytes(24)) * 2
    photo = written(np.random.default_rng(0).integers(0, 256, (33, 45, 3), np.uint8), "jpg", quality=20)
    np.save(array := BytesIO(), np.zeros((2, 3, 5, 3), np.uint16))
    write(image := BytesIO(), Frame.wrap(np.zeros((2, 2, 3), np.uint8), transfer="pq"), type="png", backend="numpy")
    return [
        (file, y4m),
        (lambda content: file(content, Pipe), y4m),
        (file, array.getvalue()),
        (lambda content: file(content, Pipe), array.getvalue()),
        (file, image.getvalue()),
        *((file, written(np.zeros((2, 2, 4), np.uint8), kind)) for kind in ("tif", "gif", "avif", "jxl", "jpg")),
        (thumbnail, photo),
        (container._declared_length, b"\x1a\x45\xdf\xa3\x80\x18\x53\x80\x67\x01\0\0\0\0\0\x10\0"),
        (text(RawName.parse), b"city_1280x720_29.97fps_10bit_420_nv12.yuv"),
        (text(Numbered.parse), b"folder/frame%04d.png"),
        (text(parse_size), b"1920x1080"),
        (text(checked_rate), b"30000/1001"),
    ]


def fuzz(rounds, seed):
    """How many inputs were accepted, and how many refused. Anything else ends the process."""
    dice, tally, parsers = random.Random(seed), Counter(), targets()
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    warnings.simplefilter("ignore")
    for _ in range(rounds):
        parse, good = dice.choice(parsers)
        content = damage(good, dice)
        signal.alarm(MOST_SECONDS)
        try:
            parse(content)
            tally["accepted"] += 1
        except PixmillError:
            tally["refused"] += 1
        except Exception as error:
            error.add_note(f"on {content[:300]!r}")
            raise
    return tally["accepted"], tally["refused"]


if __name__ == "__main__":
    print(*fuzz(int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0))
