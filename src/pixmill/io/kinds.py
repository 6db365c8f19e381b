"""The kinds of file, and how a name or a file's first bytes tell them apart."""

import re

from pixmill.io.storage.names import is_raw_extension
from pixmill.record import record

SIGNATURE_BYTES = 16  # no signature looks further into a file


@record(eq=False)
class FileKind:
    """A kind of file. Its reader and its writer are imported only when they are needed.

    Attributes:
        description: What messages say that such a file holds.
        extensions: Its usual extensions, in lower case and separated by spaces.
        signature: A regular expression for its first bytes, or None if they may be anything.
        reader: The module in `pixmill.io.formats` with its `read(input, hints)`. That parses and checks the header,
            and returns a `Source`, whose frames are decoded only when they are asked for.
        writer: Its subclass of `Sink` there, which also says what it can store.
        is_image: Whether it is a still or an animation. Those can be numbered, and may pass for one another.
        has_quality: Whether `quality` steers its encoder.
        has_weak_signature: Whether raw samples may well start as it does.
    """

    description: str
    extensions: str
    signature: bytes | None
    reader: str
    writer: str
    is_image: bool = True
    has_quality: bool = False
    has_weak_signature: bool = False


Y4M = FileKind("a Y4M stream", "y4m", rb"YUV4MPEG2", "y4m", "y4m.Y4mSink", is_image=False)
RAW = FileKind("raw video", "", None, "raw", "raw.RawSink", is_image=False)  # a format's name is an extension too
CONTAINER = FileKind(
    "compressed video",
    "mp4 m4v mov mkv webm avi ts mts m2ts mpg mpeg flv ivf nut ogv wmv mxf",  # FFmpeg knows many more
    rb"....ftyp|\x1a\x45\xdf\xa3|RIFF....AVI |DKIF\0\0",
    "containers",
    "encoders.ContainerSink",
    is_image=False,
)
# Where two signatures match, the earlier one wins.
_KINDS = (
    FileKind(
        "a JPEG image",
        "jpg jpeg jpe jfif",
        rb"\xff\xd8\xff",
        "images.jpeg.reader",
        "images.jpeg.writer.JpegSink",
        has_quality=True,
        has_weak_signature=True,
    ),
    FileKind("a PNG image", "png apng", rb"\x89PNG\r\n\x1a\n", "images.png.reader", "images.png.writer.PngSink"),
    FileKind("a WebP image", "webp", rb"RIFF....WEBP", "images.webp", "images.webp.WebpSink", has_quality=True),
    FileKind("a GIF image", "gif", rb"GIF8[79]a", "images.gif.reader", "images.gif.writer.GifSink"),
    FileKind(
        "a TIFF image",
        "tif tiff",
        rb"II[*+]\0|MM\0[*+]",
        "images.tiff.reader",
        "images.tiff.writer.TiffSink",
        has_weak_signature=True,
    ),
    FileKind("a BMP image", "bmp", rb"BM....\0\0\0\0", "images.bmp", "images.bmp.BmpSink", has_weak_signature=True),
    FileKind(
        "an AVIF image",
        "avif avifs",
        rb"....ftypavi[fs]",
        "images.heif.avif_reader",
        "images.heif.avif_writer.AvifSink",
        has_quality=True,
    ),
    FileKind(
        "a HEIC image",
        "heic heif hif heics",
        rb"....ftyp(?:hei[cxms]|hev[cxms]|mif[12]|msf1|miaf)",
        "images.heif.heic",
        "images.heif.heic.HeicSink",
        has_quality=True,
    ),
    FileKind(
        "a JPEG XL image",
        "jxl",
        rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n",
        "images.jxl.reader",
        "images.jxl.writer.JxlSink",
        has_quality=True,
        has_weak_signature=True,
    ),
    FileKind("a NumPy array", "npy", rb"\x93NUMPY", "npy", "npy.NpySink", is_image=False),
    Y4M,
    CONTAINER,
)
_BY_EXTENSION = {extension: kind for kind in _KINDS for extension in kind.extensions.split()}
_SIGNATURES = re.compile(b"|".join(b"(%b)" % (kind.signature or b"(?!)") for kind in _KINDS), re.DOTALL)


def kind_named(extension: str) -> FileKind | None:
    """Look up the kind of file that an extension stands for."""
    return _BY_EXTENSION.get(extension) or (RAW if extension and is_raw_extension(extension) else None)


def kind_found(head: bytes | bytearray | memoryview) -> FileKind | None:
    """Find the kind of file whose signature starts these bytes."""
    match = _SIGNATURES.match(head)
    return _KINDS[match.lastindex - 1] if match and match.lastindex else None


def has_signature(content: bytes | bytearray | memoryview) -> bool:
    """Whether some bytes start as a known kind of file does."""
    return kind_found(content) is not None
