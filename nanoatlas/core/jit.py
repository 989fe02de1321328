"""The one way in which loops are compiled: cached on disk, and free of the interpreter lock.

A first run pays for compiling, and whole-array expressions in a kernel cost seconds there, so kernels spell out loops.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

F = TypeVar("F", bound=Callable)


def kernel(function: F) -> F:
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline(function: F) -> F:
    """For a small step of a kernel, where a call would cost more than the step."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))
