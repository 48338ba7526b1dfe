"""Trials of `one_or_two` on a bright source with a companion."""

import numpy as np

from spadelab import one_or_two


def share_found(curves, d, p, trials, rng, *, position=0.0, source=0, **noise):
    """Return the share of trials that find a companion. The options are those of `detection_limit`."""
    signal = (1 - p) * curves.response(source, position) + p * curves.response(1 - source, position + d)
    shared = noise.get("systematic", np.zeros((len(signal),) * 2))
    signals = rng.multivariate_normal(signal, shared, trials, method="eigh")
    if "covariance" in noise:
        rows = signals + rng.multivariate_normal(0 * signal, noise["covariance"], trials, method="cholesky")
    else:
        rows = rng.poisson(noise["photons"] * signals.clip(0) + noise.get("background", 0))
        noise["likelihood"] = "poisson"
    return np.mean([one_or_two(curves, row, simulations=399, **noise).two for row in rows])
