"""A conversion as a list of steps, each from some parts of planes to others. Most conversions are one step."""

from pixmill.backends.graph import Graph
from pixmill.model.planes import Cut
from pixmill.ops.grids import Geometry
from pixmill.record import record

SOURCE, DESTINATION = 0, 1  # as a cut numbers the caller's frames. Scratch planes follow.

PlaneSizes = tuple[tuple[int, int], ...]  # the rows of each plane, and the bytes in a row


@record(eq=False)
class Step:
    """Work that reads some parts of planes and writes others. `purpose` is for `explain`."""

    source: tuple[Cut, ...]
    destination: tuple[Cut, ...]
    purpose: str


@record(eq=False)
class RunPasses(Step):
    """Run the passes of a graph, at these sizes."""

    graph: Graph
    geometry: Geometry


@record(eq=False)
class PlaneStep(Step):
    """A step that fills one plane by a kernel of its own, since no op can express it."""

    unit: int  # bytes that move together

    @property
    def width(self) -> int:
        return self.destination[0].row_bytes // self.unit

    @property
    def height(self) -> int:
        return self.destination[0].rows


class Transpose(PlaneStep):
    """Turn rows into columns."""


class Mirror(PlaneStep):
    """Reverse each row."""


class PaletteLookup(PlaneStep):
    """Replace each byte of the first source by that unit of the second, which is one row."""


@record(eq=False)
class Mask(PlaneStep):
    """Clear some bits of each unit, in place."""

    kept: bytes  # as long as a unit


@record(eq=False)
class Diffuse(PlaneStep):
    """Round a scratch plane in place by Floyd-Steinberg. What is then left below the whole codes is junk."""

    fraction: int  # bits below a whole code


@record(eq=False)
class ExecutionPlan:
    """The steps of one conversion, in order, and the planes that they work on."""

    steps: tuple[Step, ...]
    source: tuple[Cut, ...]  # the whole of each plane of the caller's frames
    destination: tuple[Cut, ...]
    scratch: PlaneSizes = ()

    @property
    def needs_exact_bytes(self) -> bool:
        """Whether it diffuses errors, so that one last bit would change all of the pattern after it."""
        return Diffuse in map(type, self.steps)

    @property
    def is_direct(self) -> bool:
        """Whether it is one `RunPasses`, from the whole source to the whole destination."""
        first = self.steps[0]
        is_whole = first.source is self.source and first.destination is self.destination
        return is_whole and len(self.steps) == 1 and isinstance(first, RunPasses)
