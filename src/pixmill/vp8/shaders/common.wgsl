// What both shaders share. One workgroup does one macroblock of a wave. Pixels are packed four to a word.

struct Frame {
    columns: i32,
    rows: i32,
    stride: i32,
    planes: array<i32, 3>,
    pictures: array<i32, 4>,  // where each reference starts in `pixels`, in bytes
    chroma_mask: i32,
    has_simple_filter: i32,
    motion_taps: array<array<i32, 6>, 8>,
}

struct Wave {
    number: i32,
    slope: i32,
    first_row: i32,
}

// As records.MACROBLOCK.
struct Macroblock {
    modes: u32,
    strips: u32,
    first_strip: i32,
    vector: i32,
    limits: u32,
}

@group(0) @binding(0) var<storage, read> wave: Wave;
@group(0) @binding(1) var<storage, read> frame: Frame;
@group(0) @binding(2) var<storage, read> macroblocks: array<Macroblock>;
@group(0) @binding(3) var<storage, read_write> pixels: array<u32>;

fn byte_of(word: u32, index: i32) -> i32 {
    return i32((word >> u32(8 * index)) & 255);
}

fn position_in_wave(index: u32) -> vec2i {
    let row = wave.first_row + i32(index);
    return vec2(wave.number - wave.slope * row, row);
}

fn index_in_grid(place: vec2i) -> i32 {
    return (place.y + 1) * (frame.columns + 1) + place.x + 1;
}

// The side of a macroblock in a plane, in pixels.
fn side_of(plane: i32) -> i32 {
    return select(8, 16, plane == 0);
}

fn address_of(picture: i32, plane: i32, at: vec2i) -> i32 {
    return frame.pictures[picture] + frame.planes[plane] + at.y * (frame.stride * side_of(plane) / 16) + at.x;
}

// A pixel of a picture, whose edges repeat outwards.
fn pixel(picture: i32, plane: i32, at: vec2i) -> i32 {
    let last = vec2(frame.columns, frame.rows) * side_of(plane) - 1;
    let address = address_of(picture, plane, clamp(at, vec2(0), last));
    return byte_of(pixels[address >> 2], address & 3);
}

fn as_pixels(values: vec4i) -> vec4i {
    return clamp(values, vec4(0), vec4(255));
}

fn store_four(plane: i32, at: vec2i, four: vec4i) {
    let bytes = vec4u(four) << vec4u(0, 8, 16, 24);
    pixels[address_of(CURRENT, plane, at) >> 2] = bytes.x | bytes.y | bytes.z | bytes.w;
}
