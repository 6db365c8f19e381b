"""What the command says on standard error: messages, and progress where that is a terminal."""

import shutil
import sys
import time
from typing import Self

_CLEAR_LINE = "\r\x1b[K"
_BAR_CELLS = 24
_REDRAW_SECONDS = 0.1


def say(message: str) -> None:
    print(f"{_CLEAR_LINE if sys.stderr.isatty() else ''}pixmill: {message}", file=sys.stderr)


def warn(message: str) -> None:
    say(f"warning: {' '.join(message.splitlines())}")


class ProgressBar:
    """Shows progress on a terminal, and clears its line when its `with` block ends."""

    def __init__(self, unit: str, *, is_wanted: bool) -> None:
        self._unit, self._is_shown = unit, is_wanted and sys.stderr.isatty()
        self._start = self._due = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._draw("")

    def update(self, done: int, expected: int | None) -> None:
        if not self._is_shown or (now := time.monotonic()) < self._due:
            return
        self._due, rate = now + _REDRAW_SECONDS, done / max(now - self._start, 1e-3)
        if expected is None or done > expected:
            self._draw(f"{done} {self._unit}, {rate:.0f} a second")
            return
        bar = ("#" * (_BAR_CELLS * done // expected)).ljust(_BAR_CELLS, "-")
        minutes, seconds = divmod(round((expected - done) / rate), 60)
        self._draw(f"[{bar}] {done}/{expected} {self._unit}, {rate:.0f} a second, {minutes}:{seconds:02} left")

    def _draw(self, text: str) -> None:
        if self._is_shown:
            print(_CLEAR_LINE + text[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
