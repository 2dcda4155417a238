"""The one way in which kernels are compiled.

Kernels are plain scalar loops over writable, contiguous float64 arrays. Anything fancier
multiplies the compile time, and a second array type compiles the kernel a second time.
"""

from collections.abc import Callable
from hashlib import blake2b
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and cache the result on disk where some folder is writable."""
    # numba names its cache file after the function, and checks only the date of that one's file.
    function.__qualname__ += "_" + _digest(cast(FunctionType, function))
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def _digest(function: FunctionType) -> str:
    """Sum up all that is compiled in: the kernel's file, and its module's kernels and constants."""
    digest = blake2b(Path(function.__code__.co_filename).read_bytes(), digest_size=6)
    for value in function.__globals__.values():
        if is_jitted(value):
            digest.update(value.py_func.__qualname__.encode())  # which ends in its own digest
        elif isinstance(value, int | float | np.ndarray):
            digest.update(np.asarray(value).tobytes())
    return digest.hexdigest()
