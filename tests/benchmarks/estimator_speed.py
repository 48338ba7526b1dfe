"""Bins per second of each estimator, and the wait for the first estimate, for the spadelab on the path.

With --json the figures are one JSON object. It runs under the first release too. Rates are by the clock, from
each job's quickest run, and all but those of long records use one core.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import leastsq

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import spadelab
from spadelab.inference.fit.any_model import estimate
from spadelab.inference.fit.any_sources import estimate_scene
from spadelab.inference.responses.curves import Curves
from support.inference_counts import EIGHT_MODES
from support.inference_models import WaveBench

SCENES = list(itertools.product((0.05, 0.175, 0.3), (-0.07, 0.035), (0.1, 0.5)))
SECONDS_PER_FIGURE = 1.0
FIRST_ESTIMATE = """
import numpy, spadelab
ideal = spadelab.Calibration.ideal()
spadelab.estimate(ideal, ideal.predict(0.2, 0, 0.3), covariance=1e-10 * numpy.eye(5))
"""


def with_leastsq(curves, y, truth):
    """Written for speed: the polynomials are whitened once, and a call is two small products."""
    white = np.linalg.inv(np.linalg.cholesky(np.cov(y.T)))
    coefficients, ranges = curves.packed
    first, second = white @ coefficients
    middle, half = ranges.mean(axis=1), np.ptp(ranges, axis=1) / 2
    powers = np.arange(first.shape[1], dtype=float)
    first_slope, second_slope, lower = first[:, 1:] * powers[1:], second[:, 1:] * powers[1:], powers[:-1]

    def residual(t, target):
        return t[2] * (first @ t[0] ** powers) + (1 - t[2]) * (second @ t[1] ** powers) - target

    def jacobian(t, _):
        by_p = first @ t[0] ** powers - second @ t[1] ** powers
        return t[2] * (first_slope @ t[0] ** lower), (1 - t[2]) * (second_slope @ t[1] ** lower), by_p

    d, c, p = truth
    start = [*(np.array([c - d / 2, c + d / 2]) - middle) / half, p]
    return [leastsq(residual, start, (target,), jacobian, col_deriv=True)[0] for target in y @ white.T]


def rate(function, jobs):
    """From each job's quickest run: other programs can only slow one down."""
    function(jobs[0][0], jobs[0][1][:20], *jobs[0][2:])
    seconds, end = np.full(len(jobs), np.inf), time.perf_counter() + SECONDS_PER_FIGURE
    while time.perf_counter() < end:
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            function(*job)
            seconds[index] = min(seconds[index], time.perf_counter() - start)
    return round(sum(len(job[1]) for job in jobs) / seconds.sum())


def fractions():
    for name in ("distinguishable", "identical"):
        bench = WaveBench(0, identical=name == "identical")
        curves = bench.curves()
        for suffix, bins, scenes in (
            ("", 100, SCENES),
            ("_blocks", 2000, SCENES),
            ("_long", 100_000, SCENES[::5]),
        ):
            yield name + suffix, rate(estimate, [(curves, bench.samples(*scene, bins)) for scene in scenes])
        yield (
            f"{name}_leastsq",
            rate(with_leastsq, [(curves, bench.samples(*scene), scene) for scene in SCENES]),
        )


def counts():
    rng = np.random.default_rng(0)

    def jobs(curves, signal, photons, bins):
        """With the photon number given, and fitted."""
        y = rng.poisson(photons * signal + 0.2, (bins, len(signal)))
        return [(curves, y, photons), (curves, y, None)]

    def fit(sources, curves, y, photons):
        return estimate_scene(curves, y, sources, "poisson", photons=photons, background=0.2)

    x = np.linspace(-1.5, 1.5, 151)[:, None]
    two_modes = Curves.fit(["minus", "plus"], [(x[:, 0], (x + np.array([-1, 1])) ** 2 * np.exp(-(x**2)) / 2)])
    ideal, real, eight = (
        Curves.ideal(),
        WaveBench(0).curves(),
        Curves.ideal(modes=EIGHT_MODES, half_range=0.8),
    )
    one = jobs(two_modes, two_modes.response(0, 0.3), 63, 2000) + jobs(
        ideal, ideal.response(0, 0.1), 1e4, 2000
    )
    two = jobs(ideal, ideal.predict(0.2, 0.03, 0.3), 1e8, 1000) + jobs(
        real, real.predict(0.2, 0.03, 0.3), 1e6, 1000
    )
    three = jobs(eight, np.array([0.3, 0.45, 0.25]) @ eight.response(0, [-0.5, 0.05, 0.55]), 1e8, 500)
    for sources, (name, each) in enumerate({"one": one, "two": two, "three": three}.items(), start=1):
        yield f"counts_{name}", rate(partial(fit, sources), each)


def one_or_two():
    """A clear pair, for which every simulation is run."""
    if hasattr(spadelab, "one_or_two"):
        bench = WaveBench(0)
        yield (
            "one_or_two_ms",
            round(1e5 / rate(spadelab.one_or_two, [(bench.curves(), bench.samples(*SCENES[0]))]), 1),
        )


def first_estimate():
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first_estimate", "cached_estimate"):
            start = time.perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            done = subprocess.run(
                [sys.executable, "-c", FIRST_ESTIMATE], env=environment, capture_output=True, check=True
            )
            yield f"{name}_s", round(time.perf_counter() - start, 2)
            yield f"{name}_says_compiling", b"Compiling" in done.stderr


def main():
    warnings.filterwarnings("ignore", "Number of calls")  # leastsq gives up in some long valleys.
    figures = dict(itertools.chain(fractions(), counts(), one_or_two(), first_estimate()))
    print(json.dumps(figures, indent=None if "--json" in sys.argv else 2))


if __name__ == "__main__":
    main()
