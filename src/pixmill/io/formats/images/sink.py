"""The base of all image writers."""

import os
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from io import BytesIO, FileIO
from typing import TYPE_CHECKING, Any, cast

from PIL import Image

from pixmill.errors import PixmillError
from pixmill.interop.icc import ruling_profile
from pixmill.io.formats.images.exif import EXIF_PREFIX, updated_exif, updated_xmp
from pixmill.io.formats.images.samples import samples_of
from pixmill.io.sinks import AS_IMAGES_ARE, LIGHT_TAGS, Encoding, Sink
from pixmill.io.storage.names import Destination, Numbered, destination_path
from pixmill.io.storage.pipes import write_all
from pixmill.io.storage.staging import Staging
from pixmill.model.defaults import complete
from pixmill.model.formats.catalogue import Family, Format
from pixmill.model.raster import Raster
from pixmill.model.spec import MAX_SIDE, Spec, format_and_size, format_of
from pixmill.runtime.cpus import usable_cpus

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

NO_LIMITS = dict.fromkeys(("exif", "xmp"), 1 << 30)
_MAX_ENCODERS = 16  # each holds a frame


class ImageSink(Sink):
    """Writes one picture, or one numbered file for each frame."""

    is_uniform = False
    is_for_viewing = True
    longest_side = MAX_SIDE
    _count = _stored_count = 0  # the frames that it has taken, and the files that it has written

    def __init__(self, where: Destination, encoding: Encoding, staging: Staging, resources: ExitStack) -> None:
        super().__init__(where, encoding, staging, resources)
        self._numbered = Numbered.parse(destination_path(where) or "")
        self._threads = min(usable_cpus(), _MAX_ENCODERS) if self._numbered else 1
        self._encodings: deque[Future[bytes]] = deque()

    def usual_tags(self, src: Spec, format: Format) -> Mapping[str, str]:
        return AS_IMAGES_ARE

    def metadata_limits(self, spec: Spec) -> Mapping[str, int]:
        """Return the most bytes of "exif" and of "xmp" that can go with a picture. A missing key means none."""
        return {}

    def encode(self, raster: Raster) -> bytes:
        """Encode one picture as a whole file. Several threads may call it at once."""
        raise NotImplementedError

    def write(self, frame: Raster) -> None:
        self._count_and_check(frame.spec)
        if self._count > 1 and not self._numbered:
            raise PixmillError(f"one {self.kind} file holds one frame; take one, or number them as in frame%04d.png")
        if self._count == 1:  # one picture needs no threads
            self._store(self.encode(frame))
            return
        self._encodings.append(self._encoders.submit(self.encode, frame.copy()))  # its owner may fill it again
        while len(self._encodings) > self._threads or (self._encodings and self._encodings[0].done()):
            self._store(self._encodings.popleft().result())

    def finish(self, *, is_cut_short: bool) -> None:
        while self._encodings:
            self._store(self._encodings.popleft().result())

    @cached_property
    def _encoders(self) -> "ThreadPoolExecutor":
        """The threads that encode numbered files. Only the calling thread writes them, in order."""
        from concurrent.futures import ThreadPoolExecutor

        encoders = ThreadPoolExecutor(self._threads, "pixmill encoder")
        self._resources.callback(encoders.shutdown, cancel_futures=True)
        return encoders

    def _count_and_check(self, spec: Spec) -> None:
        self._count += 1
        if max(spec.width, spec.height) > self.longest_side:
            size = f"{spec.width}x{spec.height}"
            raise PixmillError(f"{self.kind} cannot hold {size}: a side is at most {self.longest_side}")

    @contextmanager
    def _explaining_errors(self, spec: Spec) -> Iterator[None]:
        """Turn an encoder's refusal into a `PixmillError`."""
        try:
            yield
        except (RuntimeError, ValueError) as error:
            raise PixmillError(f"cannot encode {format_and_size(spec)} as {self.kind}: {error}") from None

    def _store(self, content: bytes) -> None:
        self._stored_count += 1
        with self._staging.open(self._numbered.path(self._stored_count) if self._numbered else self._where) as file:
            write_all(file, [content])

    def _with_opaque_palette(self, raster: Raster) -> Raster:
        """Lay the colours of a `pal8` raster over white, for a file whose palette has no alpha."""
        if raster.spec.format != "pal8" or (alpha := raster.planes.arrays[1][:, 3:].astype(int)).min() == 255:
            return raster
        self.warn(f"{self.kind} cannot store a palette's transparency")
        indices, bgra = raster.planes.arrays
        opaque = 255 - ((255 - bgra) * alpha * [1, 1, 1, 0] + 127) // 255
        return Raster.of_arrays(raster.spec, [indices, opaque.astype(bgra.dtype)]).with_metadata(raster.metadata)

    def _profile(self, raster: Raster) -> bytes | None:
        """Choose the ICC profile to store: the picture's own, or one made from tags that the file cannot hold."""
        if not self.holds_profile(format_of(raster.spec)):
            return None
        if profile := ruling_profile(raster):
            return profile
        spec = complete(raster.spec)
        return profile_for(spec) if self.misread_tags(spec).keys() & LIGHT_TAGS else None

    def _exif_and_xmp(self, raster: Raster) -> dict[str, bytes]:
        """Return the "exif" and the "xmp" to store, which is none unless the user asks to keep them."""
        metadata, size, kept = raster.metadata, (raster.spec.width, raster.spec.height), dict[str, bytes]()
        if self._encoding.metadata != "keep":
            return kept
        if metadata.exif and (exif := updated_exif(metadata.exif, size)):
            kept["exif"] = EXIF_PREFIX + exif
        if metadata.xmp:
            kept["xmp"] = updated_xmp(metadata.xmp)
        limits = self.metadata_limits(raster.spec)
        return {name: content for name, content in kept.items() if len(content) <= limits.get(name, 0)}

    def losses(self, frame: Raster) -> Iterator[str]:
        yield from super().losses(frame)
        if self._encoding.metadata == "keep":
            kept, given = self._exif_and_xmp(frame), {"exif": frame.metadata.exif, "xmp": frame.metadata.xmp}
            yield from (f"this {name.upper()}" for name, content in given.items() if content and name not in kept)

    def _described_otherwise(self, frame: Raster) -> Collection[str]:
        return LIGHT_TAGS if self._profile(frame) else ()


