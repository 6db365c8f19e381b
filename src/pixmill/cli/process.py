"""Settings for a process that does nothing but run the command, and often ends within a second."""

import atexit
import gc
import os
import threading

_START_SECONDS = 1.0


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
