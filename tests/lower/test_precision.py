"""The computed error bound is never below the measured error, at any precision."""

import numpy as np
import pytest

from benchmarks import precision
from benchmarks.scalar import compile_scalar
from pixmill import Frame
from pixmill.lower.ir.nodes import Opcode, walk

from support.marks import slow_except


@pytest.fixture(scope="module")
def study():
    levels = np.arange(0, 256, 5, dtype=np.uint8)  # with the corners of the cube, where multipliers drift most
    return precision.Study(np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(len(levels), -1, 3))


@pytest.mark.parametrize("bits", slow_except(precision.BITS, precision.BITS[::4]))
def test_the_bound_holds_and_is_close(study, bits):
    for measured, bound in study.errors(bits):
        assert measured <= bound + 1e-9
        assert bound < 4 * measured


@pytest.mark.parametrize(("form", "multiplies"), [(tuple, 9), (precision.five_multiplies, 5)])
def test_both_forms_of_the_matrix_run_alike_as_scalar_code(study, form, multiplies):
    schedule, run = study.compile(form(study.there), precision.fixed_point(16), study.ycc)
    (stage,), scalar = schedule.stages, Frame.empty(study.ycc.spec)
    assert sum(node.opcode in (Opcode.MULTIPLY, Opcode.SHIFT_LEFT) for node in walk(stage.kernel.roots)) == multiplies
    run()
    compile_scalar(stage)(study.rgb, scalar)
    assert scalar.tobytes() == study.ycc.tobytes()
    assert study.ycc_error() <= schedule.error_bound < 1
