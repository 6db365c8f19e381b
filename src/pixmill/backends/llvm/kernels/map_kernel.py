"""The kernel of a stage whose lanes are independent: loads, vertical filters, arithmetic and stores, fused."""

from collections.abc import Callable, Mapping
from functools import cache, partial

from pixmill.backends.llvm.kernels.halves import halved
from pixmill.backends.llvm.kernels.movers import RowSlice, Wanted
from pixmill.backends.llvm.kernels.tiling import Tiling, store_tiling
from pixmill.backends.llvm.kernels.vectors import Context, Vectors
from pixmill.backends.llvm.kernels.vertical import VerticalFilters
from pixmill.backends.llvm.kernels.warps import WarpStep
from pixmill.backends.llvm.records import Kernel
from pixmill.codegen.ir import I64, POINTER, Module, Value
from pixmill.codegen.structs import SLOT
from pixmill.codegen.targets.generic import CACHE_LINE, SEGMENT, Target
from pixmill.lower.ir.nodes import AccessRow, DType, Load, Node, Opcode, walk
from pixmill.lower.ir.stages import Byte, MapKernel, Store, stored_nodes
from pixmill.model.tuning import Tuning


def write_map_kernel(stage: MapKernel, target: Target, tiling: Tiling, *, may_fuse: bool) -> Module:
    kernel = Kernel()
    with kernel.function.loop(kernel.top, kernel.bottom) as y:
        _write_step(kernel, Context(kernel.function, target, tiling, may_fuse), stage, y)
    return kernel.module


def _write_step(kernel: Kernel, context: Context, stage: MapKernel, y: Value) -> None:
    """Write the loop along one step's rows, which need a vector's width of lanes. Its last iteration overlaps."""
    nodes = list(walk(stage.roots, into_filters=False))
    filtered = [node for node in nodes if node.opcode is Opcode.VERTICAL_FILTER]
    filters = VerticalFilters(kernel, context, stage, filtered, y)
    warp = WarpStep(kernel, context, stage, nodes, y) if stage.is_warped else None
    touched: list[Load | Store] = [*(n.load for n in nodes if n.opcode is Opcode.LOAD), *stage.stores]
    rows = sorted({(each.access, each.row) for each in touched})
    lists = {
        access: kernel.row_list(kernel.access(access), y, filters_vertically=stage.accesses[access].table is not None)
        for access in dict(rows)
    }
    pointers = {
        AccessRow(access, row): (lists[access] + (row - stage.accesses[access].first) * SLOT).load(POINTER)
        for access, row in rows
    }
    halves = {store: halved(stage, store) if context.target.structure_loads else None for store in stage.stores}
    whole = stored_nodes(store for store, half in halves.items() if not half)
    width, computed = context.tiling.width, [root for root in whole if root.opcode is not Opcode.LOAD]
    last = kernel.stop - width

    def rows_at(x: Value) -> Callable[[int, int], RowSlice]:
        return cache(
            lambda access, row: RowSlice(
                pointers[AccessRow(access, row)] + x * stage.accesses[access].lane_bytes,
                stage.accesses[access].lane_bytes,
            )
        )

    frames = [access for access in lists if stage.accesses[access].is_frame]
    tuning = context.target.tuning
    prefetched = {a: _distance_ahead(kernel, a) for a in frames if filtered or len(nodes) > tuning.prefetch_min_nodes}
    first = kernel.start - _misalignment(kernel, stage, pointers, width, tuning)
    with kernel.function.loop(first, kernel.stop, width) as iteration:
        row = rows_at(x := iteration.max(kernel.start).min(last))
        for access, index in rows:
            if access in prefetched:
                row(access, index).prefetch(width, prefetched[access])
        vectors = Vectors(context, computed, row, partial(filters.at, x), warp.at(x) if warp else None)
        if any(halves.values()):
            _write_halved(halves, vectors, context, row)
            return
        for store in sorted(stage.stores, key=lambda store: store.row):
            tiling = store_tiling(store, context.tiling)
            vectors.mover.scatter(row(store.access, store.row), _stream(store, vectors, context, tiling), tiling)


