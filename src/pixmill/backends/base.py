"""What every back end offers: it compiles an execution plan into something that runs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol

from pixmill.backends.plan import ExecutionPlan, Numbers
from pixmill.lower.ir.stages import Schedule
from pixmill.model.arrays import Array
from pixmill.model.planes import PlaneBatch
from pixmill.record import record


@record
class Settings:
    """How a conversion runs, as opposed to what it computes."""

    bitexact: bool = False
    threads: int | None = None


class Program(Protocol):
    """One step, compiled and bound to its sizes."""

    @property
    def target(self) -> str:
        """The processor or the library that runs it, in words."""

    @property
    def schedules(self) -> Sequence[Schedule]:
        """The schedule of each pass, if the step has passes."""

    def listings(self) -> Iterator[str]:
        """Yield the text of the code that it runs, if that is generated."""


class Executable(Protocol):
    """A whole plan, compiled and bound to its sizes."""

    @property
    def programs(self) -> Sequence[Program]:
        """The program of each step."""

    def run(self, source: Any, destination: Any) -> None:
        """Convert one frame. The planes must be dense, in memory that it can use, of the right sizes and disjoint."""


def _run_none(
    plans: Sequence[ExecutionPlan], numbers: Array, settings: Settings, sources: PlaneBatch, results: PlaneBatch
) -> Iterable[int]:
    return range(len(plans))


@record
class Backend:
    """The entry points of one back end."""

    bind: Callable[[ExecutionPlan, Numbers, Settings], Executable]
    # Takes a plan and a row of 64-bit numbers for each placement, which has a result for each source. It runs those
    # that it can run together, and returns the indices of the others.
    run_batch: Callable[[Sequence[ExecutionPlan], Array, Settings, PlaneBatch, PlaneBatch], Iterable[int]] = _run_none
    runs_compiled_code: bool = False  # on this processor, so that the engine may use compiled code too
