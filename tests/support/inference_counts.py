"""Counts of random scenes, and their least deviance by a search that shares nothing with the kernel."""

import numpy as np

from spadelab.inference.fit.any_sources import estimate_scene
from spadelab.inference.fit.minimise import minimise
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.likelihoods import Poisson
from spadelab.inference.responses.mixture import Mixture
from support.inference_models import WaveBench

EIGHT_MODES = [f"HG{order}0{suffix}" for suffix in ("", "_2nd") for order in range(4)]


def curves_for(sources, rng):
    if sources == 3:
        return Curves.ideal(modes=EIGHT_MODES, half_range=0.8)
    if rng.random() < 0.5:
        return Curves.ideal(half_range=rng.choice([0.3, 1.0]))
    return WaveBench(rng.integers(1000), identical=sources == 1 or rng.random() < 0.3).curves()


def counts_excess(sources, seed, bins=10, checked=3, starts=40):
    """How far above the reference the first bins end. The scene stays or leaps, with 30 to 1e11 photons."""
    rng = np.random.default_rng([sources, seed])
    curves, photons, background = (
        curves_for(sources, rng),
        10 ** rng.uniform(1.5, 11),
        rng.choice([0, 0.2, 20]),
    )
    places = rng.uniform(*curves.sources[0].range, (sources, rng.choice([1, bins]))) * rng.choice([1, 1, 0.1])
    signal = sum(w * curves.response(k % 2, places[k]) for k, w in enumerate(rng.dirichlet([2] * sources)))
    known = rng.random() < 0.5
    flicker = np.ones((bins, 1)) if known else 10 ** rng.uniform(-0.5, 0.5, (bins, 1))
    counts = rng.poisson(photons * flicker * signal.clip(0) + background)
    found = estimate_scene(
        curves, counts, sources, "poisson", photons=photons if known else None, background=background
    )

    mixture = Mixture(curves, (0,) * sources if curves.identical else (0, 1), not known)
    noise = Poisson.checked(curves, counts, photons if known else None, background)

    def objective(theta, rows):
        loss, residual, jacobian = noise.compare(counts[rows], *mixture.signal(theta))
        return loss, np.einsum("nmk,nm->nk", jacobian, residual), jacobian.mT @ jacobian

    lower, upper = mixture.box
    anywhere = rng.uniform(lower, np.minimum(upper, 2), (checked, starts, len(lower)))
    return found.loss[:checked] - minimise(objective, anywhere, lower, upper)[1][:, 0]
