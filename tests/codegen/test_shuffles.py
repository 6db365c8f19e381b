"""The search for shuffles puts every byte where it is wanted."""

import ctypes
import random

import numpy as np
import pytest

from pixmill.codegen.ir import I8, POINTER, Module
from pixmill.codegen.shuffles import rearrange
from pixmill.codegen.targets.generic import SEGMENT
from pixmill.runtime import jit

SOURCES = 4


def assert_rearranges(wanted):
    """A pick is (a source's number, a byte of it), or a constant."""
    target, module = jit.host_target(), Module()
    f, register = module.function("run", [POINTER, POINTER]), target.register(I8)
    sources = [(f.arguments[0] + i * register.size).load(register) for i in range(SOURCES)]
    picks = [tuple(pick if isinstance(pick, int) else (sources[pick[0]], pick[1]) for pick in each) for each in wanted]
    for i, value in enumerate(rearrange(f, target, picks)):
        (f.arguments[1] + i * register.size).store(value)
    code = jit.MachineCode(str(module), target)
    given = np.arange(SOURCES * register.size, dtype=np.uint8).reshape(SOURCES, target.segments, SEGMENT)
    got = np.zeros((len(wanted), target.segments, SEGMENT), np.uint8)
    ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(code.address("run"))(given.ctypes.data, got.ctypes.data)
    for block in range(target.segments):
        expected = [[p if isinstance(p, int) else given[p[0], block, p[1]] for p in each] for each in wanted]
        assert got[:, block].tolist() == expected


def test_sources_that_take_turns_in_both_orders():
    assert_rearranges([[((i + first) % 2, i) for i in range(SEGMENT)] for first in (0, 1)])


@pytest.mark.parametrize("seed", range(10))
def test_random_interleavings(seed):
    dice = random.Random(seed)

    def one():
        turns, size = dice.choices([*range(SOURCES), None], k=dice.choice([1, 2, 3, 4])), dice.choice([1, 2, 4])
        sources = (turns[i // size % len(turns)] for i in range(SEGMENT))
        return [dice.choice([0, 255]) if source is None else (source, dice.randrange(SEGMENT)) for source in sources]

    assert_rearranges([one() for _ in range(12)])
