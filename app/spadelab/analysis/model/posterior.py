"""What is known of the bench at one moment, and what that means for a scene's fractions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spadelab.analysis.model.kalman import Gaussian
from spadelab.analysis.model.response import Response
from spadelab.arrays import Floats
from spadelab.inference.responses.curves import Curves

# In w0: the step of the finite difference that gives a curve's second derivative.
_CURVATURE_STEP = 0.01
# Each round of the fixed-point iteration shrinks its error by about twice the nonlinearity.
_DETECTOR_ROUNDS = 3


class SystematicError(NamedTuple):
    """The error of a scene's mean fractions against the curves, apart from the reading's own noise."""

    bias: Floats
    """(modes,): to be subtracted from the measured fractions."""
    covariance: Floats
    """(modes, modes)"""
    split: Callable[[Floats], dict[str, Floats]]
    """Given a fit's gain (parameters, modes), returns the parameters' variances by line of the budget."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """The state at the time of a scene whose total power is `watts`. Positions count from the zeros."""

    response: Response
    state: Gaussian
    sizes: Floats
    watts: float

    @cached_property
    def curves(self) -> Curves:
        """The curves as they would be measured now, at this power."""
        sources = []
        for source, nominal in enumerate(self.response.nominal):
            terms = len(nominal.coefficients) + 1
            x = np.mean(nominal.range) + nominal.half_range * np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
            fractions = self._light(source, x)[0]
            sources.append(nominal.through(x, fractions + self._added_by_detectors(fractions), terms - 2))
        return Curves(self.response.layout.modes, sources)

    def error(self, positions: Floats, shares: Floats, responses: Sequence[int] = (0, 1)) -> SystematicError:
        """Return the systematic error of a scene with each source at its position and share of the power.

        `responses` says which calibrated source's curves each has.
        """
        response = self.response
        lights = [self._light(source, positions[[n]]) for n, source in enumerate(responses)]
        each, designs = (np.concatenate(parts) for parts in zip(*lights, strict=True))
        fractions, layout = shares @ each, response.layout
        # An error of a zero or a scale slides a source along the very curves that the fit uses. Along any
        # other slopes, the fit could weight it away.
        for design, source, x in zip(designs, responses, positions, strict=True):
            slopes = self.curves.slope(source, x)
            design[:, layout.zero[source]], design[:, layout.scale[source]] = slopes, -slopes * x
        of_detectors = response.of_detectors(fractions, self.watts)[1]
        design = np.tensordot(shares, designs, 1) + of_detectors
        # The model has a detector's quadratic term. The cubic one is taken to be of the size of its square.
        nonlinear = (of_detectors * self.state.mean)[:, layout.nonlinearity]
        cubic = nonlinear**2 / np.maximum(np.abs(fractions), 1e-12)[:, None]
        white, numbers = response.in_a_scene.acting_on(design)
        cross, cross_numbers = response.interference(each, shares)
        white, numbers = np.hstack([white, cross]), np.hstack([numbers, cross_numbers])
        white = white * np.sqrt(self.sizes[numbers])
        second_order = self._second_order(positions, shares, responses)

        def split(gain: Floats) -> dict[str, Floats]:
            lines = self.variances_by_line(gain @ design)
            lines["drift"] += np.sum((gain @ second_order) ** 2, axis=1)
            lines["detectors"] += np.sum((gain @ cubic) ** 2, axis=1)
            return lines | {"noise": np.sum((gain @ white) ** 2, axis=1)}

        others = np.hstack([white, second_order, cubic])
        return SystematicError(
            self._added_by_detectors(fractions) - shares @ self._added_by_detectors(each),
            design @ self.state.covariance @ design.T + others @ others.T,
            split,
        )

    def variances_by_line(self, sensitivity: Floats) -> dict[str, Floats]:
        """Split the variance of `sensitivity @ state`, with one row for each parameter, by group of states.

        The groups are correlated, so each line is the variance that knowing its states would remove once
        those of the lines before it are known. The lines are never negative, and add up to the whole.
        """
        layout, covariance = self.response.layout, self.state.covariance
        detectors = np.concatenate([layout.gain.ravel(), layout.offset, layout.nonlinearity, layout.coupling])
        groups = {
            "scale": layout.scale,
            "zero": layout.zero,
            "drift": np.setdiff1d(np.arange(layout.levels), detectors),
            "detectors": detectors,
        }
        known = np.concatenate(list(groups.values()))
        spread = np.sqrt(np.maximum(np.diag(covariance)[known], 1e-30))
        correlation = covariance[np.ix_(known, known)] / np.outer(spread, spread)
        # The ridge keeps rounding error from making states that are known exactly look informative.
        root = np.linalg.cholesky(correlation + 1e-6 * np.eye(len(known)))
        explained = np.linalg.solve(root, (covariance[known] @ sensitivity.T) / spread[:, None]) ** 2
        ends = np.cumsum([len(each) for each in groups.values()])
        lines = {
            name: each.sum(axis=0) for name, each in zip(groups, np.split(explained, ends[:-1]), strict=True)
        }
        whole = np.sum(sensitivity @ covariance * sensitivity, axis=1)
        return lines | {"calibration": np.maximum(whole - explained.sum(axis=0), 0.0)}

    def _light(self, source: int, x: Floats) -> tuple[Floats, Floats]:
        """Return a source's fractions (points, modes) at true positions, and their design (…, states)."""
        layout, mean = self.response.layout, self.state.mean
        light = self.response.of_source(source, x + mean[layout.zero[source]], mean)
        fractions = light.constant + light.design @ mean
        light.design[..., layout.coupling[source : source + 1]] = fractions[..., None]
        return fractions, light.design

    def _second_order(self, positions: Floats, shares: Floats, responses: Sequence[int]) -> Floats:
        """Return (modes, 2): the rms of ½·F''·m², where m is each demultiplexer's unknown displacement."""
        response, ends = self.response, np.array([-0.5, 0.5]) * _CURVATURE_STEP
        slopes = [response.nominal[n].slope(x + ends) for n, x in zip(responses, positions, strict=True)]
        curvature = shares @ np.diff(slopes, axis=1)[:, 0] / _CURVATURE_STEP
        variances = np.diag(self.state.covariance)[response.layout.demultiplexer]
        # The fourth moment of a Gaussian is three times its variance squared.
        return np.asarray(np.sqrt(3) / 2 * curvature[:, None] * np.diag(variances)[response.demultiplexers])

    def _added_by_detectors(self, fractions: Floats) -> Floats:
        """Return what the detectors add to the fractions. As in a reading, it goes by what they read."""
        added = np.zeros_like(fractions)
        for _ in range(_DETECTOR_ROUNDS):
            constant, design = self.response.of_detectors(fractions + added, self.watts)
            added = constant + design @ self.state.mean
        return added
