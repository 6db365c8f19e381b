"""The processors. Each is one module of vector primitives."""

from collections.abc import Collection

from pixmill.codegen.targets.generic import Machine, Target
from pixmill.codegen.targets.msa import Msa
from pixmill.codegen.targets.neon import Neon
from pixmill.codegen.targets.x86 import Avx2, Avx512, Sse2, Sse41, Ssse3
from pixmill.errors import look_up

__all__ = ["EXPORT_TARGETS", "Machine", "Target", "best_target"]

_X86 = (Avx512, Avx2, Sse41, Ssse3, Sse2)
# The instruction sets of each architecture that the JIT knows, best first.
_LADDERS: dict[str, tuple[type[Target], ...]] = {"x86_64": _X86, "aarch64": (Neon,), "arm64": (Neon,)}

# Each asks for no more than its primitives need.
EXPORT_TARGETS: dict[str, Target] = {
    **{kind.name: kind.least("x86_64-unknown-linux-gnu") for kind in _X86},
    "neon": Neon.least("aarch64-unknown-linux-gnu"),
    "msa64": Msa(Machine("mips64el-unknown-linux-gnuabi64", "mips64r5", "+msa")),
    "msa32": Msa(Machine("mipsel-unknown-linux-gnu", "mips32r5", "+msa,+fp64,+nan2008")),
}


def best_target(machine: Machine, features: Collection[str], cap: str | None = None) -> Target:
    """Return the best target that a machine can run. `cap` names an instruction set that it may not go beyond."""
    ladder: tuple[type[Target], ...] = (*_LADDERS.get(machine.triple.partition("-")[0], ()), Target)
    usable = [kind for kind in ladder if all(feature in features for feature in kind.needs)]
    if cap and (capped := look_up("PIXMILL_CPU", cap, {kind.name: kind for kind in ladder})) in usable:
        return capped.least(machine.triple)
    return usable[0].tuned(machine)
