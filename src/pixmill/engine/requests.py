"""What a user asks for, which becomes a conversion once the source is known. Recent ones are kept."""

import os
import threading
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, Generic, TypeVar

import numpy as np

from pixmill.backends.base import Rebindable
from pixmill.engine.conversion import Conversion, Restretched
from pixmill.engine.framing import AS_STORED, Placement, Presentation, Scene
from pixmill.engine.recipe import RECIPE_OPTIONS, Recipe
from pixmill.errors import unknown_name
from pixmill.model.defaults import Description, complete_both, describe, stand_in
from pixmill.model.filters import POINT
from pixmill.model.formats.catalogue import Family
from pixmill.model.formats.nearest import writable_format
from pixmill.model.metadata import NO_METADATA, Metadata
from pixmill.model.options import ColourOptions
from pixmill.model.planes import Planes
from pixmill.model.raster import Raster
from pixmill.model.sizes import Size, checked_size, keeping_shape
from pixmill.model.spec import SPEC_TAGS, Spec, format_of, resized

T = TypeVar("T")

OPTIONS = [*RECIPE_OPTIONS, "crop"]
_PLAIN_TYPES = (str, float, type(None))  # no value of another type equals one of these, but for numbers


class _Recent(Generic[T]):
    def __init__(self, most: int) -> None:
        self.kept: dict[Hashable, T] = {}
        self._most, self._lock = most, threading.Lock()
        if hasattr(os, "register_at_fork"):
            lock = self._lock
            os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)

    def get(self, key: Hashable, make: Callable[..., T], *arguments: Any) -> T:
        if (found := self.kept.get(key)) is None:
            found = make(*arguments)
            with self._lock:
                if len(self.kept) >= self._most:
                    del self.kept[next(iter(self.kept))]
                self.kept[key] = found
        return found