def _write_halved(
    halves: Mapping[Store, Store | None], vectors: Vectors, context: Context, row: Callable[[int, int], RowSlice]
) -> None:
    """Write an iteration with rerolled stores. They come last, so that LLVM may merge the loads that they share."""
    tiling, pending = context.tiling, []

    def rows_of_half(index: int) -> Callable[[int, int], RowSlice]:
        def of_row(access: int, number: int) -> RowSlice:
            whole = row(access, number)
            return RowSlice(whole.pointer + index * tiling.width * whole.lane_bytes // 2, whole.lane_bytes // 2)

        return cache(of_row)

    for store, half in halves.items():
        for rows in (rows_of_half(0), rows_of_half(1)) if half else (row,):
            own = Vectors(context, stored_nodes([half]), rows) if half else vectors
            pending.append((own.mover, rows(store.access, store.row), _stream(half or store, own, context, tiling)))
    for mover, where, stream in pending:
        mover.scatter(where, stream, tiling)


def _misalignment(
    kernel: Kernel, stage: MapKernel, pointers: Mapping[AccessRow, Value], width: int, tuning: Tuning
) -> Value | int:
    """Return the lanes by which the second iteration overlaps the first, so that the rest are aligned."""
    if not all(access.is_frame for access in stage.accesses):
        return 0  # rings are aligned as they are
    stored = {store.access_row for store in stage.stores}
    # One row can be aligned: that with the most traffic, where a store counts double.
    row = max(pointers, key=lambda row: (stage.accesses[row.access].lane_bytes * (1 + (row in stored)), row in stored))
    lane_bytes = stage.accesses[row.access].lane_bytes
    line = min(CACHE_LINE, _power_of_two_in(width * lane_bytes))
    power = min(_power_of_two_in(lane_bytes), line)
    address = (pointers[row] + kernel.start * lane_bytes).cast("ptrtoint", I64)
    lanes = address // power * pow(lane_bytes // power, -1, line) & line // power - 1
    # It may take one more iteration, which a short row does not make up for.
    is_free = lanes <= (kernel.start - kernel.stop & width - 1)
    return (is_free | (kernel.stop - kernel.start >= tuning.align_min_iterations * width)).choose(lanes, 0)


def _power_of_two_in(number: int) -> int:
    return number & -number


def _distance_ahead(kernel: Kernel, index: int) -> Value:
    """Return the prefetch distance to a later step's rows. A fixed one would often land in this step's."""
    access = kernel.access(index)
    return kernel.stride(access) * access["rows_ahead"]


def _stream(store: Store, vectors: Vectors, context: Context, tiling: Tiling) -> list[Wanted]:
    """Return the bytes that one segment stores, in order."""
    packed = _pack_bytes(store, vectors, context, tiling)

    def find(byte: Byte, lane: int) -> Wanted:
        if isinstance(byte, int):
            return byte
        node, index = byte
        if node.opcode is Opcode.LOAD:
            return vectors.in_memory(node.load, lane, index)
        part, within = divmod(lane, SEGMENT // node.dtype.size)
        if _is_picked(node, tiling):
            return vectors.part(node.args[0].args[0], part), within * 2 + 1
        if node.opcode is Opcode.SATURATE_BYTE:
            register, start = packed[node, part]
            return register, start + within
        return vectors.part(node, part), within * node.dtype.size + index

    return [find(byte, lane) for lane in range(context.tiling.lanes) for byte in store.bytes]


def _is_picked(node: Node, tiling: Tiling) -> bool:
    """Whether a result is the upper byte of a value, from where a permute takes it with no packing."""
    return tiling.permutes and node.opcode is Opcode.SATURATE_BYTE and node.args[0].is_upper_byte


def _pack_bytes(
    store: Store, vectors: Vectors, context: Context, tiling: Tiling
) -> dict[tuple[Node, int], tuple[Value, int]]:
    """Saturate results to bytes, two registers at a time. Each is paired with the same component's next."""
    stored = [
        byte[0] if isinstance(byte, tuple) and byte[0].opcode is Opcode.SATURATE_BYTE else None for byte in store.bytes
    ]
    nodes = list(dict.fromkeys(node for node in stored if node and not _is_picked(node, tiling)))
    if (parts := context.parts(DType.I16)) > 1:
        pairs = [((node, part), (node, part + 1)) for node in nodes for part in range(0, parts, 2)]
    else:
        half = -(-len(nodes) // 2)
        pairs = [((nodes[i], 0), (nodes[min(i + half, len(nodes) - 1)], 0)) for i in range(half)]
    packed: dict[tuple[Node, int], tuple[Value, int]] = {}
    for first, second in pairs:
        values = [(node.args[0], part) for node, part in (first, second)]
        if all(value.is_upper_byte for value, _ in values):
            register = context.target.upper_bytes(*(vectors.part(value.args[0], part) for value, part in values))
        else:
            register = context.target.narrow(*(vectors.part(*each) for each in values), signed=False)
        register = context.tiling.retile(register, tiling) if tiling != context.tiling else register
        packed |= {second: (register, SEGMENT // 2), first: (register, 0)}
    return packed
