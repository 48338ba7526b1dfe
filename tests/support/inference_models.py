"""Benches for the estimator's tests. The optics share no code with the project."""

import csv

import numpy as np
from numpy.polynomial import hermite
from scipy.linalg import expm
from scipy.special import factorial

from spadelab.inference.fit.intervals import intervals
from spadelab.inference.responses.curves import Curves

MODES = ("HG00", "HG10", "HG20", "HG30", "HG10_2nd")
GRID = np.linspace(-7, 7, 281)


def hermite_gauss(x, count=6):
    order = np.arange(count)
    norm = np.sqrt(2.0**order * factorial(order) * np.sqrt(np.pi / 2))
    return hermite.hermvander(np.sqrt(2) * x, count - 1) * np.exp(-(x**2))[..., None] / norm


class WaveBench:
    """Overlap integrals of aberrated beams with two sets of modes that have coherent crosstalk."""

    def __init__(self, seed, shift=0.3, crosstalk=0.03, mismatch=0.01, identical=False, noise=1.0):
        self.rng = rng = np.random.default_rng(seed)
        self.identical, self.noise = identical, noise
        self.beams = []
        for _ in range(1 if identical else 2):
            aberration = rng.normal(size=5) + 1j * rng.normal(size=5)
            aberration *= np.sqrt(mismatch / 2) / np.linalg.norm(aberration)
            self.beams.append(np.r_[np.sqrt(1 - mismatch / 2), aberration])
        outputs = []
        for origin, used in ((0.0, [0, 1, 2, 3]), (shift, [1])):
            coupling = rng.normal(size=(6, 6)) + 1j * rng.normal(size=(6, 6))
            unitary = expm(crosstalk * (coupling - coupling.conj().T) / 2)
            outputs.append((hermite_gauss(GRID - origin) @ unitary)[:, used])
        self.outputs = np.hstack(outputs) * (GRID[1] - GRID[0])

    def response(self, source, x):
        beam = hermite_gauss(GRID - np.asarray(x)[..., None]) @ self.beams[source % len(self.beams)]
        return np.abs(beam @ self.outputs) ** 2 / 2

    def series(self, noise=0.0, points=61):
        x = np.linspace(-0.3, 0.3, points)
        return [
            (x, self.response(source, x) + noise * self.rng.normal(size=(points, 5)))
            for source in range(len(self.beams))
        ]

    def curves(self, noise=0.0):
        return Curves.fit(MODES, self.series(noise))

    def mean(self, d, c, p):
        return p * self.response(0, c - d / 2) + (1 - p) * self.response(1, c + d / 2)

    def covariance(self, d, c, p):
        """Electronic noise in each channel, and in the total power that divides them all."""
        electronic = np.array([5e-5, 8e-6, 4e-6, 4e-6, 1.5e-5])
        common = 1e-4 * self.mean(d, c, p)
        return self.noise**2 * (np.diag(electronic**2) + np.outer(common, common))

    def samples(self, d, c, p, bins=100):
        return self.rng.multivariate_normal(
            self.mean(d, c, p), self.covariance(d, c, p), bins, method="cholesky"
        )

    def any_scene(self):
        x1, x2 = self.rng.uniform(-0.3, 0.3, 2)
        return x2 - x1, (x1 + x2) / 2, self.rng.uniform(0.05, 0.95)


OTHER_BENCHES = {
    "paper": {},
    "negative shift": {"shift": -0.3},
    "small shift": {"shift": 0.15},
    "large shift": {"shift": 0.6},
    "more crosstalk": {"crosstalk": 0.12},
    "99.9% visibility": {"mismatch": 0.001},
    "ten times the noise": {"noise": 10},
    "a tenth of the noise": {"noise": 0.1},
    "identical": {"identical": True},
    "identical, negative shift, more crosstalk": {"identical": True, "shift": -0.4, "crosstalk": 0.12},
}


def read_columns(path):
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def read_case(folder):
    """The curves, the samples by scene, and the answers by scene."""
    table, samples, answers = (
        read_columns(folder / f"{n}.csv") for n in ("calibration", "samples", "answers")
    )
    fractions = np.column_stack([table[mode] for mode in MODES])
    sources = [table["source"] == source for source in np.unique(table["source"])]
    y = np.column_stack([samples[mode] for mode in MODES])
    scenes = [samples["scene"] == scene for scene in np.unique(samples["scene"])]
    return (
        Curves.fit(MODES, [(table["x"][rows], fractions[rows]) for rows in sources]),
        [y[rows] for rows in scenes],
        [{name: column[rows] for name, column in answers.items()} for rows in scenes],
    )


def coverage(bench, modes, separations, scenes):
    """Over random scenes: whether each 95% interval holds the truth, and whether it is determined."""
    curves = bench.curves().select(MODES[:modes])
    held, determined = [], []
    for _ in range(scenes):
        truth = (
            bench.rng.uniform(*separations),
            bench.rng.uniform(-0.07, 0.07),
            bench.rng.choice([0.1, 0.3, 0.5]),
        )
        found = intervals(
            curves, bench.samples(*truth, 1)[0, :modes], bench.covariance(*truth)[:modes, :modes]
        )
        held.append([one.low <= value <= one.high for one, value in zip(found[:3], truth, strict=True)])
        determined.append([one.determined for one in found[:3]])
    return np.array(held), np.array(determined)
