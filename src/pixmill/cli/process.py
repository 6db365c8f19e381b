"""Settings for a process that does nothing but run the command, and often ends within a second."""

import atexit
import gc
import os
import sys
import threading

_START_SECONDS = 1.0
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # parameters of glibc's `mallopt`
_MAX_FREE_BYTES, _MAX_HEAP_BLOCK = 16 << 20, 7 << 20  # a 1080p RGB frame fits in a block


def tune_process() -> None:
    """Spare the process work that only a long-lived program needs. Call this before NumPy is imported."""
    # The command multiplies no matrices, and OpenBLAS's threads would spin on the other cores while it starts.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The collector would scan every imported module: several times as they load, and again as the process ends.
    gc.disable()
    timer = threading.Timer(_START_SECONDS, gc.enable)
    timer.daemon = True
    timer.start()
    atexit.register(gc.freeze)
    if sys.platform == "linux":
        _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Stop glibc from returning each frame's temporaries to the system, whose pages the next frame would fault in."""
    import ctypes

    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_TRIM_THRESHOLD, _MAX_FREE_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _MAX_HEAP_BLOCK)
