"""Every rule leaves the meaning of a list as it was. A new rule needs a case below that reaches it."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np

from pixmill import Converter, Spec
from pixmill.model.colour.tags import CHROMA_SITES
from pixmill.ops.colour import Curve
from pixmill.ops.evaluate import evaluate, exactly
from pixmill.ops.grids import Axis
from pixmill.ops.kinds import Cast
from pixmill.ops.ranges import analyse
from pixmill.optimize.rewrite import Rules, rewrite
from pixmill.optimize.rules import RULES

from support.jobs import EVERYDAY_FORMATS, FILTERS, sole_program

DRAWS = 150
FORMATS = (*EVERYDAY_FORMATS, "gray", "gray16le", "rgb48le", "rgba64le", "ya8", "yuva420p")  # with more grey and alpha
TRANSFERS = ("srgb", "bt709", "gamma22", "linear", "pq", "hlg")
FLOAT_ERROR = 1e-7  # of a result in codes; curves are only as exact as 64-bit floats
# For the rules that few draws reach.
RARE = [
    (Spec("gray", 3, 4), Spec("yuva444p", 2, 5), {"linear_light": True}),
    (Spec("gray", 4, 4, transfer="srgb"), Spec("rgb48le", 4, 4, transfer="srgb", primaries="bt2020"), {}),
    (Spec("gbrpf32le", 3, 4, transfer="srgb"), Spec("gbrpf32le", 3, 4, transfer="gamma22"), {}),
    (Spec("ya8", 3, 4), Spec("yuva444p", 2, 4), {}),
    (Spec("rgb8", 5, 4), Spec("rgb24", 5, 4), {}),
    (Spec("rgb444le", 5, 4), Spec("rgb565le", 5, 4), {}),
    (
        Spec("yuv420p", 5, 4),
        Spec("rgba", 4, 5),
        {"warp": [[1, 0.3, 0], [-0.3, 1, 1], [0.01, 0, 1]], "antialias": False},
    ),
    (
        Spec("ya8", 5, 4),
        Spec("yuva420p", 7, 6),
        {"rotate": 30, "antialias": False, "filter": "bilinear", "pad": "#40608020"},
    ),
]


def draw_spec(dice, has_light):
    format = dice.choice(FORMATS)
    light = {"transfer": dice.choice(TRANSFERS), "primaries": dice.choice(["bt709", "bt709", "bt2020"])}
    return Spec(
        format,
        dice.randint(1, 5),
        dice.randint(1, 5),
        matrix=dice.choice([None, "bt601", "bt709", "bt2020"]),
        range=None if "yuvj" in format else dice.choice([None, "limited", "full"]),
        chroma_location=dice.choice(list(CHROMA_SITES)),
        alpha=dice.choice([None, "premultiplied"]),
        **(light if has_light else {}),
    )


def draw_case(dice, lut):
    has_light = dice.random() < 0.35
    src, dst = draw_spec(dice, has_light), draw_spec(dice, has_light)
    if dice.random() < 0.5:
        dst = replace(dst, width=src.width, height=src.height)
    if dice.random() < 0.3:  # only the format changes, and at times the primaries
        src = Spec(src.format, src.width, src.height, transfer=src.transfer)
        dst = Spec(dst.format, src.width, src.height, transfer=src.transfer, primaries=dst.primaries)
    options = {
        "filter": dice.choice(FILTERS),
        "chroma_filter": dice.choice(FILTERS),
        "dither": dice.choice(["none", "ordered"]),
        "premultiply": dice.random() < 0.5,
        "linear_light": dice.random() < 0.2,
        "background": dice.choice([None, None, None, "teal"]),
        "lut": lut if dice.random() < 0.1 else None,
    }
    return src, dst, options


def random_codes(read, geometry, dice):
    """Extremes are as likely as the rest."""
    planes = {}
    for c, channel in read.items():
        shape = [geometry[axis].samples(grid) for axis, grid in zip(Axis, channel.grids, strict=True)][::-1]
        top = 2**channel.field.depth - 1
        codes = np.clip(dice.integers(-top // 2, top * 3 // 2, shape), 0, top)
        planes[c] = exactly(dice.uniform(-1, 2, shape) if channel.field.plane.is_float else codes)
    return planes


def counting(uses):
    """The rules, but they count the times that they change something."""

    def counted(rule):
        def apply(*arguments):
            found = rule.apply(*arguments)
            uses[rule.apply.__name__] += found is not None and [op for op in found if op.changed] != [*arguments[:-1]]
            return found

        return replace(rule, apply=apply)

    return Rules(map(counted, RULES))


def check(graph, stored, geometry, case):
    expected, ranges = evaluate(graph.naive, stored, geometry), analyse(graph.optimized)[-1]
    by_passes = {c: plane for each in graph.passes for c, plane in evaluate(each.ops, stored, geometry).items()}
    has_curves = any(isinstance(op, Curve) for op in graph.naive)
    for result in evaluate(graph.optimized, stored, geometry), by_passes:
        assert result.keys() == expected.keys(), case
        for c, plane in result.items():
            assert not any(isinstance(value, float) for value in plane.flat), case
            slack = FLOAT_ERROR * max(1, abs(plane).max()) if has_curves else 0
            assert ranges[c].low - slack <= plane.min() <= plane.max() <= ranges[c].high + slack, case
            differs = abs(plane - expected[c]) > slack
            if has_curves and differs.any():  # a tie may then be rounded either way
                unrounded = evaluate([op for op in graph.naive if not isinstance(op, Cast)], stored, geometry)[c]
                differs &= abs(abs(plane - unrounded) - 0.5) > slack
            assert not differs.any(), case


def test_every_rule_is_reached_and_exact(tmp_path):
    (lut := tmp_path / "curve.cube").write_text("LUT_1D_SIZE 3\n0 0 0\n0.3 0.5 0.7\n1 1 1\n")
    dice, uses = random.Random(0), Counter()
    rules = counting(uses)
    for seed, case in enumerate([*RARE, *(draw_case(dice, lut) for _ in range(DRAWS))]):
        src, dst, options = case
        graph, geometry = sole_program(Converter(src, dst, backend="numpy", **options))
        graph = graph.ops
        assert rewrite(graph.naive, rules) == graph.optimized
        check(graph, random_codes(graph.naive[0], geometry, np.random.default_rng(seed)), geometry, case)
    assert [rule.apply.__name__ for rule in RULES if not uses[rule.apply.__name__]] == [], "never reached"
