"""Makes one progressive frame of each interlaced one, with FFmpeg's bwdif."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

from pixmill.engine.jobs import convert_samples
from pixmill.errors import PixmillError
from pixmill.extras import require
from pixmill.interop.pyav import samples_of, to_av
from pixmill.io.ffmpeg.filters import BWDIF_FORMATS, bwdif
from pixmill.model.formats.nearest import nearest_format, writable_format
from pixmill.model.metadata import Metadata
from pixmill.model.raster import Raster
from pixmill.model.spec import Spec, format_and_size


def deinterlaced(frames: Iterable[Raster]) -> Iterator[Raster]:
    """Deinterlace the interlaced frames, each at the time of its first field. Progressive ones pass untouched."""
    for (spec, is_bottom_first), run in groupby(frames, lambda frame: (frame.spec, frame.metadata.is_bottom_first)):
        yield from _deinterlaced_run(run, spec, is_bottom_first=is_bottom_first)


def _deinterlaced_run(frames: Iterable[Raster], spec: Spec, *, is_bottom_first: bool) -> Iterator[Raster]:
    """Deinterlace frames of one spec. We convert a format that bwdif does not take, or FFmpeg's scaler would."""
    if not spec.interlaced:
        yield from frames
        return
    av = require("av", "deinterlacing")
    format = spec.format if spec.format in BWDIF_FORMATS else nearest_format(spec.format, BWDIF_FORMATS)
    waiting = deque[tuple[Spec, Metadata]]()

    def pictures() -> Iterator[object]:
        for frame in frames:
            planar = frame if format == spec.format else convert_samples(frame, format)
            waiting.append((replace(planar.spec, interlaced=False), replace(frame.metadata, is_bottom_first=False)))
            yield to_av(planar, may_share=False)  # a filter may read past a row

    try:
        for picture in bwdif(pictures(), is_bottom_first=is_bottom_first):
            result_spec, metadata = waiting.popleft()
            result = Raster(result_spec, samples_of(picture).planes, metadata)
            yield result if format == spec.format else convert_samples(result, writable_format(spec.format))
    except av.FFmpegError as error:
        raise PixmillError(f"cannot deinterlace {format_and_size(spec)}: {error.strerror}") from None
