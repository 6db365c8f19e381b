"""The few FFmpeg filters that Pixmill uses, all of them for interlaced video."""

from fractions import Fraction
from typing import Any


def _graph(picture: Any, *filters: tuple[str, str]) -> Any:
    """Build a chain of filters, each a name and its arguments, for PyAV frames like `picture`."""
    import av

    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add_buffer(width=picture.width, height=picture.height, format=picture.format, time_base=Fraction(1))
    graph.link_nodes(source, *(graph.add(*each) for each in filters), graph.add("buffersink")).configure()
    return graph


def marked_interlaced(picture: Any, *, is_bottom_first: bool) -> Any:
    """Return a PyAV frame with the same samples that is marked as interlaced. PyAV cannot set that mark itself."""
    graph = _graph(picture, ("setfield", "bff" if is_bottom_first else "tff"))
    graph.vpush(picture)
    return graph.vpull()


class FieldOrderProbe:
    """Tells which field of a PyAV frame comes first. PyAV does not show that, but a filter can select frames by it."""

    def __init__(self) -> None:
        self._graph: Any = None

    def is_bottom_first(self, picture: Any) -> bool:
        self._graph = self._graph or _graph(picture, ("select", "eq(interlace_type,BOTTOMFIRST)"))
        self._graph.vpush(picture)
        try:
            self._graph.vpull()
        except BlockingIOError:
            return False
        return True
