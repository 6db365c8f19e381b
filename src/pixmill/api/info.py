"""The public `info`, which describes a file from its header."""

from dataclasses import field
from fractions import Fraction
from typing import Unpack

from pixmill.engine.orientation import EXIF
from pixmill.io.formats.opening import open_source
from pixmill.io.storage.byte_source import SourceLike
from pixmill.model.sizes import Size, SizeLike
from pixmill.model.spec import Spec, Tags, checked_tags, resized
from pixmill.pipeline.headers import stored_header
from pixmill.pipeline.reading import raw_hints
from pixmill.record import record


@record(public=True)
class Info:
    """What a file's header says of it and of its first frame. None stands for what the header does not say.

    Attributes:
        kind: The kind of file in words, with a video's codec.
        spec: The format, the upright size and the colour tags of the frame that `read` gives.
        aspect: The width of an upright pixel over its height.
        orientation: How the picture is stored, as EXIF numbers it. 1 is upright.
        icc_profile: The frame's ICC profile.
        frames: The number of frames. For compressed video, ask `len(pixmill.open(source))`.
        rate: Frames a second.
        audio: The codec of each audio track.
    """

    __module__ = "pixmill"

    kind: str
    spec: Spec
    aspect: Fraction | None
    orientation: int
    icc_profile: bytes | None = field(repr=False)
    frames: int | None
    rate: Fraction | None
    audio: tuple[str, ...]

    @property
    def size(self) -> Size:
        """The (width, height) of the upright picture, as `read` gives it."""
        return self.spec.width, self.spec.height


def info(source: SourceLike, format: str | None = None, size: SizeLike | None = None, **tags: Unpack[Tags]) -> Info:
    """Describe a file from its header. No pixel of a still is decoded, and of a video only the first frame.

    Args:
        source: Anything that `read` takes. A file object is left where it was.
        format: The pixel format of raw video, where its name does not say.
        size: The (width, height) of raw video, likewise.
        tags: Those of `Spec`, in place of the file's own.
    """
    with open_source(source, hints := raw_hints(format, size)) as opened:
        header = stored_header(opened, hints, checked_tags(tags) if tags else {})
        audio = tuple(opened.tracks.audio_codecs) if opened.tracks else ()
    spec, metadata, aspect = header.spec, header.metadata, header.metadata.aspect
    if EXIF[metadata.orientation].transposes:
        spec, aspect = resized(spec, spec.height, spec.width), aspect and 1 / aspect
    return Info(
        opened.kind, spec, aspect, metadata.orientation, metadata.icc_profile, opened.count, metadata.rate, audio
    )
