"""The state-space model solved as one joint Gaussian. It shares no arithmetic with the Kalman filter."""

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.stats import multivariate_normal


def discretised(dynamics, size, elapsed_s):
    """F and Q of the stochastic differential equation, from Van Loan's matrix exponential."""
    drift, diffusion, first = np.zeros((size, size)), np.zeros((size, size)), len(dynamics.walk)
    diffusion[:first, :first] = dynamics.walk
    for stationary, time_s in zip(dynamics.rates, dynamics.correlation_times_s, strict=True):
        levels = np.arange(len(stationary))
        rates = first + levels
        drift[levels, rates], drift[rates, rates] = 1.0, -1 / time_s
        diffusion[np.ix_(rates, rates)] = 2 * stationary / time_s
        first += len(stationary)
    # The exponential loses precision over many correlation times, so a short step is doubled.
    doublings = 8
    whole = expm(np.block([[-drift, diffusion], [0 * drift, drift.T]]) * elapsed_s / 2**doublings)
    transition = whole[size:, size:].T
    noise = transition @ whole[:size, size:]
    for _ in range(doublings):
        transition, noise = transition @ transition, transition @ noise @ transition.T + noise
    return transition, noise


def square_root(covariance):
    """A matrix B with B·Bᵀ = covariance, which may be singular and may mix very different scales."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > 1e-13
    return scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])


class Batch:
    """Writes every state and every reading as a mean plus a matrix times independent unit normal inputs."""

    def __init__(self, start, updates, dynamics, sizes, pauses=None):
        """`pauses` maps an update's number to a time before it, counted from the update that precedes it."""
        self._dynamics, self._mean, self._root = dynamics, start.mean, square_root(start.covariance)
        self._steps, self.after, self.paused, readings = {}, [], {}, []
        for number, update in enumerate(updates):
            pause_s = (pauses or {}).get(number, 0.0)
            self._advance(pause_s)
            self.paused[number] = self._mean, self._root
            self._advance(update.elapsed_s - pause_s)
            if update.restart is not None:
                indices, variances = update.restart
                kept = ~np.isin(np.arange(len(self._mean)), indices)
                fresh = np.eye(len(kept))[:, indices] * np.sqrt(variances)
                self._mean, self._root = self._mean * kept, np.hstack([self._root * kept[:, None], fresh])
            for jump in update.jumps:
                self._root = np.hstack([self._root, np.pad(jump, [(0, len(self._mean) - len(jump)), (0, 0)])])
            self.after.append((self._mean, self._root))
            if not update.ignored:
                noise = update.noise + update.white @ np.diag(sizes[update.white_sources]) @ update.white.T
                readings.append(
                    (update.value - update.design @ self._mean, update.design @ self._root, noise)
                )
        residuals, roots, noises = zip(*readings, strict=True)
        self.residual, self._seen = (
            np.concatenate(residuals),
            np.vstack([self._padded(each) for each in roots]),
        )
        self.covariance = self._seen @ self._seen.T + block_diag(*noises)

    def given_the_readings(self, state):
        """The mean and the covariance of an entry of `after` or of `paused`."""
        mean, root = state[0], self._padded(state[1])
        cross = root @ self._seen.T
        gain = np.linalg.solve(self.covariance, cross.T).T
        return mean + gain @ self.residual, root @ root.T - gain @ cross.T

    @property
    def log_likelihood(self):
        return multivariate_normal(cov=self.covariance).logpdf(self.residual)

    def _advance(self, elapsed_s):
        if elapsed_s > 0:
            if elapsed_s not in self._steps:
                transition, noise = discretised(self._dynamics, len(self._mean), elapsed_s)
                self._steps[elapsed_s] = transition, square_root(noise)
            transition, fresh = self._steps[elapsed_s]
            self._mean, self._root = transition @ self._mean, np.hstack([transition @ self._root, fresh])

    def _padded(self, root):
        return np.pad(root, [(0, 0), (0, self._root.shape[1] - root.shape[1])])
