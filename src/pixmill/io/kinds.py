"""Which kind of file a name or a first few bytes point to."""

import re
from enum import Enum

from pixmill.io.names import is_raw_extension


class FileKind(Enum):
    """Each value names the module that reads it."""

    Y4M = "y4m"
    RAW = "raw"
    NPY = "npy"
    IMAGE = "images"
    CONTAINER = "containers"


IMAGE_TYPES = {"png": "PNG", "jpg": "JPEG", "jpeg": "JPEG", "tif": "TIFF", "tiff": "TIFF", "webp": "WEBP", "bmp": "BMP"}
HEAD_BYTES = 16

_CONTAINERS = "mp4 m4v mov mkv webm avi ts mts m2ts mpg mpeg flv ivf nut ogv wmv mxf gif"  # PyAV knows many more
_EXTENSIONS = {
    "y4m": FileKind.Y4M,
    "npy": FileKind.NPY,
    **dict.fromkeys(IMAGE_TYPES, FileKind.IMAGE),
    **dict.fromkeys(_CONTAINERS.split(), FileKind.CONTAINER),
}
_SIGNATURES = (
    (rb"YUV4MPEG2", FileKind.Y4M, "a Y4M stream"),
    (rb"\x93NUMPY", FileKind.NPY, "a NumPy array"),
    (rb"\x89PNG\r\n\x1a\n", FileKind.IMAGE, "a PNG image"),
    (rb"RIFF....WEBP", FileKind.IMAGE, "a WebP image"),
    (rb"GIF8[79]a", FileKind.IMAGE, "a GIF image"),
    (rb"\xff\xd8\xff", FileKind.IMAGE, "a JPEG image"),
    (rb"II[*+]\0|MM\0[*+]", FileKind.IMAGE, "a TIFF image"),
    (rb"BM....\0\0\0\0", FileKind.IMAGE, "a BMP image"),
    (rb"....ftyp|\x1a\x45\xdf\xa3|RIFF....AVI |DKIF\0\0", FileKind.CONTAINER, "compressed video"),
)
_WEAK_SIGNATURES = ("a JPEG image", "a TIFF image", "a BMP image")  # raw samples may well start so


def kind_named(extension: str) -> FileKind | None:
    return _EXTENSIONS.get(extension) or (FileKind.RAW if is_raw_extension(extension) else None)


def kind_found(head: bytes, *, may_be_raw: bool = False) -> tuple[FileKind | None, str]:
    """Also in words."""
    for pattern, kind, words in _SIGNATURES:
        if re.match(pattern, head, re.DOTALL) and not (may_be_raw and words in _WEAK_SIGNATURES):
            return kind, words
    return None, "something else"
