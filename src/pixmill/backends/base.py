"""What every back end offers: it compiles an execution plan into something that runs."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from pixmill.backends.plan import ExecutionPlan
from pixmill.lower.ir.stages import Schedule
from pixmill.ops.grids import Geometry


class Settings(NamedTuple):
    bitexact: bool
    threads: int | None


class Program(Protocol):
    """One step, compiled and bound to its sizes."""

    @property
    def target(self) -> str:
        """Where it runs, in words."""

    @property
    def schedules(self) -> Sequence[Schedule]:
        """One for each pass, if the step has passes."""

    def listings(self) -> Iterator[str]:
        """The code that it runs, if that is generated."""


class Executable(Protocol):
    @property
    def programs(self) -> Sequence[Program]:
        """One for each step."""

    def run(self, source: Any, destination: Any) -> None:
        """The planes lie where it can reach them, are dense, have the right sizes, and do not overlap."""


@runtime_checkable
class Rebindable(Protocol):
    """An executable of one step, from the whole source to the whole destination."""

    def rebound(self, geometry: Geometry) -> Executable:
        """The same for other sizes."""


Backend = Callable[[ExecutionPlan, Settings], Executable]
