"""Runs the rules to a fixed point."""

import inspect
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

from pixmill.ops.kinds import Op, OpList
from pixmill.ops.ranges import NOTHING_KNOWN, ValueRanges, ranges_after, usage
from pixmill.record import record

Rewrite = list[Op] | None
F = TypeVar("F", bound=Callable[..., Rewrite])


@record(eq=False)
class Site:
    """The context of the ops that a rule matches."""

    known: ValueRanges  # before them
    following: Sequence[Op]

    @cached_property
    def used(self) -> frozenset[int]:
        """The components that are live after the matched ops."""
        return usage(self.following)[0]


@record
class Rule:
    pattern: tuple[Any, ...]
    apply: Callable[..., Rewrite]


class Rules(list[Rule]):
    def add(self, function: F) -> F:
        """Register a function of neighbouring ops and their `Site`. Its annotations say which ops it matches.

        It returns what replaces them, which must compute exactly the same, or None.
        """
        *ops, _site = inspect.signature(function).parameters.values()
        self.append(Rule(tuple(op.annotation for op in ops), function))
        return function


def rewrite(ops: Sequence[Op], rules: Rules) -> OpList:
    """Apply the first rule that matches at each op, until none does. The final write stays as it is."""
    current, is_settled = list(ops), False
    while not is_settled:
        is_settled, index, known = True, 0, NOTHING_KNOWN
        while index < len(current) - 1:
            if _rewrite_at(current, index, known, rules):
                is_settled = False
            else:
                index, known = index + 1, ranges_after(current[index], known)
    return tuple(current)


def _rewrite_at(ops: list[Op], index: int, known: ValueRanges, rules: Rules) -> bool:
    for rule in rules:
        stop = index + len(rule.pattern)
        matched = ops[index:stop]
        if stop < len(ops) and all(map(isinstance, matched, rule.pattern)):
            found = rule.apply(*matched, Site(known, ops[stop:]))
            if found is not None and (found := [op for op in found if op.changed]) != matched:
                ops[index:stop] = found
                return True
    return False
