"""The base of all writers, which also says what a kind of file can store."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from fractions import Fraction
from typing import TYPE_CHECKING, Any, BinaryIO

from pixmill.io.storage.names import Destination
from pixmill.io.storage.staging import Staging
from pixmill.model.defaults import complete
from pixmill.model.formats.catalogue import Family, Format
from pixmill.model.formats.nearest import nearest_format
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size
from pixmill.model.spec import Spec, format_of, idle_tags
from pixmill.record import record

if TYPE_CHECKING:
    from pixmill.io.tracks import Tracks

USUAL_RATE = Fraction(25)
AS_IMAGES_ARE = {"range": "full", "alpha": "straight"}  # what readers of images assume
LIGHT_TAGS = frozenset(("transfer", "primaries"))

# Values that readers treat alike, so that taking one for another shows no fault.
_ALIKE = {"transfer": {"srgb", "bt709", "gamma22"}, "primaries": {"bt709", "bt470bg", "smpte170m", "smpte240m"}}
_COMPARED = ("matrix", "range", "chroma_location", "transfer", "primaries", "alpha", "interlaced")


@record
class Encoding:
    """The options of writing that the user states."""

    type: str | None = None  # an extension, in place of the name's
    rate: Fraction | None = None  # in place of the frames' own times
    quality: int | None = None
    codec: str | None = None
    codec_options: Mapping[str, Any] | None = None
    overwrite: bool = True
    metadata: str | None = None  # "keep" or "strip"; by default a video keeps its title and date only


class Sink:
    """Writes frames in one of its formats. Whatever it opens is closed by `resources`."""

    kind: str  # in words
    formats: Sequence[str] | None = None  # None is any
    size: Size | None = None  # that frames are converted to, unless the user says otherwise
    is_uniform = True  # all its frames have one spec
    needs_even_size = False
    takes_audio = False
    is_animation = False  # it takes a video's frames, and leaves its sound out
    is_for_viewing = False  # what it cannot store is worked into the samples, so that they look the same
    holds_palette = False  # it also takes `pal8`
    is_dithered = False  # the user asks for dither, which matters if it reduces the colours itself

    def __init__(self, where: Destination, encoding: Encoding, staging: Staging, resources: ExitStack) -> None:
        self._where, self._encoding, self._staging, self._resources = where, encoding, staging, resources
        self.tracks: Tracks | None = None  # to copy beside the frames, if it takes audio
        self.warn: Callable[[str], None] = print

    def _open(self) -> BinaryIO:
        return self._resources.enter_context(self._staging.open(self._where))

    def _rate(self, frame: Raster) -> Fraction:
        return self._encoding.rate or frame.metadata.rate or USUAL_RATE

    def suitable_format(self, name: str, size: Size) -> str:
        """Choose the format to store a source of the format `name` in, where the user states none."""
        return name if self.formats is None else nearest_format(name, self.formats)

    def usual_tags(self, src: Spec, format: Format) -> Mapping[str, str]:
        """Return the tags that frames are converted to, unless the user states others. Full range stays if it can."""
        return {"range": "full"} if format_of(src).is_jpeg and format.family is Family.YUV else {}

    def stored(self, spec: Spec) -> Mapping[str, Any]:
        """Return the tags of a complete spec that a reader will find, and "aspect" if the pixel aspect is stored."""
        return {}

    def holds_profile(self, format: Format) -> bool:
        """Whether an ICC profile can go with samples of that format."""
        return False

    def keeps_light(self, spec: Spec) -> bool:
        """Whether frames of a complete spec can keep their transfer and their primaries."""
        return not self.misread_tags(spec).keys() & LIGHT_TAGS

    def keeps_interlacing(self, format: Format, size: Size) -> bool:
        """Decide whether interlaced frames stay so. Otherwise each is resized as one progressive picture."""
        return not self.is_for_viewing

    def write(self, frame: Raster) -> None:
        raise NotImplementedError

    def finish(self, *, is_cut_short: bool) -> None:
        """Complete the file after the last frame. `is_cut_short` says that the source may have had more."""

    def misread_tags(self, spec: Spec) -> dict[str, Any]:
        """Return the tags of a complete spec that are not stored and would be guessed wrongly, with the guesses."""
        stored = {tag: value for tag, value in self.stored(spec).items() if tag != "aspect"}
        guess = complete(Spec(spec.format, spec.width, spec.height, **stored))
        idle = idle_tags(spec) | ({"matrix", "primaries"} if format_of(spec).family is Family.GRAY else set())
        pairs = {tag: {getattr(spec, tag), getattr(guess, tag)} for tag in _COMPARED if tag not in idle}
        return {
            tag: getattr(guess, tag)
            for tag, pair in pairs.items()
            if len(pair) > 1 and not pair <= _ALIKE.get(tag, set())
        }

    def misreads_aspect(self, spec: Spec, aspect: Fraction | None) -> bool:
        return aspect is not None and abs(aspect - 1) > 0.01 and not self.stored(spec).get("aspect")

    def losses(self, frame: Raster) -> Iterator[str]:
        """Describe each property of a frame that is not stored and would be guessed wrongly."""
        spec, aspect, described = complete(frame.spec), frame.metadata.aspect, self._described_otherwise(frame)
        for tag, guessed in self.misread_tags(spec).items():
            if tag not in described:
                truth = getattr(spec, tag)
                yield "interlacing" if tag == "interlaced" else f"{tag} {truth} (readers will assume {guessed})"
        if aspect and self.misreads_aspect(spec, aspect):
            yield f"the pixel aspect {aspect.numerator}:{aspect.denominator} (readers will assume 1:1)"

    def _described_otherwise(self, frame: Raster) -> Collection[str]:
        """Name the tags whose meaning the file holds in another way, such as an ICC profile."""
        return ()
