"""Compiles IR with llvmlite and loads it into this process.

Code reaches its constants and its own functions by short relative offsets, so an object is loaded as one block of
memory. It names no outside symbol: a system function is called through a pointer that the code is given.
"""

import os
import weakref
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cache, lru_cache
from typing import Any

import llvmlite.binding as llvm

from pixmill import forks
from pixmill.codegen.targets import Machine, Target, best_target
from pixmill.runtime import cache as disk

_CODE_OPTIONS = {"opt": 2, "reloc": "pic", "codemodel": "small"}

# LLVM's state must not be half changed when another thread enters it, or when the process forks.
_lock = forks.fork_safe_lock(forks.LockRank.COMPILER)


def compile_object(source: str, target: Target) -> bytes:
    """Return a module of IR as object code, from the cache on disk if it is there."""
    key = disk.key_of(source, *astuple(_loadable(target.machine)), str(_CODE_OPTIONS), str(llvm.llvm_version_info))
    with _lock:
        if (code := disk.load(key)) is None:
            disk.save(key, code := emit_object(source, target))
    return code


class LoadedCode:
    """Object code in memory. Its addresses are good for as long as this object lives."""

    def __init__(self, code: bytes, target: Target) -> None:
        with _lock:
            machine = _target_machine(target.machine)
            # Without `use_lmm`, each section is mapped on its own, and a large array may come to lie between two.
            self._engine = llvm.create_mcjit_compiler(empty := llvm.parse_assembly(""), machine, use_lmm=True)
            self._engine.remove_module(empty)  # or it would be compiled, which takes longer than loading does
            empty.close()
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
        weakref.finalize(self, _dispose, self._engine).atexit = False

    def address(self, function: str) -> int:
        with _lock:
            address = int(self._engine.get_function_address(function))
        assert address, f"no function {function}"
        return address


load_object = lru_cache(maxsize=256)(LoadedCode)


class MachineCode(LoadedCode):
    """A module of IR, compiled and loaded."""

    def __init__(self, source: str, target: Target) -> None:
        super().__init__(compile_object(source, target), target)
        self.source, self.target = source, target


def _dispose(engine: Any) -> None:
    with _lock:
        engine.close()


def host_target() -> Target:
    """Return the best target for this processor that PIXMILL_CPU allows."""
    return _capped_target(os.environ.get("PIXMILL_CPU"))


@lru_cache(maxsize=16)
def _capped_target(cap: str | None) -> Target:
    return best_target(*host_machine(), cap)


@cache
def host_machine() -> tuple[Machine, frozenset[str]]:
    """Return this processor and its features. Raise OSError if the system does not let generated code run."""
    with _lock:
        llvm.check_jit_execution()
        _initialize()
        try:
            features = llvm.get_host_cpu_features()
        except RuntimeError:
            features = llvm.FeatureMap()
        machine = Machine(llvm.get_process_triple(), llvm.get_host_cpu_name(), features.flatten())
    return machine, frozenset(name for name, present in features.items() if present)


@cache
def _initialize() -> None:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()


def emit_object(source: str, target: Target) -> bytes:
    with _lock:
        machine = _target_machine(target.machine)
        return bytes(machine.emit_object(_prepared(target.adapt(source), machine)))


def emit_library(sources: Sequence[str], target: Target, entry: str, name: str) -> bytes:
    """Link modules into one object, which exports only the function `entry`, as `name`, and holds what that needs."""
    with _lock:
        machine = _target_machine(target.machine)
        library, *others = (_prepared(target.adapt(source), machine) for source in sources)
        for other in others:
            library.link_in(other)
        for function in library.functions:
            if not function.is_declaration and function.name != entry:
                function.name, function.linkage = f"{name}.{function.name}", "internal"
        library.get_function(entry).name = name
        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        _run(passes, library, machine)
        return bytes(machine.emit_object(library))


def assembly(source: str, target: Target) -> str:
    with _lock:
        machine = _target_machine(target.machine)
        return str(machine.emit_assembly(_prepared(target.adapt(source), machine)))


def _target_machine(machine: Machine) -> Any:
    _initialize()
    triple, cpu, features = astuple(_loadable(machine))
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, jit=True, **_CODE_OPTIONS)


def _loadable(machine: Machine) -> Machine:
    """Return the machine to compile for so that the code can be loaded here.

    Windows gets ELF, since COFF's unwind tables need the sections in an order that the loader does not keep.
    Its `coreclr` environment has the same calling convention, but probes a large stack frame without `__chkstk`.
    """
    architecture, _, system = machine.triple.partition("-")
    return replace(machine, triple=f"{architecture}-pc-windows-coreclr-elf") if "windows" in system else machine


def _prepared(source: str, machine: Any) -> Any:
    """Parse a module and put its variables in registers, which is all that kernels need of LLVM's optimizer."""
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    _run(passes, module, machine)
    return module


def _run(passes: Any, module: Any, machine: Any) -> None:
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=0)))
