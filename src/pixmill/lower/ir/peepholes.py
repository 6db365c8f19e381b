"""Rules that replace a node by a cheaper one with the very same result."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import reduce
from operator import add

from pixmill.lower.ir.nodes import LARGEST_BYTE_WEIGHT, DType, Node, Opcode, loaded, node, walk
from pixmill.lower.ir.stages import Byte, Store, Traits, stored_nodes

Rule = Callable[[Node], Node | None]
RULES: defaultdict[Opcode, list[Rule]] = defaultdict(list)


def rule(opcode: Opcode) -> Callable[[Rule], Rule]:
    def register(function: Rule) -> Rule:
        RULES[opcode].append(function)
        return function

    return register


@rule(Opcode.MULTIPLY)
def shift_for_power_of_two(product: Node) -> Node | None:
    factor = _whole_factor(product)
    return product.args[0] << factor.bit_length() - 1 if factor.bit_count() == 1 else None


@rule(Opcode.MULTIPLY)
def load_byte_twice(product: Node) -> Node | None:
    """Replace a byte times 257 by a load of that byte into both halves of a word."""
    byte = product.args[0]
    if byte.is_byte and _whole_factor(product) == 257:
        return loaded(byte.dtype, replace(byte.load, bytes=byte.load.bytes * 2))
    return None


@rule(Opcode.SHIFT_LEFT)
def load_byte_high(shift: Node) -> Node | None:
    (byte,) = shift.args
    if byte.is_byte and shift.bits == 8:
        return loaded(byte.dtype, replace(byte.load, bytes=(None, *byte.load.bytes)))
    return None


@rule(Opcode.SHIFT_LEFT)
def shift_byte_weights(shift: Node) -> Node | None:
    """Fold a left shift of a weighted sum of bytes into its weights."""
    (total,) = shift.args
    dots = total.args if total.opcode is Opcode.ADD else (total,)
    weights = [tuple(weight << shift.bits for weight in dot.weights) for dot in dots]
    if all(each and max(map(abs, each)) <= LARGEST_BYTE_WEIGHT for each in weights):
        return reduce(add, (node(d.opcode, d.dtype, *d.args, weights=w) for d, w in zip(dots, weights, strict=True)))
    return None


@rule(Opcode.SATURATE_BYTE)
def drop_clamp_before_saturation(saturation: Node) -> Node | None:
    (clamp,) = saturation.args
    limit = {Opcode.MIN: 255, Opcode.MAX: 0}.get(clamp.opcode)
    if limit is not None and (clamp.args[1].opcode, clamp.args[1].value) == (Opcode.CONSTANT, limit):
        return saturation.with_args(clamp.args[0])
    return None


@rule(Opcode.TO_HALF)
def keep_half_float(conversion: Node) -> Node | None:
    (single,) = conversion.args
    return single.args[0] if single.opcode is Opcode.FROM_HALF else None


@rule(Opcode.WIDEN)
def keep_gather_wide(wide: Node) -> Node | None:
    """Leave a gathered sample in the 32 bits in which it arrives."""
    (narrow,) = wide.args
    is_gathered = narrow.opcode is Opcode.NARROW and narrow.args[0].opcode is Opcode.GATHER
    return narrow.args[0] if is_gathered and not wide.is_signed else None


@rule(Opcode.VERTICAL_FILTER)
def load_wide_for_floats(total: Node) -> Node | None:
    """Load a sample that becomes a float straight into 32 bits."""
    (real,) = total.args
    is_widened = real.opcode is Opcode.TO_FLOAT and (wide := real.args[0]).opcode is Opcode.WIDEN
    if is_widened and not wide.is_signed and wide.args[0].opcode is Opcode.LOAD:
        return total.with_args(loaded(DType.I32, wide.args[0].load).to(Opcode.TO_FLOAT, real.dtype, signed=True))
    return None


def simplified(stores: Sequence[Store], traits: Traits) -> tuple[Store, ...]:
    """Apply the rules to every node of the stores, each after its arguments."""
    better: dict[Node, Node] = {}
    for old in walk(stored_nodes(stores)):
        better[old] = _rewritten(old.with_args(*(better[argument] for argument in old.args)))
    lanes = (tuple(b if isinstance(b, int) else (better[b[0]], b[1]) for b in store.bytes) for store in stores)
    operands = {argument for each in better.values() for argument in each.args}
    lanes = (_pack_loaded_operands(lane, operands) for lane in lanes)
    if not traits.widening_multiply:  # a processor that widens as it goes narrows so too
        lanes = (_join_upper_bytes(lane) for lane in lanes)
    return tuple(replace(store, bytes=lane) for store, lane in zip(stores, lanes, strict=True))


def _rewritten(current: Node) -> Node:
    found = next(filter(None, (each(current) for each in RULES[current.opcode])), None)
    return current if found is None else _rewritten(found)


def _whole_factor(product: Node) -> int:
    """Return the constant factor of an integer product as an unsigned number, or zero if it has none."""
    factor = product.args[1]
    is_whole = factor.opcode is Opcode.CONSTANT and not factor.dtype.is_float
    return int(factor.value) % 256**factor.dtype.size if is_whole else 0


def _pack_loaded_operands(lane: tuple[Byte, ...], operands: Collection[Node]) -> tuple[Byte, ...]:
    """Pack an unchanged byte with the results beside it, if they were computed from it and so it is in a register."""
    if not any(isinstance(byte, tuple) and byte[0].opcode is Opcode.SATURATE_BYTE for byte in lane):
        return lane
    return tuple(
        (byte[0].apply(Opcode.SATURATE_BYTE), 0)
        if isinstance(byte, tuple) and byte[0].is_byte and byte[0] in operands
        else byte
        for byte in lane
    )


def _join_upper_bytes(lane: tuple[Byte, ...]) -> tuple[Byte, ...]:
    """Store two results that are upper bytes without packing them: the second is in its place already."""
    values = [byte[0].args[0] for byte in lane if isinstance(byte, tuple) and byte[0].opcode is Opcode.SATURATE_BYTE]
    if len(lane) == len(values) == 2 and all(value.is_upper_byte for value in values):
        return (values[0], 0), (values[1].args[0], 1)
    return lane
