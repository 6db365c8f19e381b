"""Builds every kind of kernel as on another system: `python -m support.foreign_system TRIPLE`.

Where this processor can run that code, it does the work. Otherwise the host does it with the portable
primitives, and the same modules are compiled and loaded for the other.
Prints a digest of the results, and each symbol that an object leaves undefined.
"""

import ctypes
import hashlib
import random
import struct
import sys

import pixmill
from pixmill import Spec
from pixmill.codegen.ir import F64, I64, POINTER, Module
from pixmill.codegen.targets import Machine, Target, best_target
from pixmill.runtime import jit
from pixmill.vp8 import Decoder

from support.frames import noise_frame
from support.vp8 import random_stream

CONVERSIONS = [
    (Spec("yuv420p", 70, 38), Spec("rgb24", 45, 50), {"filter": "lanczos"}),
    (Spec("rgb24", 300, 38), Spec("nv12", 22, 18), {"rotate": 90, "fit": "contain"}),
    (Spec("p010le", 38, 20, transfer="pq"), Spec("gbrpf32le", 20, 20, transfer="srgb"), {}),
    (Spec("gray16le", 37, 20), Spec("gray", 37, 20), {"dither": "floyd-steinberg"}),
    (Spec("pal8", 37, 20), Spec("bgra", 37, 20), {"flip": "horizontal"}),
]


def digest_of_work():
    frames = [
        pixmill.Converter(src, dst, bitexact=True, threads=1, **options)(noise_frame(src))
        for src, dst, options in CONVERSIONS
    ]
    frames += Decoder(threads=1).decode_all(random_stream(random.Random(0), 4))
    return hashlib.md5(b"".join(frame.tobytes() for frame in frames)).hexdigest()


def undefined_symbols(code):
    """Of a 64-bit ELF or Mach-O object."""

    def name_at(offset):
        return code[offset : code.index(0, offset)].decode()

    if code.startswith(b"\x7fELF"):
        start, count = struct.unpack_from("<Q12xH", code, 0x28)
        sections = list(struct.iter_unpack("<4xI16xQQI20x", code[start : start + 64 * count]))
        _, table, size, link = next(section for section in sections if section[0] == 2)
        symbols, strings = struct.iter_unpack("<I2xH16x", code[table + 24 : table + size]), sections[link][1]
    else:
        assert code.startswith(b"\xcf\xfa\xed\xfe"), "the loader takes no other kind"
        command = 32
        while (head := struct.unpack_from("<II", code, command))[0] != 2:
            command += head[1]
        table, count, strings = struct.unpack_from("<III", code, command + 8)
        symbols = struct.iter_unpack("<IxB10x", code[table : table + 16 * count])
    return [name_at(strings + name) for name, section in symbols if section == 0]


def call_as_on_windows(host):
    """Makes ctypes call generated code by Windows's convention, which then holds within that code."""
    prototype_of, kept = ctypes.CFUNCTYPE, []

    def prototype(result, *parameters):
        module = Module()
        f = module.function("call", [POINTER, *(F64 if p is ctypes.c_double else I64 for p in parameters)], I64)
        f.leave(f.emit(I64, f"call win64cc i64 {f.arguments[0].name}({', '.join(map(str, f.arguments[1:]))})"))
        kept.append(code := jit.MachineCode(str(module), host))
        call = prototype_of(result, ctypes.c_void_p, *parameters)(code.address("call"))
        return lambda address: lambda *arguments: call(address, *arguments)

    ctypes.CFUNCTYPE = ctypes.PYFUNCTYPE = prototype
    for module in [module for name, module in sys.modules.items() if name.startswith("pixmill.")]:
        for name, value in list(vars(module).items()):
            if isinstance(value, type) and issubclass(value, ctypes._CFuncPtr):
                setattr(module, name, prototype(value._restype_, *value._argtypes_))
    # A large frame is probed down to the stack's limit, which Windows keeps behind GS. A limit of 0 needs no probe.
    kept.append(thread_block := ctypes.create_string_buffer(64))
    arch_prctl, set_gs = 158, 0x1001
    assert not ctypes.CDLL(None).syscall(arch_prctl, set_gs, thread_block)


def main(triple):
    host, (machine, features) = jit.host_target(), jit.host_machine()
    runs_here = triple.partition("-")[0].replace("arm64", "aarch64") == machine.triple.partition("-")[0]
    foreign = type(best_target(Machine(triple, "", ""), features if runs_here else ())).least(triple)
    emit, load, undefined = jit.emit_object, jit.MachineCode.__init__, set()

    def emit_and_check(source, target):
        undefined.update(undefined_symbols(code := emit(source, target)))
        return code

    def load_for_both(self, source, target):
        load(self, source, foreign)
        load(self, source, target)

    if runs_here:
        jit.host_target = lambda: foreign
        if "windows" in triple:
            call_as_on_windows(host)
    else:
        jit.host_target, jit.MachineCode.__init__ = lambda: Target.least(machine.triple), load_for_both
    jit.emit_object = emit_and_check
    print(digest_of_work(), *sorted(undefined))


if __name__ == "__main__":
    main(sys.argv[1])
