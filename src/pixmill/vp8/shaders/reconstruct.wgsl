// Prediction and the inverse transforms. Each invocation makes one line of one subblock: 16 of luma, 4 of U, 4 of V.

@group(0) @binding(4) var<storage, read> subblocks: array<array<i32, 16>>;
@group(0) @binding(5) var<storage, read> strips: array<array<vec2i, 16>>;  // four coefficients in each
@group(0) @binding(6) var<storage, read> subblock_taps: array<array<array<i32, 16>, 3>>;

var<workgroup> finished: array<array<i32, 16>, 16>;  // the luma of a macroblock of subblocks
var<private> macroblock: Macroblock;
var<private> place: vec2i;

fn halves(word: i32) -> vec2i {
    return vec2(word << 16, word) >> vec2(16);
}

// The transforms work in 16 bits, as they do on the CPU. Only a corrupt stream shows it.
fn wrapped(values: vec4i) -> vec4i {
    return (values << vec4(16)) >> vec4(16);
}

alias Block = array<vec4i, 4>;

fn has_strip(strip: i32) -> bool {
    return ((macroblock.strips >> u32(strip)) & 1) != 0;
}

fn coefficients(strip: i32, block: i32) -> Block {
    var rows = Block();
    if has_strip(strip) {
        let earlier = select(((1u << u32(strip)) - 1) | (1u << u32(Y2_STRIP)), 0u, strip == Y2_STRIP);
        let index = macroblock.first_strip + i32(countOneBits(macroblock.strips & earlier));
        for (var row = 0; row < 4; row++) {
            let words = strips[index][4 * row + block];
            rows[row] = vec4(halves(words.x), halves(words.y));
        }
    }
    return rows;
}

fn transposed(b: Block) -> Block {
    return Block(
        vec4(b[0].x, b[1].x, b[2].x, b[3].x),
        vec4(b[0].y, b[1].y, b[2].y, b[3].y),
        vec4(b[0].z, b[1].z, b[2].z, b[3].z),
        vec4(b[0].w, b[1].w, b[2].w, b[3].w),
    );
}

fn scaled(values: vec4i, fraction: i32) -> vec4i {
    return values + ((wrapped(values) * fraction) >> vec4(16));
}

fn cosine_pass(b: Block) -> Block {
    let outer = scaled(b[1], COSINE) + scaled(b[3], SINE);
    let inner = scaled(b[1], SINE) - scaled(b[3], COSINE);
    return transposed(Block(b[0] + b[2] + outer, b[0] - b[2] + inner, b[0] - b[2] - inner, b[0] + b[2] - outer));
}

fn walsh_pass(b: Block) -> Block {
    let sums = array(b[0] + b[3], b[1] + b[2]);
    let differences = array(b[0] - b[3], b[1] - b[2]);
    return transposed(Block(
        sums[0] + sums[1], differences[0] + differences[1], sums[0] - sums[1], differences[0] - differences[1],
    ));
}

fn residual(block: i32, line: i32) -> vec4i {
    var rows = coefficients(block / 4, block % 4);
    if block < 16 && has_strip(Y2_STRIP) {
        var terms = walsh_pass(walsh_pass(coefficients(Y2_STRIP, 0)));
        rows[0].x = wrapped(terms[block / 4] + 3)[block % 4] >> 3;
    }
    rows = cosine_pass(cosine_pass(rows));
    return wrapped(rows[line] + 4) >> vec4(3);
}

// A block's motion vector, in eighths of the plane's pixels.
fn motion_of(plane: i32, block: i32) -> vec2i {
    var vector = halves(macroblock.vector);
    if byte_of(macroblock.modes, 0) == SPLIT {
        let vectors = &subblocks[index_in_grid(place)];
        if plane == 0 {
            vector = halves((*vectors)[block]);
        } else {
            var total = vec2(0);
            for (var index = 0; index < 4; index++) {
                total += halves((*vectors)[(block & 2) * 4 + (block & 1) * 2 + (index & 2) * 2 + (index & 1)]);
            }
            vector = (total + 2 + (total >> vec2(31))) >> vec2(2);
        }
    }
    return select(vector & vec2(frame.chroma_mask), vector * 2, plane == 0);
}

fn four_of_reference(plane: i32, at: vec2i) -> vec4i {
    var four: vec4i;
    for (var x = 0; x < 4; x++) {
        four[x] = pixel(byte_of(macroblock.modes, 2), plane, at + vec2(x, 0));
    }
    return four;
}

fn filtered_across(plane: i32, at: vec2i, eighths: i32) -> vec4i {
    if eighths == 0 {
        return four_of_reference(plane, at);
    }
    var window = four_of_reference(plane, at - vec2(2, 0));
    var total = 64 + window * frame.motion_taps[eighths][0];
    for (var tap = 1; tap < 6; tap++) {
        window = vec4(window.yzw, pixel(byte_of(macroblock.modes, 2), plane, at + vec2(tap + 1, 0)));
        total += window * frame.motion_taps[eighths][tap];
    }
    return as_pixels(total >> vec4(7));
}

