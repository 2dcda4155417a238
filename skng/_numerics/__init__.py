"""Array algorithms that know nothing of families, models or pandas."""

from collections.abc import Callable
from hashlib import blake2b
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias, TypeVar, cast
from weakref import WeakSet

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: A number, or an array that broadcasts with time on its last axis.
Numeric: TypeAlias = Any


# ---- The one way in which kernels are compiled
#
# Kernels are plain scalar loops over writable, contiguous float64 arrays. Anything fancier
# multiplies the compile time, and a second array type compiles the kernel a second time.

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_SIGNED: WeakSet[FunctionType] = WeakSet()


def kernel(function: Function) -> Function:
    """Compile on first use, and cache the result on disk where some folder is writable."""
    _sign(cast(FunctionType, function))
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **_OPTIONS)(function)


def inner(function: Function) -> Function:
    """Compile a part of other kernels. It needs no entry from Python, and so compiles sooner."""
    _sign(cast(FunctionType, function))
    return register_jitable(**_OPTIONS)(function)


def _sign(function: FunctionType) -> None:
    """End a kernel's name in a digest of its file, and of its module's kernels and constants.

    numba names its cache file after the function, and checks only the date of that one's file.
    """
    digest = blake2b(Path(function.__code__.co_filename).read_bytes(), digest_size=6)
    for value in function.__globals__.values():
        value = value.py_func if is_jitted(value) else value
        if isinstance(value, FunctionType) and value in _SIGNED:
            digest.update(value.__qualname__.encode())
        elif isinstance(value, int | float | np.ndarray):
            digest.update(np.asarray(value).tobytes())
    function.__qualname__ += "_" + digest.hexdigest()
    _SIGNED.add(function)
