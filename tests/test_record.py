import inspect
import re
from dataclasses import KW_ONLY, FrozenInstanceError, field, fields, replace
from pathlib import Path

import pytest

import pixmill
from pixmill.record import record


@record(public=True)
class Point:
    x: int
    y: int = 2
    _: KW_ONLY
    notes: list = field(default_factory=list, compare=False, repr=False)


@record
class Voxel(Point):
    z: int = 3


@record(eq=False)
class Token:
    name: str


def test_records_are_equal_by_type_and_compared_fields():
    assert Point(1) == Point(1, 2, notes=["a"]) != Point(1, 3)
    assert hash(Point(1)) == hash(Point(1, notes=["a"]))
    assert Point(1) != Voxel(1)
    assert Token("a") != Token("a")


def test_a_public_record_is_frozen():
    with pytest.raises(FrozenInstanceError, match="'x' of a Point"):
        Point(1).x = 2
    with pytest.raises(FrozenInstanceError):
        del Voxel(1).z


@pytest.mark.parametrize("public", [pixmill.Spec("gray", 1, 1), pixmill.Filter(abs, 1), pixmill.transform_of((2, 2))])
def test_the_public_records_are_frozen(public):
    with pytest.raises(FrozenInstanceError):
        setattr(public, fields(public)[0].name, None)


def test_a_record_behaves_as_a_dataclass():
    assert repr(replace(Voxel(1), z=5)) == "Voxel(x=1, y=2, z=5)"
    assert Point(1).notes is not Point(1).notes
    assert list(inspect.signature(Voxel).parameters) == ["x", "y", "z", "notes"]
    with pytest.raises(TypeError, match=r"Point.__init__\(\) takes"):
        Point(1, 2, [])


def test_the_source_has_no_other_style_of_record():
    """A class that must be a tuple gives its reason in a comment just above it, which begins with "Not a record:"."""
    other_style = re.compile(r"\(NamedTuple\b|\bnamedtuple\(|@(dataclasses\.)?dataclass\b")
    found = [
        f"{path}: {paragraph.strip().splitlines()[0]}"
        for path in Path(pixmill.__file__).parent.rglob("*.py")
        for paragraph in path.read_text("utf-8").split("\n\n")
        if other_style.search(paragraph) and not paragraph.lstrip().startswith("# Not a record:")
    ]
    assert found == []
