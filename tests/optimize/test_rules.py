import pytest

from pixmill import Converter, Spec


def graph(src, dst, **options):
    return Converter(src, dst, backend="numpy", **options)._conversion.plan.steps[0].graph.ops


def names(ops):
    return [op.name for op in ops]


def test_rgb_to_yuv_is_one_matrix_and_needs_no_clamps():
    found = graph(Spec("rgb24", 64, 64), Spec("yuv444p", 64, 64), dither="ordered")
    assert names(found.optimized) == ["read", "cast", "linear", "dither", "cast", "write"]
    assert [row.offset for _, row in found.optimized[2].items()] == [16, 128, 128]


def test_gray_to_rgb48_is_a_byte_shuffle():
    specs = Spec("gray", 64, 64), Spec("rgb48le", 64, 64)
    assert names(graph(*specs, dither="ordered").optimized) == ["read", "expand", "swizzle", "write"]
    assert "byte shuffle" in Converter(*specs, dither="ordered").explain()


@pytest.mark.parametrize(
    ("src", "dst", "is_table"),
    [("rgb8", "rgb24", True), ("rgb8", "rgb48le", True), ("rgb8", "gbrp10le", False), ("rgb565le", "rgb24", False)],
)
def test_few_codes_become_a_table_where_shuffles_beat_arithmetic(src, dst, is_table):
    assert ("tabulate" in names(graph(Spec(src, 64, 64), Spec(dst, 64, 64)).optimized)) == is_table


def test_planes_are_scaled_alone():
    found = graph(Spec("yuv420p", 1280, 720), Spec("yuv420p", 1920, 1080))
    assert "linear" not in names(found.optimized)
    assert [each.ops[0].changed for each in found.passes] == [{0}, {1}, {2}]


def test_an_unchanged_plane_is_a_copy():
    specs = Spec("yuv420p", 64, 64), Spec("yuv422p", 64, 64)
    assert names(graph(*specs).passes[0].ops) == ["read", "write"]
    assert "pass 1: copy" in Converter(*specs).explain()


def test_gray_passes_through_rgb_unchanged():
    found = graph(Spec("gray", 8, 8, matrix="bt601"), Spec("gray", 8, 8, matrix="bt709"))
    assert names(found.naive).count("linear") == 4
    assert names(found.optimized) == ["read", "write"]


@pytest.mark.parametrize(
    ("src", "dst", "number_format"),
    [
        (Spec("yuv420p", 1280, 720), Spec("yuv420p", 1920, 1080), "16-bit fixed point"),
        (Spec("nv12", 1920, 1080), Spec("rgb24", 1280, 720), "16-bit fixed point"),
        (Spec("rgb24", 64, 64), Spec("yuv420p", 64, 64), "16-bit fixed point"),
        (Spec("yuv420p10le", 64, 64), Spec("yuv420p", 64, 64), "exact integers"),
        (Spec("p010le", 64, 64), Spec("rgb48le", 64, 64), "32-bit float"),
        (Spec("p010le", 3840, 2160, transfer="pq"), Spec("p010le", 1920, 1080, transfer="bt709"), "32-bit float"),
        (Spec("p010le", 3840, 2160, transfer="hlg"), Spec("nv12", 1920, 1080, transfer="bt709"), "32-bit float"),
        (Spec("gray16le", 7680, 1), Spec("gray16le", 1, 1), "64-bit float"),
    ],
)
def test_the_cheapest_number_format_that_keeps_the_promise(src, dst, number_format):
    schedules = Converter(src, dst)._conversion.executable.programs[0].schedules
    assert {str(schedule.number_format) for schedule in schedules} == {number_format}
    assert max(schedule.error_bound for schedule in schedules) < 0.5


def test_the_graph_is_shared_between_sizes():
    assert graph(Spec("rgb24", 50, 60), Spec("gray", 9, 9)) is graph(Spec("rgb24", 70, 20), Spec("gray", 9, 9))
