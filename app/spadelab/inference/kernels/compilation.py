"""How the kernels are compiled. Importing this imports numba, so other modules do that on first use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from spadelab.inference.kernels.kernel_cache import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning in comparisons. math.isfinite does not: reordering folds its x − x.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = cache_for(function)  # What cache=True does, with a cache of our own.
    return cast(Function, compiled)


def kernel_part(function: Function) -> Function:
    """For what only kernels call. It is cached with them, and without a Python entry it compiles sooner."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
