"""Which kind of file a name or a first few bytes point to."""

import re
from enum import Enum

from pixmill.io.storage.names import is_raw_extension


class FileKind(Enum):
    """Each value names the module that reads it."""

    Y4M = "y4m"
    RAW = "raw"
    NPY = "npy"
    IMAGE = "images"
    CONTAINER = "containers"


# The module of each type of image, by its extensions.
IMAGE_TYPES = {
    extension: names.split()[0]
    for names in (
        "png apng",
        "jpeg jpg jpe jfif",
        "tiff tif",
        "webp",
        "bmp",
        "gif",
        "avif avifs",
        "heic heif hif heics",
    )
    for extension in names.split()
}
HEAD_BYTES = 16

_CONTAINERS = "mp4 m4v mov mkv webm avi ts mts m2ts mpg mpeg flv ivf nut ogv wmv mxf"  # PyAV knows many more
_EXTENSIONS = {
    "y4m": FileKind.Y4M,
    "npy": FileKind.NPY,
    **dict.fromkeys(IMAGE_TYPES, FileKind.IMAGE),
    **dict.fromkeys(_CONTAINERS.split(), FileKind.CONTAINER),
}
_IMAGE_SIGNATURES = {
    "png": (rb"\x89PNG\r\n\x1a\n", "a PNG image"),
    "webp": (rb"RIFF....WEBP", "a WebP image"),
    "gif": (rb"GIF8[79]a", "a GIF image"),
    "jpeg.reader": (rb"\xff\xd8\xff", "a JPEG image"),
    "tiff": (rb"II[*+]\0|MM\0[*+]", "a TIFF image"),
    "bmp": (rb"BM....\0\0\0\0", "a BMP image"),
    "avif": (rb"....ftypavi[fs]", "an AVIF image"),
    "heic": (rb"....ftyp(hei[cxms]|hev[cxms]|mif[12]|msf1|miaf)", "a HEIC image"),
}
_SIGNATURES = (
    (rb"YUV4MPEG2", FileKind.Y4M, "a Y4M stream"),
    (rb"\x93NUMPY", FileKind.NPY, "a NumPy array"),
    *((pattern, FileKind.IMAGE, words) for pattern, words in _IMAGE_SIGNATURES.values()),
    (rb"....ftyp|\x1a\x45\xdf\xa3|RIFF....AVI |DKIF\0\0", FileKind.CONTAINER, "compressed video"),
)
_WEAK_SIGNATURES = ("a JPEG image", "a TIFF image", "a BMP image")  # raw samples may well start so


def kind_named(extension: str) -> FileKind | None:
    return _EXTENSIONS.get(extension) or (FileKind.RAW if is_raw_extension(extension) else None)


def image_found(head: bytes) -> str:
    """The module for what `kind_found` takes for an image."""
    return next(module for module, (pattern, _) in _IMAGE_SIGNATURES.items() if re.match(pattern, head, re.DOTALL))


def kind_found(head: bytes, *, may_be_raw: bool = False) -> tuple[FileKind | None, str]:
    """Also in words."""
    for pattern, kind, words in _SIGNATURES:
        if re.match(pattern, head, re.DOTALL) and not (may_be_raw and words in _WEAK_SIGNATURES):
            return kind, words
    return None, "something else"
