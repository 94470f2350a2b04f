"""How per-sample loops are compiled, and the array types that they take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complex128]
Marks = NDArray[np.uint8]
Integers = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# NaN marks lost samples, so the fast-math flags that assume finite values stay off.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk where a cache can be written."""
    return _compile(function)


def leaf(function: _Function) -> _Function:
    """A kernel that allocates nothing. It skips reference counting, which costs more than its sums."""
    return _compile(function, _nrt=False)


def exact(function: _Function) -> _Function:
    """A kernel whose arithmetic stays as written, for results that must not depend on a loop's length."""
    return _compile(function, fastmath=False)


def _compile(function: _Function, **options: Any) -> _Function:
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"} | options
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**options)(function))


@leaf
def dot(left: Floats, right: Floats) -> float:
    """For vectors so short that a BLAS call would cost more than the sum."""
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@kernel
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
