"""Names the hidden .part files that output is written to, and deletes those that a killed process has left.

A part's name holds its writer's process ID, and a digest of the system on which that ID is unique. There is no way to
tell whether a process on another system still runs, so its parts count as abandoned after a day without a write.
"""

import os
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from zlib import crc32

from pixmill.record import record

_PART = re.compile(r"\.(?P<target>.*?)\.(?:(?P<writer>(?P<process>\d{1,9})@[0-9a-f]{8})-)?[0-9a-f]{8}\.part")
_NAME_LETTERS = 48  # of a target's name in its part's, which then stays within any limit
_ABANDONED_SECONDS = 24 * 3600
_SECONDS_BETWEEN_SEARCHES = 60  # of one folder, which may be large and get thousands of files
_MAX_FOLDERS_REMEMBERED = 4096

_last_searched: dict[str, float] = {}


@record
class _Part:
    path: str
    target: str
    writer: str | None  # older releases did not say
    process: int


def new_part_name(target: str) -> str:
    folder, name = os.path.split(target)
    return os.path.join(folder, f".{name[:_NAME_LETTERS]}.{os.getpid()}@{_system()}-{os.urandom(4).hex()}.part")


def remove_abandoned_parts(folder: str) -> None:
    if time.monotonic() < _last_searched.get(folder, float("-inf")) + _SECONDS_BETWEEN_SEARCHES:
        return
    if len(_last_searched) >= _MAX_FOLDERS_REMEMBERED:
        _last_searched.clear()
    _last_searched[folder] = time.monotonic()
    by_writer = defaultdict(list)
    for part in _parts_in(folder):
        by_writer[part.writer or part.path].append(part)
    for parts in by_writer.values():
        with suppress(OSError):
            if _are_abandoned(parts):
                for part in parts:
                    os.unlink(part.path)


def remove_parts(targets: Iterable[str]) -> None:
    """Delete the parts of some outputs that are no longer being written."""
    names = defaultdict(set)
    for folder, name in (os.path.split(os.path.realpath(target)) for target in targets):
        names[folder].add(name[:_NAME_LETTERS])
    for folder, ours in names.items():
        for part in _parts_in(folder):
            if part.target in ours:
                with suppress(OSError):
                    os.unlink(part.path)


def _parts_in(folder: str) -> Iterator[_Part]:
    with suppress(OSError):
        for name in os.listdir(folder):
            if name.endswith(".part") and (match := _PART.fullmatch(name)):
                yield _Part(os.path.join(folder, name), match["target"], match["writer"], int(match["process"] or 0))


def _are_abandoned(parts: list[_Part]) -> bool:
    """Whether the writer of some parts is gone. Numbered files stay parts until the last, so only the newest counts."""
    if os.name == "posix" and parts[0].writer == f"{parts[0].process}@{_system()}":
        try:
            os.kill(parts[0].process, 0)  # which sends nothing
        except ProcessLookupError:
            return True
        return False
    return time.time() - max(os.stat(part.path).st_mtime for part in parts) > _ABANDONED_SECONDS


@cache
def _system() -> str:
    """Return a digest that differs between machines, between containers, and on Linux between boots."""
    facts = [os.uname().nodename if hasattr(os, "uname") else os.environ.get("COMPUTERNAME", "")]
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as file:
        facts += [file.read(), os.readlink("/proc/self/ns/pid")]
    return f"{crc32(repr(facts).encode()):08x}"
