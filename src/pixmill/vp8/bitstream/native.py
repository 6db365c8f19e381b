"""What the readers need of Numba: inlined functions, and views of memory that is given by its address."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir

from pixmill.vp8.records import FRAME, MACROBLOCK, MAX_PARTITIONS, READER, STRIP

# Untyped, since their stubs leave out most of what is used here.
numba: Any = import_module("numba")
cgutils: Any = import_module("numba.core.cgutils")
types, intrinsic = numba.types, import_module("numba.extending").intrinsic

F = TypeVar("F", bound=Callable[..., Any])
RecordView = Any  # of a dtype in `records`, with its fields as attributes

# Without reference counts or exceptions, the code needs nothing of Numba or Python at run time.
OPTIONS = {"_nrt": False, "error_model": "numpy"}


def compiled(function: F, **options: Any) -> F:
    jit = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, nogil=True, **OPTIONS, **options)
    return cast(F, jit(function))


def inline(function: F) -> F:
    return compiled(function, forceinline=True)


def _primitive(result: Any, *parameters: Any) -> Callable[[Callable[[Any, Any], Any]], Any]:
    """Return a decorator that makes a function which writes LLVM IR into a Numba intrinsic of one argument."""

    def define(write: Callable[[Any, Any], Any]) -> Any:
        def typed(_context: Any, argument: Any) -> Any:
            return result(*parameters), lambda _context, builder, _signature, values: write(builder, *values)

        return intrinsic(typed)

    return define


@_primitive(types.int64, types.int64)
def load_big_endian(builder: Any, address: Any) -> Any:
    return builder.bswap(builder.load(builder.inttoptr(address, address.type.as_pointer()), align=1))


@_primitive(types.int64, types.int64)
def leading_zeros(builder: Any, number: Any) -> Any:
    return builder.ctlz(number, cgutils.true_bit)


@_primitive(numba.from_dtype(READER), numba.from_dtype(READER))
def local_copy(builder: Any, reader: Any) -> Any:
    """Copy a reader to the stack, so that LLVM can keep its state in registers."""
    words = ir.ArrayType(ir.IntType(64), READER.itemsize // 8)
    copy = cgutils.alloca_once_value(builder, builder.load(builder.bitcast(reader, words.as_pointer())))
    return builder.bitcast(copy, reader.type)


@intrinsic  # type: ignore[untyped-decorator]
def _view(_context: Any, address: Any, shape: Any, dtype: Any) -> Any:
    """View the memory at `address` as an array. It replaces `numba.carray`, which needs reference counts."""
    array = types.Array(dtype.dtype, len(shape), "C")

    def write(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        item = context.get_data_type(array.dtype)
        data = builder.inttoptr(values[0], item.as_pointer())
        sizes, strides = cgutils.unpack_tuple(builder, values[1]), [cgutils.intp_t(context.get_abi_sizeof(item))]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        view = context.make_array(array)(context, builder)
        context.populate_array(view, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None)
        return view._getvalue()

    return array(address, types.UniTuple(types.intp, len(shape)), dtype), write


def _macro(function: F) -> F:
    """Compile a function that Numba inlines before typing. Without reference counts, no other may return an array."""
    return cast(F, numba.njit(inline="always")(function))


@_macro
def frame_at(address: int) -> RecordView:
    return _view(address, (1,), FRAME)[0]


@_macro
def readers_of(frame: RecordView) -> Any:
    return _view(frame.readers, (1 + MAX_PARTITIONS,), READER)


@_macro
def macroblocks_of(frame: RecordView) -> Any:
    return _view(frame.macroblocks, (frame.rows + 1, frame.columns + 1), MACROBLOCK)


@_macro
def previous_macroblocks_of(frame: RecordView) -> Any:
    return _view(frame.previous_macroblocks, (frame.rows + 1, frame.columns + 1), MACROBLOCK)


@_macro
def lowest_references_of(frame: RecordView) -> Any:
    return _view(frame.lowest_references, (frame.rows,), np.int32)


@_macro
def subblocks_of(frame: RecordView) -> Any:
    return _view(frame.subblocks, (frame.rows + 1, frame.columns + 1, 16), np.int32)


@_macro
def strips_of(frame: RecordView) -> Any:
    return _view(frame.strips, (frame.strip_count, STRIP), np.int16)
