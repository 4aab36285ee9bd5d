"""The service's memory, once it has started."""

import ctypes
import gc


def settle_memory() -> None:
    """Give back what starting took, and keep the rest out of every later collection.

    A full collection over numba's objects would take longer than a control step.
    """
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
