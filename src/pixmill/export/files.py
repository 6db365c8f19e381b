"""Checks a request to export, and writes its two files."""

import re
from pathlib import Path
from typing import Any

from pixmill.codegen.targets import EXPORT_TARGETS
from pixmill.engine.jobs import bind_between
from pixmill.errors import PixmillError, look_up
from pixmill.export.header import write_header
from pixmill.export.library import build_library
from pixmill.io.storage.pipes import write_all
from pixmill.io.storage.staging import Staging
from pixmill.model.spec import Spec


def export(
    src: Spec,
    dst: Spec,
    path: Path,
    target: str,
    name: str | None = None,
    *,
    overwrite: bool = False,
    bitexact: bool = False,
    **options: Any,
) -> None:
    """Write a conversion's object file to `path`, and its header beside it. `options` are those of `Converter`."""
    if path.suffix != ".o":
        raise PixmillError(f"the object file's name must end in .o, but is {str(path)!r}")
    name = path.stem if name is None else name
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise PixmillError(f"{name!r} cannot be the name of a C function; give another with --name")
    processor = look_up("target", target, EXPORT_TARGETS)
    _, bound = bind_between(src, dst, {**options, "backend": "numpy"})  # only the plan is needed, so compile nothing
    library = build_library(bound.plan, bound.numbers, processor, name, bitexact=bitexact)
    header = write_header(name, bound, processor.machine, library.workspace_bytes)
    with Staging(overwrite=overwrite) as staging:
        for where, content in (path, library.code), (path.with_suffix(".h"), header.encode()):
            with staging.open(where) as file:
                write_all(file, [content])
