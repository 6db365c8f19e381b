// Clears some bits in each row of a region of whole words. An invocation owns one word.

struct Job {
    start: i32,
    stride: i32,
    rows: i32,
    words: i32,
    kept: array<u32>,
}

@group(0) @binding(0) var<storage, read> job: Job;
@group(0) @binding(1) var<storage, read_write> result: array<u32>;

@compute @workgroup_size(32, 4)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if i32(id.y) >= job.rows || i32(id.x) >= job.words { return; }
    result[(job.start + i32(id.y) * job.stride) / 4 + i32(id.x)] &= job.kept[id.x];
}
