"""Instructions that only some processors of a kind have, by the feature that brings each."""

from pixmill.record import record


@record
class QuadDot:
    """An instruction that adds the dot product of four bytes and four signed bytes to each 32-bit lane."""

    features: tuple[str, ...]  # as LLVM names them
    register_bytes: int
    intrinsic: str
    operand_bits: int  # of the elements that the intrinsic takes its bytes in
    sample_offset: int = 0  # it takes signed samples, which are less by this


# The best first.
QUAD_DOTS = (
    QuadDot(("avx512vnni",), 64, "x86.avx512.vpdpbusd.512", 32),
    QuadDot(("avx512vnni", "avx512vl"), 32, "x86.avx512.vpdpbusd.256", 32),
    QuadDot(("avxvnni",), 32, "x86.avx512.vpdpbusd.256", 32),
    QuadDot(("i8mm",), 16, "aarch64.neon.usdot.v4i32.v16i8", 8),
    QuadDot(("dotprod",), 16, "aarch64.neon.sdot.v4i32.v16i8", 8, 128),
)
