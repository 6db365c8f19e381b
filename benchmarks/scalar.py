"""A pointwise stage compiled for one pixel at a time, to show what SIMD gains."""

import ctypes
import operator

from pixmill.backends.llvm.kernels.vectors import TYPES
from pixmill.codegen.ir import I8, I16, I32, I64, POINTER, Module
from pixmill.lower.ir.nodes import Opcode, walk
from pixmill.runtime import jit

_OPERATIONS = {
    Opcode.ADD: operator.add,
    Opcode.SUBTRACT: operator.sub,
    Opcode.MULTIPLY: operator.mul,
    Opcode.SHIFT_LEFT: operator.lshift,
    Opcode.SHIFT_RIGHT_SIGNED: operator.rshift,
    Opcode.MIN: lambda a, b: a.min(b),
    Opcode.MAX: lambda a, b: a.max(b),
    Opcode.MULTIPLY_ADD: lambda a, b, c: a.intrinsic("fmuladd", b, c),
    Opcode.NARROW: lambda a: a.cast("trunc", I16),  # 8-bit colours never need its saturation
    Opcode.SATURATE_BYTE: lambda a: a.max(0).min(255),
}


def compile_scalar(stage):
    """A function of two frames, whose planes have no gaps between rows. The stage reads and writes single bytes."""
    module = Module()
    f = module.function("run", [I64] + [POINTER] * len(stage.accesses))
    pixels, *planes = f.arguments
    with f.loop(0, pixels) as x:
        lanes = [plane + x * access.lane_bytes for plane, access in zip(planes, stage.accesses, strict=True)]
        values = {}
        for node in walk(stage.kernel.roots):
            values[node] = _compute(f, node, [values[argument] for argument in node.args], lanes)
        for store in stage.kernel.stores:
            for offset, (node, _) in enumerate(store.bytes):
                (lanes[store.access] + offset).store(values[node].cast("trunc", I8))
    code = jit.MachineCode(str(module), jit.host_target())
    signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * len(planes))

    def run(source, out):
        arrays = [(out if access.is_output else source).planes[access.buffer.name] for access in stage.accesses]
        signature(code.address("run"))(out.spec.width * out.spec.height, *(array.ctypes.data for array in arrays))

    return run


def _compute(f, node, arguments, lanes):
    match node.opcode:
        case Opcode.CONSTANT:
            return f.constant(TYPES[node.dtype], node.value)
        case Opcode.LOAD:
            (offset,) = node.load.bytes
            return (lanes[node.load.access] + offset).load(I8).cast("zext", I16)
        case Opcode.WIDEN:
            return arguments[0].cast("sext" if node.is_signed else "zext", I32)
        case Opcode.TO_FLOAT:
            return arguments[0].cast("sitofp", TYPES[node.dtype])
        case Opcode.ROUND:
            return f.call("llvm.lrint.i32.f32", I32, *arguments)
    return _OPERATIONS[node.opcode](*arguments, *([node.bits] if node.bits else []))
