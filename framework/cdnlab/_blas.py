"""Loads NumPy so that OpenBLAS's idle threads soon sleep.

By default each spins for about 0.1 s after it starts, on every core. The wait is read once, as the
library loads, so the environment is put back and no other program sees it.
"""

import importlib
import os

_SPIN, _LOG2_CYCLES = "OPENBLAS_THREAD_TIMEOUT", "20"

if _SPIN not in os.environ:
    os.environ[_SPIN] = _LOG2_CYCLES
    try:
        importlib.import_module("numpy")
    finally:
        del os.environ[_SPIN]
