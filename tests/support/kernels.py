"""The generated code of a conversion, for any processor."""

from pixmill.backends.llvm.kernels.sources import kernel_sources
from pixmill.backends.llvm.kernels.windows import WindowChoice
from pixmill.backends.llvm.program.passes import traits_of


def kernel_texts(passes, geometry, target):
    """The IR of each kernel, once."""
    schedules = [each.schedule(geometry, traits_of(target, bitexact=False)) for each in passes]
    sources = kernel_sources(
        schedules, WindowChoice(target, bitexact=False).for_all(schedules, geometry), target, may_fuse=True
    )
    return list(dict.fromkeys(source.text for source in sources))
