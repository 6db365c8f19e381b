"""A program that was written against a release's public API still finds every name, parameter and flag."""

import inspect
import re
import tomllib
import typing
from inspect import Parameter
from operator import attrgetter
from pathlib import Path

import pytest

import pixmill

RELEASED = tomllib.loads((Path(__file__).parent / "stored" / "api-24f85ac.toml").read_text())


def released(table, name):
    """Return the words of an entry, with its groups expanded."""
    return [word for each in RELEASED[table][name].split() for word in RELEASED["groups"].get(each, each).split()]


def keywords_of(signature):
    """Return the keywords that a signature accepts, with those that the type of its `**options` lists."""
    names = set()
    for parameter in signature.parameters.values():
        if parameter.kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY):
            names.add(parameter.name)
        elif typing.get_origin(parameter.annotation) is typing.Unpack:
            names.update(typing.get_args(parameter.annotation)[0].__annotations__)
    return names


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_released_calls_are_accepted(name):
    signature, words = inspect.signature(attrgetter(name)(pixmill)), released("signatures", name)
    names = [word.rstrip("=") for word in words]
    positional = names[: names.index("*")] if "*" in names else names
    assert list(signature.bind_partial(*positional).arguments) == positional
    assert set(names) - {"*"} - keywords_of(signature) == set()
    signature.bind(**{word: None for word in words if word.isidentifier()})  # raises if more is required now


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_released_attributes_exist(name):
    assert set(released("attributes", name)) - set(dir(attrgetter(name)(pixmill))) == set()


@pytest.mark.parametrize("name", RELEASED["flags"])
def test_released_flags_are_offered(name, command):
    entries = re.findall(r"^  (-.*?)(?:  |$)", command(name, "--help").out, re.MULTILINE)
    offered = {word.rstrip(",") for entry in entries for word in entry.split()}
    assert set(released("flags", name)) - offered == set()
