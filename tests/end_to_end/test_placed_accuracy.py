"""The accuracy promise under random mixtures of crops, turns, fits, centre crops and padding, between guard pages."""

import itertools
import random
from dataclasses import replace
from fractions import Fraction

import pytest

import pixmill
from pixmill import Frame
from pixmill.frame import with_metadata
from pixmill.model.metadata import Metadata

from support import oracle, placed
from support.jobs import EVERYDAY_FORMATS, FILTERS, fenced, noise, spec_of
from support.libav import Picture
from support.marks import slow_except

FORMATS = (*EVERYDAY_FORMATS, "yuv410p", "yuv440p", "yuv411p", "yuva420p", "y210le", "rgb565le", "rgbf32le", "monob")
GROUPS = {"yuyv422": 2, "uyvy422": 2, "y210le": 2, "monob": 8}  # pixels that share a group of bytes
SIDES = (1, 2, 3, 5, 8, 15, 16, 17, 24, 31, 33, 48, 64, 65, 97)
ASPECTS = (None, None, None, Fraction(4, 3), Fraction(10, 11))
PAD = (200, 30, 90)


def random_crop(dice, size):
    """Choose whole or fractional edges, which may lie outside the picture."""
    unit, reach = dice.choice([1, 1, 4]), dice.choice([0, 0, 3, 40])
    edges = [sorted(dice.sample(range(-reach * unit, (side + reach) * unit + 1), 2)) for side in size]
    return [start / unit for start, _ in edges] + [(stop - start) / unit for start, stop in edges]


def random_placement(dice, size, sides):
    """Choose the options that place a picture."""
    fit = dice.choice(["stretch", "stretch", "contain", "contain", "cover", "inside", "outside"])
    crop, rotate = (
        dice.choice([None, random_crop(dice, size), random_crop(dice, size)]),
        dice.choice([0, 0, 90, 180, 270]),
    )
    own = [max(round(side), 1) for side in (crop[2:] if crop else size)][:: -1 if rotate % 180 else 1]
    return {
        "size": dice.choice([None, *[tuple(dice.choice([side, *dice.sample(sides, 2)]) for side in own)] * 5]),
        "crop": crop,
        "rotate": rotate,
        "flip": dice.choice([None, None, "horizontal", "vertical", "both"]),
        "fit": fit,
        "anchor": dice.choice(["center", "top-left", "bottom-right", (0.25, 0.75)]),
        "enlarge": fit in ("stretch", "cover") or dice.random() < 0.7,
        "center_crop": dice.choice([None, (dice.choice(sides), dice.choice(sides))]),
        "pad": PAD,
    }


class Trial:
    """Random placements between two formats. They share their filters, so that they need few kernels."""

    def __init__(self, seed, formats=None, *, interlaced=False, **options):
        self.dice = dice = random.Random(seed)
        matrix, self.interlaced = dice.choice(list(oracle.LUMA)), interlaced
        self.src, self.dst = (
            Picture(name, 1, 1, matrix, dice.choice(["limited", "full"]), dice.choice(["left", "center", "topleft"]))
            for name in formats or (dice.choice(FORMATS), dice.choice(FORMATS))
        )
        filters = {"filter": dice.choice(FILTERS), "chroma_filter": dice.choice(FILTERS)}
        self.options = filters | {"antialias": dice.random() < 0.6, "premultiply": False} | options

    def check(self, count, sides=SIDES):
        """Convert noise by random placements, until `count` results have been held to the exact ones."""
        while count:
            count -= self._check_one(
                replace(self.src, width=self.dice.choice(sides), height=self.dice.choice(sides)), sides
            )

    def _check_one(self, src, sides):
        dice, source, at_end = self.dice, noise(src), self.dice.random() < 0.5
        frame = Frame.from_buffer(replace(spec_of(src), interlaced=self.interlaced), fenced(source, at_end))
        with_metadata(frame, Metadata(aspect=dice.choice(ASPECTS)))
        placement = random_placement(dice, (src.width, src.height), sides)
        whole = pixmill.transform_of(frame, format=self.dst.format, **placement | {"center_crop": None})
        axes = tuple(placed.axes_of(whole, placement["crop"], placement["center_crop"]))
        dst = replace(self.dst, width=axes[0].side, height=axes[1].side)
        if dst.width * dst.height > 10**6:  # a sliver under fit="outside"
            return False
        stays_interlaced = self.interlaced and axes[1].source_axis == 1 and dice.random() < 0.7
        spec, target = replace(spec_of(dst), interlaced=stays_interlaced), fenced(dst.zeros() + 0xA5, at_end)
        tags = {name: getattr(spec, name) for name in ("matrix", "range", "chroma_location", "interlaced")}
        pixmill.convert(frame, dst.format, out=Frame.from_buffer(spec, target), **placement, **self.options, **tags)
        errors = [oracle.errors(target, exact, dst) for exact in self._exact(source, src, dst, axes, stays_interlaced)]
        for largest, excess_rms in sorted(errors)[:1]:
            is_faithful = oracle.is_faithful(largest, excess_rms if dst.width * dst.height >= 1000 else 0)
            assert is_faithful, (largest, excess_rms, src, frame.aspect, spec, placement, self.options)
        return bool(errors)

    def _exact(self, source, src, dst, axes, stays_interlaced):
        """Yield each exact result that the docs allow, or none where the reference does not model the fields."""
        index = int(axes[1].source_axis == 1)  # of the result's axis that shows the source's rows
        rows, cell = axes[index], (dst.step(1)[0], dst.step(1)[1] * (2 if self.interlaced and index else 1))
        shares_chroma = max(src.step(1)[1], dst.step(1)[index]) > 1
        by_fields = self.interlaced and (shares_chroma if rows.only_moves else stays_interlaced)
        is_short = min(rows.high - rows.low, rows.is_picture(1).sum()) < 9
        if by_fields and (is_short or (not index and dst.step(1) != (1, 1))):
            return
        antialias = self.options["antialias"] or all(axis.only_moves for axis in axes)
        stored, filters = src.unpack(source), (self.options["filter"], self.options["chroma_filter"])
        for group, mirrors_last in itertools.product({1, GROUPS.get(src.format, 1)}, {False, "point" in filters}):
            resampler = placed.Resampler(axes, antialias, by_fields, group, mirrors_last)
            yield placed.convert(stored, src, dst, resampler, *filters, PAD, cell)


@pytest.mark.parametrize("seed", slow_except(range(40), [0, 1]))
def test_every_sample_comes_from_its_place(seed, backend):
    Trial(seed, backend=backend).check(12)


@pytest.mark.parametrize("seed", slow_except(range(100, 120), [100]))
def test_fields_come_from_their_places(seed, backend):
    formats = random.Random(seed).choices(["yuv420p", "nv12", "yuv410p", "yuyv422", "rgb24"], k=2)
    Trial(seed, formats, interlaced=True, backend=backend).check(12, SIDES[5:])


@pytest.mark.parametrize("source", slow_except(["nv12", "rgb24", "yuv420p10le", "uyvy422"], ["nv12"]))
def test_a_models_input_without_antialiasing(source):
    Trial(0, (source, "gbrpf32le"), filter="bilinear", chroma_filter="bilinear", antialias=False).check(12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200, 216))
def test_kernels_for_a_pictures_own_ratio(seed, own_kernels):
    Trial(seed).check(4, (16, 48, 65, 96, 130, 192, 260))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(300, 308))
def test_the_gpu(seed, gpu):
    Trial(seed, backend="gpu").check(4)
