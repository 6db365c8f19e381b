"""The generated code of a conversion, for any processor."""

from pixmill.backends.llvm.program.compiler import compiler_for


def kernel_texts(graph, geometry, target):
    """The IR of each kernel, once."""
    _, sources = compiler_for(target, False).kernels(graph, geometry)
    return list(dict.fromkeys(source.text for source in sources))
