"""How per-sample loops are compiled, and the array types that they take."""

import contextlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complex128]
Marks = NDArray[np.uint8]
Integers = NDArray[np.int64]
Records = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# NaN marks lost samples, so the fast-math flags that assume finite values stay off.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


class Cache:
    """What became of compiled code that could not be kept in Numba's usual places."""

    spare_folder: Path | None = None
    is_kept = True


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk where a cache can be written."""
    return _compile(function)


def leaf(function: _Function) -> _Function:
    """A kernel that allocates nothing. It skips reference counting, which costs more than its sums."""
    return _compile(function, _nrt=False)


def inner(function: _Function) -> _Function:
    """A leaf that only compiled code calls. It compiles faster as a part of its callers, with no cache of its own."""
    return cast(_Function, register_jitable(fastmath=_FAST_MATH, error_model="numpy", _nrt=False)(function))


def exact(function: _Function) -> _Function:
    """A kernel whose arithmetic stays as written, for results that must not depend on a loop's length."""
    return _compile(function, fastmath=False)


def _compile(function: _Function, **options: Any) -> _Function:
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"} | options
    with contextlib.suppress(RuntimeError):
        return cast(_Function, _loading_quickly(numba.njit(cache=True, **options)(function)))
    # Numba can write neither beside the code nor in the user's home.
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(_spare_folder())
        compiled = numba.njit(cache=True, **options)(function)
        Cache.spare_folder = Path(numba.config.CACHE_DIR)
    except (RuntimeError, OSError):
        compiled, Cache.is_kept = numba.njit(**options)(function), False
    finally:
        numba.config.CACHE_DIR = usual
    return cast(_Function, compiled)


def _loading_quickly(compiled: Any) -> Any:
    """Before it loads cached code, Numba prepares its whole compiler, which takes most of a second.

    The code needs only the allocator. These names are Numba's own, so where they are missing, it goes the usual way.
    """
    with contextlib.suppress(AttributeError, ImportError):
        from numba.core.runtime import rtsys

        load, usual_load, start_allocator = (
            compiled._cache._load_overload,
            compiled._cache.load_overload,
            rtsys.initialize,
        )

        def load_overload(signature: object, context: object) -> object:
            with contextlib.suppress(Exception):
                start_allocator(context)
                if found := load(signature, context):
                    return found
            return usual_load(signature, context)

        compiled._cache.load_overload = load_overload
    return compiled


def _spare_folder() -> Path:
    """A cache is code, so nobody else may be able to write it. On Windows the temporary folder is the user's own."""
    user = os.getuid() if sys.platform != "win32" else None
    folder = Path(tempfile.gettempdir()) / f"desktop-pmu-cache-{'own' if user is None else user}"
    folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or (user is not None and (found.st_uid != user or found.st_mode & 0o077)):
        raise PermissionError(folder)
    return folder


@inner
def dot(left: Floats, right: Floats) -> float:
    """For vectors so short that a BLAS call would cost more than the sum."""
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@inner
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner
def is_finite(value: float) -> bool:
    """For compiled code. `math.isfinite` subtracts a value from itself, which fast math takes for zero."""
    return abs(value) < np.inf


@inner
def fade(value: float, none_at: float, full_at: float) -> float:
    """From 0 to 1 between two values, so that a decision puts no jump into the output. NaN gives 0."""
    share = (value - none_at) / (full_at - none_at)
    return min(share, 1.0) if share > 0 else 0.0


@inner
def quantile(values: Floats, share: float) -> float:
    """Of a few values. It compiles and runs much faster than NumPy's."""
    for candidate in values:
        below, equal = 0, 0
        for value in values:
            below += value < candidate
            equal += value == candidate
        if below <= int(len(values) * share) < below + equal:
            return candidate
    return np.nan
