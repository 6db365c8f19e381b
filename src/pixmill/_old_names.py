"""Stand-ins for the modules that pickles of format 1 name, and that no longer exist."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType

_CLASSES = {"pixmill.model.frame": "Frame", "pixmill.engine.converter": "Converter"}


def register() -> None:
    for name, public in _CLASSES.items():
        sys.modules[name] = module = ModuleType(name)
        vars(module)["__getattr__"] = partial(_find, public)


def _find(public: str, name: str) -> object:
    if name != public:
        raise AttributeError(name)
    return getattr(import_module("pixmill"), name)
