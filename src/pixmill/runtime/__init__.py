"""Runs generated code: the JIT compiler, its cache on disk, the thread pool and the wavefront scheduler."""
