"""Makes importing cdnlab quick. Whatever it changes in the process, it puts back."""

import gc
import importlib
import os

OBJECTS_BETWEEN_COLLECTIONS = 200_000
"""Imports leave many objects and little garbage, so searching them is a waste."""
_SPIN, _LOG2_CYCLES = "OPENBLAS_THREAD_TIMEOUT", "20"

_thresholds = gc.get_threshold()
gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)

# By default each of OpenBLAS's idle threads spins for about 0.1 s after it starts, on every core.
# The wait is read once, as the library loads, so no other program need see it.
if _SPIN not in os.environ:
    os.environ[_SPIN] = _LOG2_CYCLES
    try:
        importlib.import_module("numpy")
    finally:
        del os.environ[_SPIN]


def end() -> None:
    if not gc.get_freeze_count():
        # This moves the imports' objects to the oldest generation, without a search.
        gc.freeze()
        gc.unfreeze()
    gc.set_threshold(*_thresholds)
