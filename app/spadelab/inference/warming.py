"""Readies the kernels before the first estimate. `python -m spadelab.inference.warming` compiles them."""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from spadelab.inference.fit.any_sources import estimate_scene
from spadelab.inference.fit.estimator import estimate
from spadelab.inference.parallel import usable_cores
from spadelab.inference.responses.curves import Curves


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, so that the first scene does not wait."""
    for sources in (2, 1):
        _try_kernel(sources)


def _try_kernel(sources: int) -> None:
    curves = Curves.ideal()
    y, covariance = curves.predict(0.2, 0.0, 0.3), 1e-10 * np.eye(len(curves.modes))
    if sources == 2:
        estimate(curves, y, covariance=covariance)
    else:
        estimate_scene(curves, y, sources, covariance=covariance)


if __name__ == "__main__":
    print(
        "Compiling the estimator for this computer. That takes some 10 to 30 s.", file=sys.stderr, flush=True
    )
    # numba compiles one function at a time in a process. The kernels would only repeat the line above.
    with ProcessPoolExecutor(
        min(usable_cores(), 2), get_context("spawn"), logging.disable, (logging.WARNING,)
    ) as pool:
        list(pool.map(_try_kernel, (2, 1)))
