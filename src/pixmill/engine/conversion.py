"""A conversion, which holds no size and no rectangle, and the same conversion once it is bound to them."""

from dataclasses import replace
from functools import cached_property, lru_cache, partial

from pixmill.backends.base import Executable
from pixmill.backends.choice import BACKENDS
from pixmill.backends.plan import ExecutionPlan, Numbers
from pixmill.engine.arrange import arrange
from pixmill.engine.cases import HEIGHT, SOURCE_HEIGHT, SOURCE_WIDTH, WIDTH, Case, CaseFinder, CaseKey
from pixmill.engine.requests import ConversionOptions
from pixmill.engine.tiles import TileKey, Tiler
from pixmill.errors import PixmillError
from pixmill.model.defaults import Description, complete_both, stand_in
from pixmill.model.matrices import Matrix, is_affine
from pixmill.model.options import Projection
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
    cases: CaseFinder

    def plan(self, numbers: Numbers, warp: Matrix | None = None) -> tuple[ExecutionPlan, Numbers]:
        """Return the plan for the numbers and the warp of a placement, and all the numbers that it is bound to."""
        if warp is None:
            case, numbers = self.cases.find(numbers)
            return _plan(self, case), numbers
        tiler = _tiler(self, numbers)
        tiles, numbers = tiler.find(warp)
        return _warp_plan(self, tiler.case, tiles, is_affine(warp)), numbers


@lru_cache(maxsize=1024)
def _plan(conversion: Conversion, key: CaseKey) -> ExecutionPlan:
    case, options, transposes = Case.of(key), conversion.options, conversion.cases.transposes
    pixels = options.at_own_size if case.x.is_whole and case.y.is_whole else options.resizing
    return arrange(conversion.source, conversion.destination, case, options.pad, pixels, transposes=transposes)


@lru_cache(maxsize=32)
def _tiler(conversion: Conversion, numbers: Numbers) -> Tiler:
    return Tiler(conversion.source, conversion.destination, conversion.options, conversion.cases, numbers)


@lru_cache(maxsize=128)
def _warp_plan(conversion: Conversion, key: CaseKey, tiles: tuple[TileKey, ...], affine: bool) -> ExecutionPlan:
    options = replace(conversion.options.resizing, warp=Projection.AFFINE if affine else Projection.PERSPECTIVE)
    source, destination, pad = conversion.source, conversion.destination, conversion.options.pad
    return arrange(source, destination, Case.of(key), pad, options, tiles, transposes=False)


@lru_cache(maxsize=128)
def conversion_between(
    source: Description,
    destination: Description,
    options: ConversionOptions,
    transposes: bool,
    own_format: str | None = None,
    is_warped: bool = False,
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
    if (transposes or is_warped) and src.interlaced and dst.interlaced is None:
        dst = replace(dst, interlaced=False)  # its fields are no longer rows
    src, dst, equivalents = complete_both(src, dst)
    cases = CaseFinder(format_of(src), format_of(dst), transposes, bool(src.interlaced), bool(dst.interlaced))
    return Conversion(src, dst, equivalents, PixelCoding.of(src), PixelCoding.of(dst), options, cases)


@lru_cache(maxsize=128)
def result_spec(conversion: Conversion, size: Size) -> Spec:
    """Return the spec of a result. It is cached, so that a frame which is filled again is checked by identity."""
    return resized(conversion.dst, *size)


class BoundConversion:
    """A conversion with the numbers of one placement, ready to run."""

    def __init__(self, conversion: Conversion, numbers: Numbers, warp: Matrix | None = None) -> None:
        self.conversion, options = conversion, conversion.options
        self.plan, self.numbers = conversion.plan(numbers, warp)
        self.executable: Executable = BACKENDS[options.backend]().bind(self.plan, self.numbers, options.settings)

    @cached_property
    def src(self) -> Spec:
        return resized(self.conversion.src, self.numbers[SOURCE_WIDTH], self.numbers[SOURCE_HEIGHT])

    @property
    def dst(self) -> Spec:
        return result_spec(self.conversion, (self.numbers[WIDTH], self.numbers[HEIGHT]))

    def run(self, source: Memory, destination: Memory) -> None:
        """Convert one frame. The planes are those of `src` and `dst`, and the destination has been found writable."""
        if source.is_dense and destination.is_dense:
            self.executable.run(source, destination)
            return
        is_on_host = isinstance(source, Planes) and isinstance(destination, Planes)
        if not is_on_host and self.conversion.options.backend != "gpu":
            raise PixmillError('expected a pixmill.Frame, not DeviceFrame, which needs backend="gpu"')
        run = partial(self.executable.run, source.dense() if isinstance(source, Planes) else source)
        if isinstance(destination, Planes):
            destination.fill(run)
        else:
            run(destination)


bind = lru_cache(maxsize=32)(BoundConversion)  # the frames of a video all have one size
