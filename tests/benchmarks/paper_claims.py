"""The figures of docs/paper.md: each of the paper's claims, measured on the twin.

python tests/benchmarks/paper_claims.py [--seeds 10] [--keep DIR]
"""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.constants import c as LIGHT_SPEED
from scipy.constants import h as PLANCK
from scipy.optimize import least_squares

sys.path.insert(0, str(Path(__file__).parents[1]))

from spadelab.analysis.presentation.bound_curves import PAPER_PHOTONS, shot_noise_bands
from spadelab.analysis.presentation.verdict import split_by_separation
from spadelab.analysis.results.groups import Group
from spadelab.analysis.run import fit_noise, open_run
from spadelab.analysis.scene.data import solve_scene
from spadelab.analysis.study import Study
from spadelab.inference.fit.any_model import estimate
from spadelab.inference.limits.bounds import direct_imaging_bound, quantum_bound, shot_noise_bound
from spadelab.inference.limits.ensemble import ensemble_band
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.validation import whitener
from support.twin_runs import record

PHOTONS_PER_WATT = 1e-4 * 1550e-9 / (PLANCK * LIGHT_SPEED)  # in one bin
LANDSCAPE_SCENE = np.array([28.3 / 320, -11.4 / 320, 0.09])


def distinguishable(study):
    two, one = (analysis.overall for analysis in study.measured)
    yield "bias d c p", two.bias
    yield "scatter d c p", two.sigma
    yield "bias over scatter, d", two.bias[0] / two.sigma[0]
    yield (
        "orders of magnitude below w0: bias d, scatter d, scatter c",
        -np.log10([two.bias[0], *two.sigma[:2]]),
    )
    yield "one over two demultiplexers: bias d c", (one.bias / two.bias)[:2]
    yield "one over two demultiplexers: scatter d c", (one.sigma / two.sigma)[:2]
    bounds = [[scene.crb[:2] for scene in group.scenes] for group in (one, two)]
    yield "one over two demultiplexers: median scene's bound d c", np.median(np.divide(*bounds), axis=0)
    mirrored = sum(abs(s.mean[0] / s.data.reference[0] + 1) < 0.25 for s in one.scenes)
    yield "wrong sign: two, one, one within 25% of -d", (two.wrong_sign, one.wrong_sign, mirrored)
    yield "flagged: two, one", (two.flagged, one.flagged)


def estimator(study):
    scenes, fresh = study.estimated, []
    yield (
        "median scatter over bound, own noise: d c",
        np.median([s.sigma / s.crb for s in scenes], axis=0)[:2],
    )
    for group in study.main.groups:
        for scene in group.scenes:
            others = fit_noise(Group(group.p, tuple(each for each in group.scenes if each is not scene)))
            found = estimate(scene.curves, scene.data.fractions, covariance=others(*scene.mean[:2]))
            fresh.append(np.std([found.d, found.c], axis=1, ddof=1) / found.crb[:2])
    yield "median scatter over bound, the other scenes' noise: d c", np.median(fresh, axis=0)
    regressed = study.run.analyse(noise_model=True, intervals=False).overall
    plain = study.main.overall
    yield (
        "log-det likelihood over plain: bias d, scatter d",
        (regressed.bias[0] / plain.bias[0], regressed.sigma[0] / plain.sigma[0]),
    )
    yield "dropped Fisher term over the kept one, d: largest", max(map(dropped_term, study.main.groups))
    missed = [np.mean([descent_misses(scene) for scene in each.scenes]) for each in study.measured]
    yield "one descent misses the global minimum: two, one", missed
    scene = min(scenes, key=lambda each: np.linalg.norm(each.data.reference - LANDSCAPE_SCENE))
    yield (
        "the landscape's scene, minimum from reference in um: d c",
        320 * np.abs(scene.bins[0] - scene.data.reference)[:2],
    )


def dropped_term(group):
    noise, ratios = fit_noise(group), []
    for scene in group.scenes:
        d, c, p = scene.mean
        inverse, slope = np.linalg.inv(noise(d, c)), scene.curves.jacobian(d, c, p)[:, 0]
        change = inverse @ (noise(d + 1e-5, c) - noise(d, c)) / 1e-5
        ratios.append(np.trace(change @ change) / 2 / (slope @ inverse @ slope))
    return max(ratios)


def descent_misses(scene):
    """For the first bin, from the middle of the search space."""
    curves, white = scene.curves, whitener(scene.curves, scene.covariance)
    y = scene.data.fractions[0, scene.data.columns(curves.modes)]
    limits = np.transpose([*(source.range for source in curves.sources), (0, 1)])

    def residual(theta):
        x1, x2, p = theta
        return white @ (y - curves.predict(x2 - x1, (x1 + x2) / 2, p))

    best = np.sum((white @ (y - curves.predict(*scene.bins[0]))) ** 2)
    return 2 * least_squares(residual, [0, 0, 0.5], bounds=limits).cost > best + 0.01


