"""What every back end offers: it compiles an execution plan into something that runs."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

from pixmill.backends.plan import ExecutionPlan, Numbers
from pixmill.lower.ir.stages import Schedule
from pixmill.model.planes import PlaneBatch, Planes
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


BatchItem = tuple[int, ExecutionPlan, Numbers]  # the index of its result, its plan and its numbers


def _run_none(
    items: Sequence[BatchItem], settings: Settings, source: Planes, results: PlaneBatch
) -> Sequence[BatchItem]:
    return items


@record
class Backend:
    """The entry points of one back end."""

    bind: Callable[[ExecutionPlan, Numbers, Settings], Executable]
    # Runs those items of a batch that it can run together, and returns the others, which are then bound one by one.
    run_batch: Callable[[Sequence[BatchItem], Settings, Planes, PlaneBatch], Sequence[BatchItem]] = _run_none
