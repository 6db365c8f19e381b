"""The C header of an exported conversion."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple

from pixmill.backends.plan import Cut, cuts_of
from pixmill.codegen.targets import Machine
from pixmill.engine.conversion import BoundConversion
from pixmill.model.spec import Spec, stated_tags

_TEMPLATE = """\
/* Written by `pixmill export` for {machine}. */

#ifndef {prefix}_H
#define {prefix}_H

#include <stddef.h>

{source}

{destination}

#define {prefix}_WORKSPACE_BYTES {workspace_bytes}

#ifdef __cplusplus
extern "C" {{
#endif

/* Converts one frame. Each array has an entry for each plane: its top row, and the bytes from one row to the next.
 *
 * A stride may be negative, and nothing needs aligning. The frames must not overlap. `workspace` is
 * {prefix}_WORKSPACE_BYTES of memory with any content, which no other call uses meanwhile. Nothing is checked.
 */
void {name}(
    const void *const src[], const ptrdiff_t src_strides[],
    void *const dst[], const ptrdiff_t dst_strides[],
    void *workspace);

#ifdef __cplusplus
}}
#endif

#endif
"""


def write_header(name: str, bound: BoundConversion, machine: Machine, workspace_bytes: int) -> str:
    """Return the text of the header that declares the function `name`."""
    prefix = name.upper()
    return _TEMPLATE.format(
        name=name,
        prefix=prefix,
        machine=" ".join(filter(None, astuple(machine))),
        source="\n".join(_describe(bound.src, cuts_of(bound.plan.source, bound.numbers), f"{prefix}_SRC")),
        destination="\n".join(_describe(bound.dst, cuts_of(bound.plan.destination, bound.numbers), f"{prefix}_DST")),
        workspace_bytes=workspace_bytes,
    )


def _describe(spec: Spec, planes: Sequence[Cut], prefix: str) -> Iterator[str]:
    """Yield the lines that define one frame's size and the sizes of its planes."""
    tags = (f"{tag} {value}" for tag, value in stated_tags(spec).items() if value)
    yield f"/* {', '.join((spec.format, *tags))} */"
    yield f"#define {prefix}_WIDTH {spec.width}"
    yield f"#define {prefix}_HEIGHT {spec.height}"
    yield f"#define {prefix}_PLANES {len(planes)}"
    yield f"#define {prefix}_ROW_BYTES {_initializer(plane.row_bytes for plane in planes)}"
    yield f"#define {prefix}_ROWS {_initializer(plane.rows for plane in planes)}"


def _initializer(numbers: Iterable[int]) -> str:
    return f"{{{', '.join(map(str, numbers))}}}"
