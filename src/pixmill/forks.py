"""The one hook that runs when the process forks.

A child has only the thread that forked, so a lock that another thread held would stay locked for ever. The hook takes
every lock before the fork and releases it on both sides. It takes them in the order of `LockRank`, as all other code
must, so that it cannot deadlock with a thread that holds one lock and waits for the next.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from enum import IntEnum, auto
from typing import Any
from weakref import WeakKeyDictionary, WeakMethod, WeakSet

Lock = AbstractContextManager[Any]


class LockRank(IntEnum):
    """The order of the locks. A thread that holds one may take only those of a later rank."""

    VIDEO = auto()
    BACKGROUND_WORK = auto()
    COMPILER = auto()
    FILE_OBJECT = auto()


# For each rank, its locks with their owners' `before_fork` methods, and a lock that guards that dictionary.
_locks = {rank: WeakKeyDictionary[Lock, WeakMethod[Callable[[], None]] | None]() for rank in LockRank}
_guards = {rank: threading.RLock() for rank in LockRank}
_child_callbacks: list[Callable[[], None]] = []
_parents_objects: WeakSet[object] = WeakSet()
_forking = threading.local()
_first_process = os.getpid()


def fork_safe_lock(rank: LockRank, before_fork: Callable[[], None] | None = None) -> Lock:
    """Make a reentrant lock that no other thread holds during a fork.

    `before_fork` is a method of the lock's owner. It is called with the lock held, and does not keep the owner alive.
    """
    lock = threading.RLock()
    with _guards[rank]:
        _locks[rank][lock] = WeakMethod(before_fork) if before_fork else None
    return lock


def call_in_child(callback: Callable[[], None]) -> None:
    """Have every forked child call a function before it does anything else."""
    _child_callbacks.append(callback)


def never_free_in_child(owner: object) -> None:
    """Keep a forked child from finalizing an object, which would wait for threads that only the parent has."""
    _parents_objects.add(owner)


def may_be_forked_child() -> bool:
    """Whether this process may share open files with a parent. A worker can import Pixmill after it was forked."""
    multiprocessing = sys.modules.get("multiprocessing")
    return os.getpid() != _first_process or bool(multiprocessing and multiprocessing.parent_process())


def install_hook() -> None:
    """Register the hook, so that it runs before those of all modules that have been imported so far.

    It is harmless to do that more than once, since the locks are reentrant.
    """
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_take_locks, after_in_parent=_release_locks, after_in_child=_start_child)


def _take_locks() -> None:
    held = ExitStack()
    vars(_forking).setdefault("held", []).append(held)
    for rank in LockRank:
        held.enter_context(_guards[rank])
        for lock, method in list(_locks[rank].items()):
            held.enter_context(lock)
            if method and (before_fork := method()):
                before_fork()


def _release_locks() -> None:
    _forking.held.pop().close()


def _start_child() -> None:
    _release_locks()
    while _parents_objects:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(_parents_objects.pop()))
    for callback in _child_callbacks:
        callback()


install_hook()