def profile_for(spec: Spec) -> bytes | None:
    """Make an ICC profile that says what a complete spec's tags do, if a simple one can."""
    from pixmill.interop.icc_profiles import CURVES, PRIMARIES, profile_of

    primaries = None if format_of(spec).family is Family.GRAY else spec.primaries
    return profile_of(spec.transfer, primaries) if spec.transfer in CURVES and primaries in (None, *PRIMARIES) else None


def pillow_image(raster: Raster) -> Image.Image:
    """Make a Pillow image of a raster, with the colours of its palette if it has one."""
    if raster.spec.format == "rgb0":
        size, samples = (raster.spec.width, raster.spec.height), cast(bytes, samples_of(raster))
        return Image.frombuffer("RGBX", size, samples, "raw", "RGBX", 0, 1)
    if raster.spec.format != "pal8":
        return Image.fromarray(samples_of(raster))
    indices, bgra = raster.planes.arrays
    image = Image.fromarray(indices)
    image.putpalette(bgra[:, 2::-1].tobytes())
    return image


def encode_with_pillow(image: Image.Image, extension: str, **options: Any) -> bytes:
    """Encode an image as a file of the kind with that extension."""
    try:  # Pillow lets other threads run only while it encodes to a descriptor
        file: Any = FileIO(os.memfd_create("image"), "r+")
    except (AttributeError, OSError):
        file = BytesIO()
    with file:
        file.name = f"image.{extension}"  # from which Pillow imports just the one plugin
        image.save(file, **options)
        file.seek(0)
        return bytes(file.read())
