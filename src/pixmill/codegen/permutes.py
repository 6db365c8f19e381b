"""Any bytes of any registers as one register, by shuffles that may cross segments."""

from collections.abc import Sequence

from pixmill.codegen.ir import I8, Function, Value
from pixmill.codegen.shuffles import ByteSource
from pixmill.codegen.targets.generic import Target


def permute(function: Function, target: Target, content: Sequence[ByteSource]) -> Value:
    """Here a byte is counted from the start of its register. Each two registers take a shuffle, and then a blend."""
    sources = list(dict.fromkeys(byte[0] for byte in content if isinstance(byte, tuple)))
    constants = function.constant(I8 * len(content), [byte if isinstance(byte, int) else 0 for byte in content])
    size, result = max((source.type.size for source in sources), default=0), None
    for first in range(0, len(sources), 2):
        pair = sources[first : first + 2]
        a, *b = (_padded(source.view(I8), size) for source in pair)
        mask = [
            pair.index(byte[0]) * size + byte[1] if isinstance(byte, tuple) and byte[0] in pair else None
            for byte in content
        ]
        part = target.permute(a, mask, *b)
        result = _blend(result, part, [index is not None for index in mask]) if result else part
    return _blend(result, constants, [isinstance(byte, int) for byte in content]) if result else constants


def _padded(register: Value, size: int) -> Value:
    return register.shuffle([index if index < register.type.size else None for index in range(size)])


def _blend(a: Value, b: Value, takes_b: Sequence[bool]) -> Value:
    return a.shuffle([index + len(takes_b) * taken for index, taken in enumerate(takes_b)], b)
