"""Counts the processors that this process may use, by its affinity and its container's quota."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path


def usable_cpus() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, int(min(allowed, _quota())))


@cache
def _quota() -> float:
    return container_quota(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))


def container_quota(membership: Path, root: Path) -> float:
    """Return the CPU quota of this process's control groups, in processors, or infinity if there is none."""
    try:
        groups = [line.split(":", 2)[2].lstrip("/") for line in membership.read_text().splitlines()]
    except (OSError, IndexError):
        return math.inf
    folders = {mount / part for mount in (root, root / "cpu") for g in groups for part in (Path(g), *Path(g).parents)}
    return min((limit for folder in folders for limit in _limits(folder)), default=math.inf)


def _limits(folder: Path) -> Iterator[float]:
    """Yield the quota that one control group sets, from the files of cgroup v2 or v1."""
    for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
        with suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
            if quota > 0:
                yield quota / period
