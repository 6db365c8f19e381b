// The loop filters. Each invocation takes one row of one plane across its vertical edges, and then one column down.

const REACH = 4;  // pixels that are read on either side of an edge

var<workgroup> tile: array<array<array<i32, 20>, 20>, 3>;  // by plane, row and column, from REACH before the corner
var<private> run: array<i32, 20>;  // a row or a column of it
var<private> limits: u32;

fn as_signed(value: i32) -> i32 {
    return clamp(value, -128, 127);
}

fn step_at(index: i32) -> i32 {
    return abs(run[index] - run[index - 1]);
}

// Move the two pixels at this depth from the edge towards one another.
fn adjust(edge: i32, depth: i32, before: i32, after: i32) {
    run[edge - 1 - depth] = clamp(run[edge - 1 - depth] + before, 0, 255);
    run[edge + depth] = clamp(run[edge + depth] - after, 0, 255);
}

// Filter one edge of the run. `edge` is the first pixel after it.
fn filter_edge(edge: i32) {
    let is_outer = edge == REACH;
    let outside = run[edge - 2] - run[edge + 1];
    if 2 * step_at(edge) + abs(outside) / 2 > byte_of(limits, i32(!is_outer)) {
        return;
    }
    var is_not_hev = false;
    if frame.has_simple_filter == 0 {
        let near = max(step_at(edge - 1), step_at(edge + 1));
        let far = max(max(step_at(edge - 2), step_at(edge - 3)), max(step_at(edge + 2), step_at(edge + 3)));
        if max(near, far) > byte_of(limits, 2) {
            return;
        }
        is_not_hev = near <= byte_of(limits, 3);
    }
    let jump = as_signed(select(as_signed(outside), 0, is_not_hev && !is_outer) + 3 * (run[edge] - run[edge - 1]));
    if is_not_hev && is_outer {
        for (var depth = 0; depth < 3; depth++) {
            let amount = ((27 - 9 * depth) * jump + 63) >> 7;
            adjust(edge, depth, amount, amount);
        }
        return;
    }
    let after = as_signed(jump + 4) >> 3;
    adjust(edge, 0, as_signed(jump + 3) >> 3, after);
    if is_not_hev {
        adjust(edge, 1, (after + 1) >> 1, (after + 1) >> 1);
    }
}

// Filter every edge of the run but the frame's own. `position` is the macroblock's number along the run.
fn filter_run(position: i32, last_edge: i32) {
    for (var edge = select(REACH, 2 * REACH, position == 0); edge <= last_edge; edge += REACH) {
        filter_edge(edge);
    }
}

fn store_row(plane: i32, origin: vec2i, y: i32, first: i32) {
    for (var x = first; x < REACH + side_of(plane); x += 4) {
        let row = &tile[plane][y];
        store_four(plane, origin + vec2(x, y), vec4((*row)[x], (*row)[x + 1], (*row)[x + 2], (*row)[x + 3]));
    }
}

@compute @workgroup_size(32)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) invocation: u32) {
    let place = position_in_wave(group.x);
    let macroblock = macroblocks[index_in_grid(place)];
    if macroblock.limits == 0 {
        return;
    }
    limits = macroblock.limits;
    let plane = max(i32(invocation) / 8 - 1, 0);
    let side = side_of(plane);
    let own = REACH + i32(invocation) % side;
    let origin = place * side - REACH;
    let mode = byte_of(macroblock.modes, 0);
    var last_edge = select(REACH, side, byte_of(macroblock.strips, 0) != 0 || mode == SUBBLOCKS || mode == SPLIT);
    if frame.has_simple_filter != 0 && plane > 0 {
        last_edge = 0;
    }

    for (var x = 0; x < REACH + side; x++) {
        run[x] = pixel(CURRENT, plane, origin + vec2(x, own));
    }
    filter_run(place.x, last_edge);
    tile[plane][own] = run;
    workgroupBarrier();

    for (var y = 0; y < REACH + side; y++) {
        if y < REACH {
            run[y] = pixel(CURRENT, plane, origin + vec2(own, y));
        } else {
            run[y] = tile[plane][y][own];
        }
    }
    filter_run(place.y, last_edge);
    for (var y = 0; y < REACH + side; y++) {
        tile[plane][y][own] = run[y];
    }
    workgroupBarrier();

    store_row(plane, origin, own, select(0, REACH, place.x == 0));
    if own < 2 * REACH && place.y > 0 {
        store_row(plane, origin, own - REACH, REACH);
    }
}
