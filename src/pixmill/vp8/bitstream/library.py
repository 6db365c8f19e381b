"""Compiles the bitstream readers with Numba, and extracts their IR so that it can run without Numba."""

import re

import llvmlite.binding as llvm

from pixmill.errors import PixmillError
from pixmill.vp8.bitstream.header import read_header
from pixmill.vp8.bitstream.modes import read_modes
from pixmill.vp8.bitstream.native import OPTIONS, numba
from pixmill.vp8.bitstream.tokens import read_tokens

_PHASE = "int64(int64, int64, int64, int64, int64)"
# Numba shows its IR as the code generator has left it, when these flags on instructions no longer all hold.
_POISON_FLAGS = re.compile(r" (nneg|nuw|nsw|disjoint|samesign|exact)(?= )")


class ReaderLibrary:
    def __init__(self) -> None:
        if numba.config.DISABLE_JIT:
            raise PixmillError("the VP8 decoder cannot be compiled while NUMBA_DISABLE_JIT is set")
        signatures = {read_header: "void(int64)", read_modes: _PHASE, read_tokens: _PHASE}
        self._functions = {f.__name__: numba.cfunc(signature, **OPTIONS)(f) for f, signature in signatures.items()}

    def address(self, name: str) -> int:
        return int(self._functions[name].address)

    def standalone_source(self) -> bytes | None:
        """Return the readers as LLVM IR, or None if they call into Numba, as they do when bounds are checked."""
        module = llvm.parse_assembly("", context := llvm.create_context())
        for name, function in self._functions.items():
            module.link_in(llvm.parse_assembly(_POISON_FLAGS.sub("", function.inspect_llvm()), context))
            entry = module.get_function(function.native_name)
            entry.name = name
            entry.add_function_attribute("nounwind")  # or else its unwind table would be registered with the system
        for symbol in (*module.functions, *module.global_variables):
            if not symbol.is_declaration and symbol.name not in self._functions:
                symbol.linkage = "internal"
        _drop_error_handling(module)
        if any(function.is_declaration and not function.name.startswith("llvm.") for function in module.functions):
            return None
        return str(module).encode()


def _drop_error_handling(module: llvm.ModuleRef) -> None:
    """Remove Numba's error paths, which are the only calls into Python. LLVM can prove that none is taken."""
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    machine = llvm.Target.from_default_triple().create_target_machine()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