class _Parsed:
    """The options but for the crop, which often differs from one picture to the next."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        for name in options.keys() - {*OPTIONS, *SPEC_TAGS}:
            raise unknown_name("option", name, [*OPTIONS, *SPEC_TAGS])
        self.recipe = Recipe(**{name: options[name] for name in RECIPE_OPTIONS if name in options})
        self.tags = {tag: options[tag] for tag in SPEC_TAGS if options.get(tag) is not None}
        self._tagged = lru_cache(maxsize=8)(lambda format: Spec(format, 1, 1, **self.tags))
        self.spec = lru_cache(maxsize=8)(self._spec)

    def _spec(self, format: str, size: Size, draft: tuple[str, Description] | None = None) -> Spec:
        """With the format and the tags of a `draft`, it inherits and guesses as from the picture that `read` gives."""
        spec = resized(self._tagged(format), *size)
        return resized(_following(*draft, describe(spec)), *size) if draft else spec

    @property
    def only_moves_pixels(self) -> bool:
        options, fit = self.recipe.resizing, self.recipe.framing.fit
        return options.filter is POINT and options.colour == ColourOptions() and fit != "contain" and not self.tags


_parsed, _jobs = _Recent[_Parsed](32), _Recent["Job"](32)
_stretches = _Recent[tuple[Conversion, Rebindable]](32)


class Request:
    """A format, a size, and options that mix a converter's with the destination's tags. None leaves one as it is."""

    def __init__(self, format: str | None, size: Any, options: Mapping[str, Any]) -> None:
        self.format, self.size, self.options = format, None if size is None else checked_size(size), options
        key = tuple([(name, _frozen(value)) for name, value in options.items() if name != "crop"])
        self._parsed = _parsed.get((key, _version(options["lut"])) if "lut" in options else key, _Parsed, options)
        self._key = self._parsed, str(format), self.size, _frozen(options.get("crop"))
        self.recipe = self._parsed.recipe

    def scene(self, src: Spec, presentation: Presentation = AS_STORED) -> Scene:
        """With no size to fill, pixels keep whatever shape they have."""
        presentation = presentation._replace(aspect=None) if presentation.aspect and not self.size else presentation
        return self.recipe.framing.scene(src, self.options.get("crop"), presentation)

    def sized(self, src: Spec, presentation: Presentation = AS_STORED) -> Size:
        """The size of the result."""
        return self._size_for(self.scene(src, presentation))

    def placement(self, src: Spec, presentation: Presentation = AS_STORED) -> Placement:
        """Where the picture goes, without preparing its conversion."""
        scene = self.scene(src, presentation)
        return scene.place(src, self._parsed.spec(str(self.format or "rgb24"), self._size_for(scene)))

    def _size_for(self, scene: Scene) -> Size:
        if self.size is None:
            return scene.size
        return self.size if min(self.size) >= 0 else keeping_shape(self.size, scene.shape)

    def job(self, src: Spec, own_format: str | None = None, presentation: Presentation = AS_STORED) -> "Job":
        """`own_format` is the one to keep, where the source is a view of it in another."""
        return _jobs.get((src, own_format, presentation, self._key), self._new_job, src, own_format, presentation)

    def _new_job(self, src: Spec, own_format: str | None, presentation: Presentation) -> "Job":
        # In a data loader each picture has a new size, and only the first need be arranged.
        width, height = self.size or (-1, -1)
        is_resized = 0 < width != src.width and 0 < height != src.height and not presentation.draft
        kind = (describe(src), own_format, presentation, self._key) if is_resized else None
        if earlier := _stretches.kept.get(kind):
            return Job(Restretched(*earlier, src), self, is_square=False)
        job = self._arranged_job(src, own_format, presentation)
        format = format_of(src)
        is_whole = self.options.get("crop") is None and not (src.interlaced or format.mosaic or format.has_palette)
        if kind and is_whole and job.conversion.scene.is_plain and isinstance(job.conversion.executable, Rebindable):
            _stretches.get(kind, tuple, (job.conversion, job.conversion.executable))
        return job

    def _arranged_job(self, src: Spec, own_format: str | None, presentation: Presentation) -> "Job":
        scene, parsed, draft = self.scene(src, presentation), self._parsed, presentation.draft
        size, is_filled = self._size_for(scene), self.size and (scene.fit != "stretch" or min(self.size) < 0)
        is_square = bool(is_filled and presentation.aspect)
        if self.format is None and format_of(src).has_palette and parsed.only_moves_pixels:
            indices = Spec("gray", src.width, src.height, interlaced=src.interlaced)
            return _PaletteJob(Conversion(indices, Spec("gray", *size), self.recipe, scene), self, is_square, src)
        format = writable_format(own_format or src.format) if self.format is None else str(self.format)
        dst = parsed.spec(format, size, draft and (draft.format, describe(src, (draft.width, draft.height))))
        return Job(Conversion(src, dst, self.recipe, scene), self, is_square)


@lru_cache(maxsize=32)
def _following(format: str, source: Description, destination: Description) -> Spec:
    """The destination, with what it takes from a source that is in another format."""
    src = stand_in(source)
    own = Spec(format, src.width, src.height, transfer=src.transfer, primaries=src.primaries)
    return complete_both(own, stand_in(destination))[1]


def presentation_of(metadata: Metadata) -> Presentation:
    return AS_STORED if metadata is NO_METADATA else Presentation(metadata.orientation, metadata.aspect, metadata.draft)


class Job:
    """A request for one spec: a conversion that also carries each picture's metadata on."""

    def __init__(self, conversion: Conversion, request: Request, is_square: bool) -> None:
        """`is_square` if the result's size follows the picture's shape on a screen."""
        self.dst, self.conversion = conversion.dst, conversion
        self._is_square, self._size, self._recipe = is_square, request.size, request.recipe

    @cached_property
    def src(self) -> Spec:
        return self.conversion.src

    def __call__(self, source: Raster, out: Planes | None = None) -> Raster:
        """`out` has been found writable."""
        out, metadata = out or Raster.empty(self.dst).planes, source.metadata
        self.run(source.planes, out)
        return Raster(self.dst, out, metadata if metadata is NO_METADATA else self._carried(metadata))

    def run(self, source: Planes, destination: Planes) -> None:
        self.conversion.run(source, destination)

    def _carried(self, metadata: Metadata) -> Metadata:
        keeps_light = _light(self.src) == _light(self.dst) and not self._recipe.resizing.colour.luts
        return metadata._replace(
            aspect=metadata.aspect and self._aspect(metadata.aspect),
            icc_profile=metadata.icc_profile if keeps_light else None,
            indexed=None,
            orientation=1 if self.conversion.scene.is_presented else metadata.orientation,
            draft=None if self.conversion.scene.is_presented else metadata.draft,
        )

    def _aspect(self, aspect: Fraction) -> Fraction:
        """It changes so that the picture keeps its shape on a screen."""
        if self._is_square:
            return Fraction(1)
        (width, height), dst = self.conversion.scene.size, self.dst
        is_stretched = self._size and min(self._size) > 0 and self.conversion.scene.fit == "stretch"
        stretch = Fraction(width * dst.height, height * dst.width) if is_stretched else 1
        return (1 / aspect if self.conversion.scene.orientation.transposes else aspect) * stretch


class _PaletteJob(Job):
    """Moves a picture's indices as if they were grey, and keeps its palette."""

    def __init__(self, conversion: Conversion, request: Request, is_square: bool, src: Spec) -> None:
        super().__init__(conversion, request, is_square)
        self.src, self.dst = src, resized(src, self.dst.width, self.dst.height)

    def run(self, source: Planes, destination: Planes) -> None:
        super().run(*(Planes(planes.arrays[:1], planes.layouts[:1]) for planes in (source, destination)))
        destination.arrays[1][...] = source.arrays[1]


def _light(spec: Spec) -> tuple[object, ...]:
    """What an ICC profile describes."""
    return spec.transfer, spec.primaries, format_of(spec).family is Family.GRAY


def _frozen(value: Any) -> object:
    """A key for an option. It holds types, because (1, 0, 0) and (1.0, 0, 0) are different colours."""
    if (kind := type(value)) in _PLAIN_TYPES:
        return value
    if isinstance(value, tuple | list):
        return tuple([item if type(item) in _PLAIN_TYPES else _frozen(item) for item in value])
    if kind is not int and hasattr(value, "__array__"):  # by content: an array may change in place
        array = np.asarray(value)
        return array.dtype, array.shape, array.tobytes()
    try:
        hash(value)
    except TypeError:
        return object()  # equals nothing
    return kind, value


def _version(path: Any) -> Hashable:
    """Changes when a file does."""
    if isinstance(path, str | os.PathLike):
        with suppress(OSError, ValueError):
            status = os.stat(path)
            return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
    return None