def bench(study):
    run, scenes = study.run, study.estimated
    photons = np.mean([scene.data.watts for scene in scenes]) * PHOTONS_PER_WATT
    yield "photons in a bin", photons
    yield "share of the light in the five modes", np.mean([s.data.fractions.sum(axis=1) for s in scenes])
    shot = [s.crb[0] / shot_noise_bound(*s.mean, photons, s.curves)[0] for s in scenes if not s.flags]
    yield "median bound over shot-noise bound, d", np.median(shot)
    first, second = (run.calibrations[-1].curves.response(n, np.linspace(-0.29, 0.29, 59)) for n in (0, 1))
    yield (
        "sources differ by, of each mode's peak",
        np.abs(first - second).max(axis=0) / np.maximum(first, second).max(axis=0),
    )
    later = Group(None, tuple(scene for scene in scenes if scene.data.calibration is not run.calibrations[0]))
    stale = Group(None, tuple(solve_scene(scene.data, run.calibrations[0].curves) for scene in later.scenes))
    yield "bias d without recalibrating, over with", stale.bias[0] / later.bias[0]


def identical(study):
    two, one = (analysis.overall for analysis in study.identical)
    yield "identical: bias d c", two.bias[:2]
    yield "identical: scatter d c", two.sigma[:2]
    yield "identical, one over two demultiplexers: bias d c", (one.bias / two.bias)[:2]
    close, apart = split_by_separation(study.identical[0].groups[1].scenes)
    yield "identical, p = 0.3, d < 0.1: bias d c p", close.bias
    yield "identical, p = 0.3, d < 0.1: scatter d c p", close.sigma
    yield "identical, p = 0.3, d > 0.1: scatter d c", apart.sigma[:2]
    for d in sorted({scene.data.nominal[0] for scene in apart.scenes}):
        at_d = Group(None, tuple(scene for scene in apart.scenes if scene.data.nominal[0] == d))
        yield f"identical, p = 0.3, d = {d:.2f}: scatter d c", at_d.sigma[:2]


def bounds(study):
    bands = shot_noise_bands(study.run.calibrations, study.mode_sets)
    yield from compared("twin, distinguishable", bands.distinguishable)
    yield from compared("twin, identical", bands.identical)
    yield from against_ideal("twin, identical", bands.identical[2], bands.quantum, bands.direct_imaging)


def compared(label, bands):
    one, two = bands[1], bands[2]
    yield f"{label}: mean bound, one over two, d c p", np.median(one.mean / two.mean, axis=0)
    yield (
        f"{label}: top over bottom of the band of d, one and two",
        [np.median(b.high[:, 0] / b.low[:, 0]) for b in (one, two)],
    )


def against_ideal(label, band, quantum, direct):
    yield f"{label}: least mean bound over quantum, d", (band.mean / quantum.mean)[:, 0].min()
    yield f"{label}: mean bound over direct imaging's, d c p", np.median(band.mean / direct.mean, axis=0)


def ideal():
    def band(bound, **options):
        return ensemble_band(partial(bound, photons=PAPER_PHOTONS, **options))

    quantum, bands = band(quantum_bound), {n: band(shot_noise_bound, demultiplexers=n) for n in (1, 2)}
    yield "quantum bound on d: least, greatest", (quantum.mean[:, 0].min(), quantum.mean[:, 0].max())
    yield from compared("ideal", bands)
    yield from against_ideal("ideal", bands[2], quantum, band(direct_imaging_bound))
    yield "ideal: share of the light in the five modes", Curves.ideal().predict(0.1, 0, 0.5).sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--keep", type=Path, help="keep the runs here, and reuse those that exist")
    options = parser.parse_args()
    for label, values in ideal():
        print(f"{label}: {', '.join(f'{value:.3g}' for value in np.atleast_1d(values))}")
    figures = {}
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(1, options.seeds + 1):
            path = (options.keep or Path(scratch)) / f"paper-{seed}"
            study = Study(open_run(path) if path.exists() else record("paper", path, seed=seed))
            for claims in (distinguishable, estimator, bench, identical, bounds):
                for label, values in claims(study):
                    figures.setdefault(label, []).append(np.atleast_1d(values))
    print(f"\nMedian (least to greatest) over seeds 1 to {options.seeds}")
    for label, values in figures.items():
        spans = np.quantile(values, [0.5, 0, 1], axis=0).T
        print(f"{label}: " + ", ".join("{:.3g} ({:.2g} to {:.2g})".format(*span) for span in spans))


if __name__ == "__main__":
    main()
