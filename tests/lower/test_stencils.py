"""Resizing by a small whole or half ratio with a narrow filter needs no table, and is as accurate as with one."""

import random

import pytest

from pixmill import Converter, Spec

from support.jobs import EVERYDAY_FORMATS, Job, noise
from support.libav import Picture
from support.marks import slow_except


def uses_table(src, dst, **options):
    return " filter " in Converter(src, dst, **options).explain().partition("\npass 1")[2]


@pytest.mark.parametrize(
    ("size", "options", "expected"),
    [
        ((480, 270), {"filter": "area"}, False),
        ((960, 720), {"filter": "bilinear", "antialias": False}, False),
        ((3840, 2160), {"filter": "point"}, False),
        ((960, 540), {"filter": "bilinear"}, True),
        ((960, 539), {"filter": "area"}, True),
        ((960, 540), {"filter": "area", "crop": (0.5, 0, 1919.5, 1080)}, True),
    ],
)
def test_which_resizes_are_stencils(size, options, expected):
    assert uses_table(Spec("gray", 1920, 1080), Spec("gray", *size), backend="numpy", **options) == expected


@pytest.mark.parametrize("seed", slow_except(range(150), range(10)))
def test_a_stencil_is_accurate_up_to_every_edge_and_the_same_on_both_back_ends(seed):
    dice = random.Random(seed)
    ratios = dice.choices([(2, 1), (2, 1), (3, 1), (4, 1), (3, 2), (1, 2), (1, 1)], k=2)
    sides = dice.choice([1, 2, 7, 33, 64, 75]), dice.choice([1, 2, 9, 19])
    src = dice.choice(EVERYDAY_FORMATS)
    formats, siting = (src, dice.choice([src, *EVERYDAY_FORMATS[::3]])), dice.choice(["left", "center", "topleft"])
    pictures = (
        Picture(format, *(side * ratio[i] for side, ratio in zip(sides, ratios, strict=True)), chroma_location=siting)
        for i, format in enumerate(formats)
    )
    job = Job(*pictures, filter := dice.choice(["area", "area", "point"]), filter)
    source = noise(job.src, seed)
    job.assert_faithful(source, job.run(source, at_end=seed % 2, threads=1 + seed % 3))
    ours, numpys = (job.run(source, bitexact=True, backend=backend) for backend in ("llvm", "numpy"))
    assert ours.tobytes() == numpys.tobytes()
