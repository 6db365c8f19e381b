"""A conversion between two specs, ready to run."""

from dataclasses import replace
from functools import cached_property, lru_cache, partial

from pixmill.backends.plan import DESTINATION, SOURCE, ExecutionPlan, RunPasses
from pixmill.engine.arrange import arrange
from pixmill.engine.framing import Placement, Scene
from pixmill.engine.recipe import Recipe
from pixmill.engine.views import View
from pixmill.errors import PixmillError
from pixmill.model.defaults import Description, complete_both, describe, stand_in
from pixmill.model.planes import Memory, Planes
from pixmill.model.spec import Equivalents, Spec, format_of, resized
from pixmill.ops.grids import Extent, Geometry
from pixmill.plan.coding import Picture


class Conversion:
    def __init__(self, src: Spec, dst: Spec, recipe: Recipe, scene: Scene) -> None:
        self._given, self._recipe, self._scene = src, recipe, scene
        self._complete, self.dst, self.equivalents, self._picture, destination = _destination(
            describe(src), dst, scene.orientation.transposes
        )
        placement = scene.place(src, dst)
        self.plan = arrange(
            View.of_frame(SOURCE, self._picture, src.width, src.height),
            destination,
            placement,
            recipe.framing.pad,
            recipe.resizing if placement.is_resized else recipe.at_own_size,
            is_interlaced=bool(src.interlaced),
        )
        self.executable = recipe.load_backend()(self.plan, recipe.settings)

    def stretching(self, src: Spec, scene: Scene) -> "Conversion":
        """The same for a source of another size. Each must be resized whole, along both axes, in one step."""
        (step,), width, height = self.plan.steps, src.width, src.height
        assert isinstance(step, RunPasses)
        cuts = View.of_frame(SOURCE, self._picture, width, height).cuts
        geometry = Geometry(Extent.whole(width, self.dst.width), Extent.whole(height, self.dst.height))
        step = RunPasses(cuts, step.destination, step.purpose, step.graph, geometry)
        twin = object.__new__(Conversion)
        vars(twin).update(vars(self), _given=src, _scene=scene, plan=ExecutionPlan((step,), cuts, step.destination))
        vars(twin).pop("src", None)
        twin.executable = self._recipe.load_backend()(twin.plan, self._recipe.settings)
        return twin

    @property
    def placement(self) -> Placement:
        return self._scene.place(self._given, self.dst)

    @cached_property
    def src(self) -> Spec:
        return resized(self._complete, self._given.width, self._given.height)

    def run(self, source: Memory, destination: Memory) -> None:
        """The planes are those of `src` and `dst`, and the destination has been found writable."""
        if source.is_dense and destination.is_dense:
            self.executable.run(source, destination)
            return
        run = partial(self.executable.run, source.dense() if isinstance(source, Planes) else source)
        destination.fill(run) if isinstance(destination, Planes) else run(destination)


@lru_cache(maxsize=32)
def _destination(source: Description, dst: Spec, transposes: bool) -> tuple[Spec, Spec, Equivalents, Picture, View]:
    """All that sources of many sizes share, on their way to one size."""
    src, complete, equivalents, (picture, result) = _completed(source, describe(dst), transposes)
    size = dst.width, dst.height
    return src, resized(complete, *size), equivalents, picture, View.of_frame(DESTINATION, result, *size)


@lru_cache(maxsize=128)
def _completed(
    source: Description, destination: Description, transposes: bool
) -> tuple[Spec, Spec, Equivalents, tuple[Picture, Picture]]:
    src, dst = stand_in(source), stand_in(destination)
    if not format_of(dst).is_writable:
        raise PixmillError(f"{dst.format} can be read, but not written")
    if transposes and src.interlaced and dst.interlaced is None:
        dst = replace(dst, interlaced=False)  # its fields have become columns
    src, dst, equivalents = complete_both(src, dst)
    return src, dst, equivalents, (Picture.of(src), Picture.of(dst))