fn predict_moved(plane: i32, at: vec2i, vector: vec2i) -> vec4i {
    let source = at + (vector >> vec2(3));
    let eighths = vector & vec2(7);
    if eighths.y == 0 {
        return filtered_across(plane, source, eighths.x);
    }
    var total = vec4(64);
    for (var tap = 0; tap < 6; tap++) {
        total += filtered_across(plane, source + vec2(0, tap - 2), eighths.x) * frame.motion_taps[eighths.y][tap];
    }
    return as_pixels(total >> vec4(7));
}

// A pixel outside the macroblock, from its corner. No wave is filtered until all have been reconstructed.
fn neighbour(plane: i32, offset: vec2i) -> i32 {
    let at = place * side_of(plane) + offset;
    return select(select(pixel(CURRENT, plane, at), LEFT_OF_FRAME, at.x < 0), ABOVE_FRAME, at.y < 0);
}

fn predict_square(plane: i32, mode: i32, offset: vec2i) -> vec4i {
    let side = side_of(plane);
    if mode == DC {
        let has = vec2i(place > vec2(0));
        var total = 0;
        for (var index = 0; index < side; index++) {
            total += has.x * neighbour(plane, vec2(-1, index)) + has.y * neighbour(plane, vec2(index, -1));
        }
        let count = side * (has.x + has.y);
        return vec4(select((total + count / 2) / max(count, 1), 128, count == 0));
    }
    var above: vec4i;
    for (var x = 0; x < 4; x++) {
        above[x] = neighbour(plane, vec2(offset.x + x, -1));
    }
    let left = vec4(neighbour(plane, vec2(-1, offset.y)));
    if mode == TRUE_MOTION {
        return as_pixels(above + left - neighbour(plane, vec2(-1)));
    }
    return select(left, above, mode == VERTICAL);
}

// Pixel `index` of the edge of the subblock at `corner`. Past the macroblock's right, the row above it stands in.
fn edge_pixel(corner: vec2i, index: i32) -> i32 {
    let at = corner + vec2(max(index - CORNER, 0), max(CORNER - index, 0)) - 1;
    if at.x < 0 || at.y < 0 || at.x >= 16 {
        return neighbour(0, vec2(at.x, select(at.y, -1, at.x >= 16)));
    }
    return finished[at.y][at.x];
}

fn predict_subblock(mode: i32, corner: vec2i, line: i32) -> vec4i {
    var edge: array<i32, 13>;
    var total = 4;
    for (var index = 0; index < 13; index++) {
        edge[index] = edge_pixel(corner, index);
        total += select(0, edge[index], index != CORNER && index <= CORNER + 4);
    }
    var taps: array<vec4i, 3>;
    for (var index = 0; index < 12; index++) {
        taps[index / 4][index % 4] = edge[subblock_taps[mode][index / 4][4 * line + index % 4]];
    }
    if mode == SUBBLOCK_TRUE_MOTION {
        return as_pixels(taps[0] - taps[1] + taps[2]);
    }
    return select((taps[0] + 2 * taps[1] + taps[2] + 2) >> vec4(2), vec4(total >> 3), mode == SUBBLOCK_DC);
}

@compute @workgroup_size(96)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) invocation: u32) {
    place = position_in_wave(group.x);
    macroblock = macroblocks[index_in_grid(place)];
    let block = i32(invocation / 4);
    let line = i32(invocation % 4);
    let plane = max(block / 4 - 3, 0);
    let corner = 4 * select(vec2(block & 1, (block >> 1) & 1), vec2(block & 3, block >> 2), plane == 0);
    let offset = corner + vec2(0, line);
    let at = place * side_of(plane) + offset;
    let mode = byte_of(macroblocks[index_in_grid(position_in_wave(group.x))].modes, 0);  // plainly uniform, for barriers
    let differences = residual(block, line);

    if mode > SUBBLOCKS {
        store_four(plane, at, as_pixels(predict_moved(plane, at, motion_of(plane, block)) + differences));
    } else if mode < SUBBLOCKS || plane > 0 {
        let own_mode = byte_of(macroblock.modes, min(plane, 1));
        store_four(plane, at, as_pixels(predict_square(plane, own_mode, offset) + differences));
    }
    if mode == SUBBLOCKS {
        // The subblocks are a small wavefront of their own.
        for (var turn = 0; turn < 10; turn++) {
            if plane == 0 && corner.x + 2 * corner.y == 4 * turn {
                let own_mode = subblocks[index_in_grid(place)][block];
                let four = as_pixels(predict_subblock(own_mode, corner, line) + differences);
                store_four(0, at, four);
                for (var x = 0; x < 4; x++) {
                    finished[offset.y][offset.x + x] = four[x];
                }
            }
            workgroupBarrier();
        }
    }
}
