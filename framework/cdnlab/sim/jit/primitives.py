"""What only machine code can do. `instructions.py` gives the compiler its version of each."""

from typing import Any

from numpy.typing import NDArray

# What a Python method's result is to be, in the numbers that compiled code passes.
IGNORED, NONE, INDEX, TRUTH = range(4)

BAD_RESULT = -(2**63)
"""What a call gives if a Python method returned the wrong kind of thing."""


def call_native(code: int, arguments: int, index: int) -> int:
    """Call a linked entry by its address, and pass on any exception."""
    raise NotImplementedError


def call_python(method: int, index: int, returns: int) -> int:
    """Call the Python callable at an address, with the index unless that is negative."""
    raise NotImplementedError


def pass_on(status: int, exception: int) -> bool:
    """Fail as a call did. Not being a whole number, the result makes Numba wrap this and raise."""
    raise NotImplementedError


def prefetch(array: "NDArray[Any] | memoryview[int]", position: int) -> None:
    """Start loading an array's element, counted as in `array.flat`. Any position is safe."""
    raise NotImplementedError


def prefetch_at(address: int) -> None:
    """Start loading from an address. Any address is safe."""
    raise NotImplementedError


def int32_at(address: int) -> int:
    """Read from an address, which must lie in a live array."""
    raise NotImplementedError
