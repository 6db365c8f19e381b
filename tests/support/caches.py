"""Emptying the caches in memory."""

import sys


def clear_caches(*packages):
    """Empty every function cache in the modules of these packages."""
    for name, module in list(sys.modules.items()):
        if name.startswith(packages):
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()
