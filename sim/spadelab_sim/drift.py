"""Slow drift, as a function of seed and time alone, so that a bench can be put back where it was."""

import numpy as np

from spadelab_sim.optics import Floats

_PERIODS_S = (20.0, 20_000.0)
_WAVES = 40


class Wander:
    """Independent smooth random walks that start at zero and change by 1 (root-mean-square) in a minute."""

    def __init__(self, rng: np.random.Generator, count: int) -> None:
        edges = np.linspace(np.log(_PERIODS_S[0]), np.log(_PERIODS_S[1]), _WAVES + 1)
        periods = np.exp(rng.uniform(edges[:-1], edges[1:], (count, _WAVES)))
        self._rates = 2 * np.pi / periods
        self._phases = rng.uniform(0, 2 * np.pi, periods.shape)
        amplitudes = np.sqrt(periods)
        minute_variance = (amplitudes**2 * (1 - np.cos(60 * self._rates))).sum(axis=1, keepdims=True)
        self._amplitudes = amplitudes / np.sqrt(minute_variance)
        self._start = (self._amplitudes * np.sin(self._phases)).sum(axis=1)

    def at(self, time_s: float) -> Floats:
        waves = self._amplitudes * np.sin(self._rates * time_s + self._phases)
        return np.asarray(waves.sum(axis=1) - self._start)
