"""What every back end offers: it compiles an execution plan into something that runs."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

from pixmill.backends.plan import ExecutionPlan
from pixmill.lower.ir.stages import Schedule
from pixmill.model.planes import Memory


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

    def run(self, source: Memory, destination: Memory) -> None:
        """The planes are dense, have the right sizes, and do not overlap."""


Backend = Callable[[ExecutionPlan, Settings], Executable]
