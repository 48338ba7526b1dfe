"""How far apart two sources could be and still fit data that one source fits."""

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.responses.likelihoods import Likelihood
from spadelab.inference.responses.mixture import Mixture

# The separations first tried, as shares of the widest. The limit may lie anywhere over many decades.
_SIDE = np.union1d(np.geomspace(1e-6, 1, 19), np.linspace(0, 1, 17)[1:])
_SUBDIVISION = np.arange(1, 8) / 8
_REFINEMENTS = 3
_STEPS = 5


def widest_pair(
    pair: Mixture, noise: Likelihood, data: Floats, position: float, share: float, limit: float
) -> float:
    """Return the largest |d|, in w0, at which `pair` fits `data` with a loss up to `limit`, or 0 if none
    does.

    The first source has the `share` of the light. `position` is that of the best single source.
    """
    lower, upper = pair.box
    d = np.concatenate([(lower[1] - upper[0]) * _SIDE[::-1], (upper[1] - lower[0]) * _SIDE])
    loss = _profile(pair, noise, data, position, share, d)
    for _ in range(_REFINEMENTS):
        # Look closer where the limit is crossed, and in each dip, which may hide a narrow way through.
        fits = loss <= limit
        dips = np.flatnonzero((loss[1:-1] < loss[:-2]) & (loss[1:-1] <= loss[2:]) & ~fits[1:-1])
        gaps = np.unique(np.concatenate([np.flatnonzero(fits[1:] != fits[:-1]), dips, dips + 1]))
        if not len(gaps):
            break
        finer = (d[gaps, None] + np.diff(d)[gaps, None] * _SUBDIVISION).ravel()
        d, order = np.unique(np.concatenate([d, finer]), return_index=True)
        loss = np.concatenate([loss, _profile(pair, noise, data, position, share, finer)])[order]
    return float(np.abs(d[loss <= limit]).max(initial=0.0))


def _profile(
    pair: Mixture, noise: Likelihood, data: Floats, position: float, share: float, d: Floats
) -> Floats:
    """Return the least loss at each separation, by Gauss-Newton on the pair's position and brightness."""
    lower, upper = pair.box
    # The single source stands for the centre of the light, or for either of the two.
    first = (position - np.outer([1 - share, 0, 1], d)).ravel()
    apart = np.tile(d, 3)
    low, high = np.maximum(lower[0], lower[1] - apart), np.minimum(upper[0], upper[1] - apart)
    theta, least = np.ones((len(first), len(lower))), np.full(len(first), np.inf)
    theta[:, 2] = share
    for _ in range(_STEPS):
        theta[:, 0] = np.clip(first, low, high)
        theta[:, 1] = theta[:, 0] + apart
        signal, jacobian = pair.signal(theta)
        free = np.concatenate([jacobian[..., :1] + jacobian[..., 1:2], jacobian[..., 3:]], axis=-1)
        loss, residual, free = noise.compare(data, signal, free)
        least = np.minimum(least, loss)
        fisher = free.mT @ free * (1 + 1e-9 * np.eye(free.shape[2])) + 1e-100 * np.eye(free.shape[2])
        step = np.linalg.solve(fisher, free.mT @ residual[..., None])[..., 0]
        first = theta[:, 0] + step[:, 0]
        theta[:, 3:] = np.maximum(theta[:, 3:] + step[:, 1:], theta[:, 3:] / 2)
    return np.asarray(least.reshape(3, -1).min(axis=0))
