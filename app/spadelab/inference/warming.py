"""Prepares the kernels before the first estimate. `python -m spadelab.inference.warming` compiles them."""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from spadelab.inference.fit.any_model import estimate
from spadelab.inference.fit.any_sources import estimate_scene
from spadelab.inference.parallel import usable_cores
from spadelab.inference.responses.curves import Curves

_KERNELS = ("search", "descend_mixture", "descend")


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, so that the first scene does not wait."""
    for name in _KERNELS:
        _run_kernel(name)


def _run_kernel(name: str) -> None:
    curves = Curves.ideal()
    y, covariance = curves.predict(0.2, 0.0, 0.3), 1e-10 * np.eye(len(curves.modes))
    if name == "search":
        estimate(curves, y, covariance=covariance)
    elif name == "descend_mixture":
        estimate_scene(curves, y, 1, covariance=covariance)
    else:
        from spadelab.inference.kernels.descent import descend  # numba is slow to import.

        descend(curves.packed[0], y[None], np.zeros(1, np.int64), np.zeros((1, 4)), -1.0, 0.0)


if __name__ == "__main__":
    print(
        "Compiling the estimator for this computer. That takes some 10 to 30 s.", file=sys.stderr, flush=True
    )
    # numba compiles one function at a time in a process. Logging is off, as it would repeat the line above.
    with ProcessPoolExecutor(
        min(usable_cores(), 2), get_context("spawn"), logging.disable, (logging.WARNING,)
    ) as pool:
        list(pool.map(_run_kernel, _KERNELS))
