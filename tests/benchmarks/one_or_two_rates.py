"""How often `one_or_two` calls a single source two, and the smallest separation that it finds."""

import sys
from pathlib import Path

import numpy as np
from scipy.special import erf

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from spadelab.inference.detection.one_or_two import one_or_two
from spadelab.inference.responses.curves import Curves
from support.inference_models import WaveBench

TRIALS = 2000
POWER_TRIALS = 200
LIMIT_TRIALS = 1000
BISECTIONS = 9
CENTROID = 0.05
HALF_RANGE = 0.6
FRACTIONS = {
    "known covariance, 1 bin": {"bins": 1, "known": True},
    "known covariance, 100 bins": {"bins": 100, "known": True},
    "measured covariance, 10 bins": {"bins": 10},
    "measured covariance, 1,000 bins": {"bins": 1000},
    "measured covariance, 100 bins, a declared systematic error": {"bins": 100, "error": 3e-4},
}
COUNTS = {
    "100 photons in 1 bin, their number known": {"bins": 1, "photons": 100, "known": True},
    "1,000 photons in each of 10 bins": {"bins": 10, "photons": 1e3},
    "1e6 photons in each of 1,000 bins": {"bins": 1000, "photons": 1e6},
    "1e8 photons in each of 100 bins, a declared systematic error": {
        "bins": 100,
        "photons": 1e8,
        "error": 3e-4,
    },
}


def single_source(bench, curves, bins, photons=None, known=False, error=0.0):
    """Either source alone, anywhere. The light is the bench's own, and not the fitted curves'."""
    rng = bench.rng
    scene = (0, rng.uniform(-0.29, 0.29), rng.integers(2))
    signal = bench.mean(*scene)
    drift = error * signal[:, None] * rng.normal(size=(5, 2))
    signal, systematic = signal + drift @ rng.normal(size=2), drift @ drift.T
    if photons is None:
        covariance = bench.covariance(*scene)
        y = rng.multivariate_normal(signal, covariance, bins, method="cholesky")
        return one_or_two(curves, y, covariance if known else None, systematic=systematic)
    y = rng.poisson(photons * signal + 0.2, (bins, 5))
    given = photons if known else None
    return one_or_two(curves, y, likelihood="poisson", photons=given, background=0.2, systematic=systematic)


def false_alarms():
    for kind, rows in (("fractions", FRACTIONS), ("counts", COUNTS)):
        for number, (name, settings) in enumerate(rows.items()):
            benches = [WaveBench((len(kind), number, k), identical=k % 2 == 1) for k in range(10)]
            pairs = [(bench, bench.curves()) for bench in benches]
            found = [single_source(*pairs[trial % len(pairs)], **settings) for trial in range(TRIALS)]
            p_values = np.array([each.p_value for each in found])
            print(
                f"{kind}, {name}: {np.mean(p_values <= 0.05):.2%} at the 5% level, "
                f"{np.mean(p_values <= 0.01):.2%} at 1%; {sum(bool(each.flags) for each in found)} flagged",
                flush=True,
            )


def camera():
    """24 noiseless pixels of 0.15 w0, the outer two of which take all the light beyond."""
    x, edges = np.linspace(-HALF_RANGE, HALF_RANGE, 61), np.r_[-np.inf, np.linspace(-1.65, 1.65, 23), np.inf]
    fractions = np.diff(erf(2**0.5 * (edges - x[:, None])), axis=1) / 2
    return Curves.fit([f"pixel{k}" for k in range(24)], [(x, fractions)])


def smallest_found(curves, centroid, photons):
    """Nine times in ten, for two equal sources. The photon number is fitted."""
    low, high = 1e-4, 1.0
    for _ in range(BISECTIONS):
        d, rng = (low * high) ** 0.5, np.random.default_rng(0)
        signal = curves.predict(d, centroid, 0.5).clip(0)
        counts = rng.poisson(photons * signal, (POWER_TRIALS, len(signal)))
        misses = 0
        for row in counts:
            misses += not one_or_two(curves, row, likelihood="poisson", simulations=199).two
            if misses > POWER_TRIALS // 10:
                break
        low, high = (d, high) if misses > POWER_TRIALS // 10 else (low, d)
    return (low * high) ** 0.5


def separations():
    bench, x = WaveBench(0, identical=True), np.linspace(-HALF_RANGE, HALF_RANGE, 61)
    ideal = Curves.ideal(half_range=HALF_RANGE)
    instruments = {
        "ideal bench, on its axis": (ideal, 0.0),
        "ideal bench": (ideal, CENTROID),
        "with crosstalk": (Curves.fit(ideal.modes, [(x, bench.response(0, x))]), CENTROID),
        "direct imaging": (camera(), CENTROID),
    }
    for photons in (1e4, 1e6, 1e8):
        found = (f"{name} {smallest_found(*each, photons):.2g}" for name, each in instruments.items())
        print(f"{photons:.0e} photons, in w0: {'; '.join(found)}", flush=True)


def upper_limits():
    """Pairs that are barely found. The limit fails if one passes for a single source and exceeds it."""
    bench = WaveBench(0, identical=True)
    curves, limits = bench.curves(), []
    for _ in range(LIMIT_TRIALS):
        d, c, p = bench.rng.uniform(0, 0.012), bench.rng.uniform(-0.2, 0.2), bench.rng.choice([0.1, 0.5])
        limits.append((d, one_or_two(curves, bench.samples(d, c, p), simulations=199).hidden_separation(p)))
    hidden = [d > limit for d, limit in limits if limit is not None]
    print(f"Of {LIMIT_TRIALS} pairs, {len(hidden)} passed for one source; {sum(hidden)} lay beyond the limit")


if __name__ == "__main__":
    for part in (false_alarms, separations, upper_limits):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
