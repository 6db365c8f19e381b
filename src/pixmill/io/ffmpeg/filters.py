"""The few FFmpeg filters that Pixmill uses, all of them for interlaced video."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

_DEPTHS = ("", "10le", "12le", "16le")
BWDIF_FORMATS = (
    *(f"{planes}p{depth}" for planes in ("yuv420", "yuv422", "yuv444", "gbr") for depth in _DEPTHS),
    *(f"{planes}p{depth}" for planes in ("yuva420", "yuva422", "yuva444", "gbra") for depth in ("", "16le")),
    *("yuv411p", "yuvj420p", "yuvj422p", "yuvj444p", "gray", "gray16le"),
)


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


def bwdif(pictures: Iterable[Any], *, is_bottom_first: bool) -> Iterator[Any]:
    """Deinterlace PyAV frames of one size and one of `BWDIF_FORMATS`. Each comes out once the next has gone in."""

    def results(picture: Any) -> Iterator[Any]:
        graph.vpush(picture)
        with suppress(BlockingIOError, EOFError):
            while True:
                yield graph.vpull()

    graph: Any = None
    options = f"mode=send_frame:deint=all:parity={'bff' if is_bottom_first else 'tff'}"
    for number, picture in enumerate(pictures):
        graph, picture.pts = graph or _graph(picture, ("bwdif", options)), number
        yield from results(picture)
    if graph:
        yield from results(None)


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
