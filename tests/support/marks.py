"""Splits a test's parameters between `make test` and `make test-slow`."""

import pytest


def slow_except(values, quick):
    """Return `values` as parameters, of which all but those in `quick` are marked slow."""
    assert all(value in values for value in quick)
    return [value if value in quick else pytest.param(value, marks=pytest.mark.slow) for value in values]
