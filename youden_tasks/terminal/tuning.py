"""Settings of the whole process, which a command may choose and a library may not."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

# The numbers of glibc's M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX, with their values.
_KEEP_MEMORY = {-1: 2**27, -3: 2**25, -8: 1}


def tune_process() -> None:
    # The workers fill the cores; numpy's own threads would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects, and hardly any garbage.
    gc.set_threshold(1_000_000)
    # glibc would hand each large temporary array back to the system, and fault it in again.
    if sys.platform == "linux":
        with suppress(AttributeError):
            for option, value in _KEEP_MEMORY.items():
                ctypes.CDLL(None).mallopt(option, value)
