"""The decorators that compile the kernels. This module imports numba, so import it on first use only."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from spadelab.inference.kernels.kernel_cache import CachedKernel

Function = TypeVar("Function", bound=Callable[..., Any])

# With these fastmath flags, comparisons with NaN and infinity still work. math.isfinite does not, because
# reassociation reduces its x − x to 0.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a module-level function that Python calls. It is compiled on first use and cached on disk."""
    return cast(Function, CachedKernel(function, _OPTIONS))


def kernel_part(function: Function) -> Function:
    """Compile a function that only kernels call, or a copy of a `kernel` for them.

    It is cached as part of each kernel that calls it. Without an entry from Python it compiles sooner.
    """
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(inspect.unwrap(function)))
