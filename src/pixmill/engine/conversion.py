"""A conversion, which holds no size and no rectangle, and the same conversion once it is bound to them."""

from dataclasses import replace
from functools import cached_property, lru_cache, partial

from pixmill.backends.base import Executable
from pixmill.backends.choice import BACKENDS
from pixmill.backends.plan import DESTINATION, SOURCE, ExecutionPlan
from pixmill.engine.arrange import arrange
from pixmill.engine.placement import Placement
from pixmill.engine.requests import ConversionOptions
from pixmill.engine.views import View
from pixmill.errors import PixmillError
from pixmill.model.defaults import Description, complete_both, stand_in
from pixmill.model.planes import Memory, Planes
from pixmill.model.sizes import Size
from pixmill.model.spec import Equivalents, Spec, format_of, resized
from pixmill.plan.pixel_coding import PixelCoding
from pixmill.record import record


@record(eq=False)
class Conversion:
    """All that the conversions between two kinds of picture share, whatever their sizes and their placement."""

    src: Spec  # with every tag stated, but of no size in particular
    dst: Spec
    equivalents: Equivalents
    source: PixelCoding
    destination: PixelCoding
    options: ConversionOptions

    def views(self, source_size: Size, size: Size) -> tuple[View, View]:
        """Return the views of a whole source and of a whole result."""
        return View.of_frame(SOURCE, self.source, *source_size), View.of_frame(DESTINATION, self.destination, *size)

    def arrange(self, source: View, destination: View, placement: Placement) -> ExecutionPlan:
        """Break the work for one placement into steps."""
        options = self.options.resizing if placement.is_resized else self.options.at_own_size
        # Fields stay apart unless their rows are resized for a progressive result, which would then be combed.
        by_fields = self.src.interlaced and (
            self.dst.interlaced or placement.shown[1].is_whole(len(placement.area[not placement.transposes]))
        )
        return arrange(source, destination, placement, self.options.pad, options, by_fields=bool(by_fields))


@lru_cache(maxsize=128)
def conversion_between(
    source: Description,
    destination: Description,
    options: ConversionOptions,
    transposes: bool,
    own_format: str | None = None,
) -> Conversion:
    """Fill in the tags that the two sides leave out.

    With an `own_format`, the destination inherits as from a source in that format: the RGB that `read` would give of a
    JPEG whose YCbCr planes are converted.
    """
    src, dst = stand_in(source), stand_in(destination)
    if not format_of(dst).is_writable:
        raise PixmillError(f"{dst.format} can be read, but not written")
    if own_format:
        _, dst, _ = complete_both(Spec(own_format, src.width, 1, transfer=src.transfer, primaries=src.primaries), dst)
    if transposes and src.interlaced and dst.interlaced is None:
        dst = replace(dst, interlaced=False)  # its fields have become columns
    src, dst, equivalents = complete_both(src, dst)
    return Conversion(src, dst, equivalents, _coding(src), _coding(dst), options)


_coding = lru_cache(maxsize=128)(PixelCoding.of)  # one object for equal codings finds their graphs without comparing


class BoundConversion:
    """A conversion for one size of source and one placement, ready to run."""

    def __init__(self, conversion: Conversion, source_size: Size, placement: Placement) -> None:
        self.conversion, self.placement, self._source_size = conversion, placement, source_size
        self.dst, options = resized(conversion.dst, *placement.size), conversion.options
        self.plan = conversion.arrange(*conversion.views(source_size, placement.size), placement)
        self.executable: Executable = BACKENDS[options.backend]()(self.plan, options.settings)

    @cached_property
    def src(self) -> Spec:
        return resized(self.conversion.src, *self._source_size)

    def run(self, source: Memory, destination: Memory) -> None:
        """Convert one frame. The planes are those of `src` and `dst`, and the destination has been found writable."""
        if source.is_dense and destination.is_dense:
            self.executable.run(source, destination)
            return
        is_on_host = isinstance(source, Planes) and isinstance(destination, Planes)
        if not is_on_host and self.conversion.options.backend != "gpu":
            raise PixmillError('expected a pixmill.Frame, not DeviceFrame, which needs backend="gpu"')
        run = partial(self.executable.run, source.dense() if isinstance(source, Planes) else source)
        destination.fill(run) if isinstance(destination, Planes) else run(destination)


bind = lru_cache(maxsize=32)(BoundConversion)  # the frames of a video all have one size
