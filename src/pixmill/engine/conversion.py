"""A conversion between two specs, ready to run."""

from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

from pixmill.backends.base import Executable, Rebindable
from pixmill.backends.plan import DESTINATION, SOURCE, ExecutionPlan
from pixmill.engine.arrange import arrange
from pixmill.engine.framing import Placement, Scene
from pixmill.engine.recipe import Recipe
from pixmill.engine.views import View
from pixmill.errors import PixmillError
from pixmill.model.defaults import Description, complete_both, describe, stand_in
from pixmill.model.planes import Memory, Planes
from pixmill.model.spec import Equivalents, Spec, format_of, resized
from pixmill.ops.grids import Extent, Geometry
from pixmill.plan.coding import PixelCoding


class Conversion:
    def __init__(self, src: Spec, dst: Spec, recipe: Recipe, scene: Scene) -> None:
        self._given, self._recipe, self.scene = src, recipe, scene
        self._ends = _ends(describe(src), dst, scene.orientation.transposes)
        self.dst, self.equivalents = self._ends.dst, self._ends.equivalents
        self.executable: Executable = recipe.load_backend()(self.arranged(), recipe.settings)

    def arranged(self) -> ExecutionPlan:
        src, recipe, placement = self._given, self._recipe, self.placement
        return arrange(
            View.of_frame(SOURCE, self._ends.source, src.width, src.height),
            self._ends.destination,
            placement,
            recipe.framing.pad,
            recipe.resizing if placement.is_resized else recipe.at_own_size,
            is_interlaced=bool(src.interlaced),
        )

    @property
    def placement(self) -> Placement:
        return self.scene.place(self._given, self.dst)

    @cached_property
    def src(self) -> Spec:
        return resized(self._ends.src, self._given.width, self._given.height)

    def run(self, source: Memory, destination: Memory) -> None:
        """The planes are those of `src` and `dst`, and the destination has been found writable."""
        if source.is_dense and destination.is_dense:
            self.executable.run(source, destination)
            return
        if not (self._recipe.is_on_device or (isinstance(source, Planes) and isinstance(destination, Planes))):
            raise PixmillError('expected a pixmill.Frame, not DeviceFrame, which needs backend="gpu"')
        run = partial(self.executable.run, source.dense() if isinstance(source, Planes) else source)
        destination.fill(run) if isinstance(destination, Planes) else run(destination)


class Restretched(Conversion):
    """An earlier conversion, for a source of another size. Both stretch all of it along both axes, in one step."""

    def __init__(self, earlier: Conversion, executable: Rebindable, src: Spec) -> None:
        self._given, self._recipe, self._ends = src, earlier._recipe, earlier._ends
        self.dst, self.equivalents = earlier.dst, earlier.equivalents
        width, height, dst = src.width, src.height, earlier.dst
        geometry = Geometry(Extent(width, dst.width, 0, width), Extent(height, dst.height, 0, height))
        self.executable = executable.rebound(geometry)

    @cached_property
    def scene(self) -> Scene:  # type: ignore[override]
        return self._recipe.framing.scene(self._given, None)


class _Ends(NamedTuple):
    """All that sources of many sizes share, on their way to one size."""

    src: Spec  # with every tag, but of no size in particular
    dst: Spec
    equivalents: Equivalents
    source: PixelCoding
    destination: View


@lru_cache(maxsize=32)
def _ends(source: Description, dst: Spec, transposes: bool) -> _Ends:
    src, complete, equivalents, (coding, result) = _completed(source, describe(dst), transposes)
    size = dst.width, dst.height
    return _Ends(src, resized(complete, *size), equivalents, coding, View.of_frame(DESTINATION, result, *size))


@lru_cache(maxsize=128)
def _completed(
    source: Description, destination: Description, transposes: bool
) -> tuple[Spec, Spec, Equivalents, tuple[PixelCoding, PixelCoding]]:
    src, dst = stand_in(source), stand_in(destination)
    if not format_of(dst).is_writable:
        raise PixmillError(f"{dst.format} can be read, but not written")
    if transposes and src.interlaced and dst.interlaced is None:
        dst = replace(dst, interlaced=False)  # its fields have become columns
    src, dst, equivalents = complete_both(src, dst)
    return src, dst, equivalents, (PixelCoding.of(src), PixelCoding.of(dst))
