"""How often `how_many` counts too many sources, and how often it finds a third.

Run it with the number of trials for each row, or without for 400.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from spadelab import Calibration, how_many
from support.inference_models import MODES, WaveBench

SEED = 701
HALF_RANGE = 0.6
SEVEN = ["HG00", "HG10", "HG20", "HG30", "HG00_2nd", "HG10_2nd", "HG20_2nd"]


def benches(seed):
    """Yield a name, the curves, and a function that gives the true response of source 0 or 1."""
    ideal = Calibration.ideal(modes=SEVEN, half_range=HALF_RANGE)
    yield "ideal, seven modes", ideal, ideal.response
    bench, x = WaveBench(seed), np.linspace(-HALF_RANGE, HALF_RANGE, 61)
    curves = Calibration.fit(MODES, [(x, bench.response(source, x)) for source in (0, 1)])
    yield "crosstalk, two different sources, five modes", curves, bench.response


def count(curves, signal, noise, rng):
    if noise == "counts":
        return how_many(curves, rng.poisson(1e8 * signal.clip(0)), likelihood="poisson", simulations=199)
    drift = 1e-5 * signal[:, None] * rng.normal(size=(len(signal), 2))
    y = signal + drift @ rng.normal(size=2) + rng.normal(0, 1e-5, (100, len(signal)))
    return how_many(curves, y, systematic=drift @ drift.T, simulations=199)


def scene(kind, rng):
    c, d, p = rng.uniform(-0.1, 0.1), rng.uniform(0.1, 0.4), rng.uniform(0.1, 0.5)
    return {
        "one": ([c], [1]),
        "two": ([c - d / 2, c + d / 2], [p, 1 - p]),
        "three, equal, 0.4 apart": ([c - 0.4, c, c + 0.4], [1 / 3] * 3),
        "two 0.2 apart, and 3% at 0.4 from their middle": ([c - 0.1, c + 0.1, c + 0.4], [0.485, 0.485, 0.03]),
    }[kind]


def rates(trials, seed):
    rng = np.random.default_rng(seed)
    for name, curves, response in benches(seed):
        for noise in ("fractions", "counts"):
            for kind in (
                "one",
                "two",
                "three, equal, 0.4 apart",
                "two 0.2 apart, and 3% at 0.4 from their middle",
            ):
                found = []
                for _ in range(trials if kind in ("one", "two") else trials // 4):
                    signal = sum(
                        p * response(rng.integers(2), x) for x, p in zip(*scene(kind, rng), strict=True)
                    )
                    found.append(count(curves, signal, noise, rng).sources)
                shares = ", ".join(f"{k}: {found.count(k) / len(found):.1%}" for k in (1, 2, 3, None))
                print(f"{name}; {noise}; {kind}; {len(found)} trials. {shares}", flush=True)


if __name__ == "__main__":
    rates(int(sys.argv[1]) if sys.argv[1:] else 400, SEED)
