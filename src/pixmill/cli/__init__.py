"""The `pixmill` command. Each subcommand is a module that imports what it needs only when it runs."""

import argparse
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

from pixmill import PixmillError, __version__
from pixmill.cli.messages import say, warn
from pixmill.cli.process import tune_process
from pixmill.errors import error_text

_COMMANDS = ("convert", "batch", "info", "compare", "scale", "explain", "export", "formats", "demo")
_KILLED = 128  # plus the signal's number, as shells report it


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # A later flag could make an abbreviation ambiguous. `scale` takes -h for its height.
        super().__init__(allow_abbrev=False, conflict_handler="resolve", **settings)
        self._negative_number_matcher = re.compile(r"-\d")  # so that a size of -1x720 is no flag

    def _parse_optional(self, arg_string: str) -> Any:
        """Take --linear_light for --linear-light, since that is how the option is spelt in Python."""
        flag, equals, value = arg_string.partition("=")
        return super()._parse_optional(flag.replace("_", "-") + equals + value if flag[:2] == "--" else arg_string)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; see --help\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. Without `arguments`, it is taken to be the process's only job."""
    if arguments is None:
        arguments = sys.argv[1:]
        tune_process()
    parser = _Parser(prog="pixmill", description="Convert and scale video frames and images.")
    parser.add_argument("--version", action="version", version=f"pixmill {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name in arguments[:1] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        module = import_module(f"pixmill.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    args = parser.parse_args(arguments)
    try:
        with _unwinding_on_termination(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            status: int | None = args.run(args)
            sys.stdout.flush()
    except BrokenPipeError:
        _drop_standard_output()
        return 0
    except (PixmillError, OSError, MemoryError) as error:
        say(error_text(error))
        _flush_or_drop_standard_output()
        return 1
    except KeyboardInterrupt:
        return _KILLED + signal.SIGINT
    return status or 0


@contextmanager
def _unwinding_on_termination() -> Iterator[None]:
    """Make SIGTERM and SIGHUP unwind the stack as Ctrl-C does, so that no partial file stays behind."""

    def leave(number: int, _: object) -> None:
        sys.exit(_KILLED + number)

    is_main = threading.current_thread() is threading.main_thread()
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if is_main and hasattr(signal, name)]
    taken = [number for number in endings if signal.getsignal(number) is signal.SIG_DFL]
    for number in taken:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _flush_or_drop_standard_output() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        _drop_standard_output()


def _drop_standard_output() -> None:
    """Point standard output at the null device, or Python would try to flush it at exit and complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
