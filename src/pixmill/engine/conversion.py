"""A conversion between two specs, ready to run."""

from dataclasses import replace
from functools import lru_cache, partial

from pixmill.backends.plan import DESTINATION, SOURCE
from pixmill.engine.arrange import arrange
from pixmill.engine.framing import Scene
from pixmill.engine.recipe import Recipe
from pixmill.engine.views import View
from pixmill.errors import PixmillError
from pixmill.model.defaults import Description, complete_both, describe, stand_in
from pixmill.model.planes import Memory, Planes
from pixmill.model.spec import Equivalents, Spec, format_of, resized
from pixmill.plan.coding import Picture


class Conversion:
    def __init__(self, src: Spec, dst: Spec, recipe: Recipe, scene: Scene) -> None:
        source, destination, self.equivalents, pictures = _completed(
            describe(src), describe(dst), scene.orientation.transposes
        )
        self.src, self.dst = resized(source, src.width, src.height), resized(destination, dst.width, dst.height)
        self.placement = placement = scene.place(self.src, self.dst)
        self.plan = arrange(
            View.of_frame(SOURCE, pictures[0], src.width, src.height),
            View.of_frame(DESTINATION, pictures[1], dst.width, dst.height),
            placement,
            recipe.framing.pad,
            recipe.resizing if placement.is_resized else recipe.at_own_size,
            is_interlaced=bool(source.interlaced),
        )
        self.executable = recipe.load_backend()(self.plan, recipe.settings)

    def run(self, source: Memory, destination: Memory) -> None:
        """The planes are those of `src` and `dst`, and the destination has been found writable."""
        if source.is_dense and destination.is_dense:
            self.executable.run(source, destination)
            return
        run = partial(self.executable.run, source.dense() if isinstance(source, Planes) else source)
        destination.fill(run) if isinstance(destination, Planes) else run(destination)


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
