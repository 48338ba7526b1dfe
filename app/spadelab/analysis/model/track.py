"""The observations since a scale step, with the state, the sizes of noise and the jumps that explain them."""

import copy
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from spadelab.analysis.model.jump_test import Finding, JumpTest, StepChange
from spadelab.analysis.model.kalman import Dynamics, Gaussian, filter_step, with_other_prior
from spadelab.analysis.model.observations import SHORT_TERM, Observed
from spadelab.analysis.model.sizes import Tally, fitted_nonlinearity, improved
from spadelab.analysis.model.smoother import Smoother
from spadelab.analysis.model.states import StateLayout
from spadelab.arrays import Floats
from spadelab.bench.config import MEASUREMENT

FITTED_UPDATES = 640
"""The sizes are fitted to at most this many of the latest updates, which keeps the cost linear in a run."""
# The fit has converged when no variance changes by more than this factor, or 15% in a standard deviation.
_CONVERGED = 1.3
# Chosen bounds on the work of one fit.
_MOST_ROUNDS = _MOST_FINDINGS = 12


@dataclass(frozen=True)
class Jump:
    """A sudden change of the bench, which came after `after_s` and by `by_s` on the bench's clock."""

    after_s: float
    by_s: float
    steps: tuple[StepChange, ...]
    """What changed, the most significant first."""


class Forecast(NamedTuple):
    """The filter's state after its last observation. It is never changed, so any thread may use it."""

    time_s: float
    state: Gaussian
    sizes: Floats
    """The variance of each of the layout's sources of noise."""
    dynamics: Dynamics

    def at(self, time_s: float) -> Gaussian:
        """Return the state predicted for a later time."""
        state = self.state.copy()
        self.dynamics.predict(state, self.dynamics.elapsed_s(self.time_s, time_s))
        return state

    def after(self, observed: Sequence[Observed]) -> tuple["Forecast", list[tuple[Observed, float, float]]]:
        """Return the forecast after further observations, and each with its time and its innovation's χ²."""
        time_s, state, history = self.time_s, self.state.copy(), []
        for each in observed:
            update = replace(each.update, elapsed_s=self.dynamics.elapsed_s(time_s, each.time_s))
            time_s = max(time_s, each.time_s)
            chi_square = filter_step(state, update, self.dynamics, self.sizes).chi_square
            history.append((replace(each, update=update), time_s, chi_square))
        return self._replace(time_s=time_s, state=state), history


class Track:
    """Runs the filter as observations arrive, and refits and smooths on request."""

    def __init__(
        self, layout: StateLayout, start: Gaussian, time_s: float, sizes: Floats, cabling: str = MEASUREMENT
    ) -> None:
        self.layout, self.cabling = layout, cabling
        """The layout of the state, and the name of the bench's layout of cables."""
        self.observed: list[Observed] = []
        self.times_s: list[float] = []
        """The time of each observation. It never runs backward."""
        self.chi_squares: list[float] = []
        """The normalised squared innovation of each observation."""
        self.jumps: list[Jump] = []
        self.outliers: list[Observed] = []
        self.smoother: Smoother | None = None
        """The pass over all observations, from `smooth` until the next one arrives."""
        self.nonlinearity_variance = layout.priors.nonlinearity**2
        """The prior variance of each detector's nonlinearity, as last fitted."""
        self._start, self._is_whole = start, True
        dynamics = layout.dynamics(sizes)
        self.forecast = Forecast(time_s, self._first_state(dynamics), sizes, dynamics)

    def fork(self) -> Self:
        """Return a copy that can be extended without changing this one."""
        fork = copy.copy(self)
        for name in ("observed", "times_s", "chi_squares", "jumps", "outliers"):
            setattr(fork, name, list(getattr(self, name)))
        return fork

    def extend(self, observed: Sequence[Observed]) -> None:
        """Run the filter over further observations. If that raises, nothing is kept."""
        forecast, history = self.forecast.after(observed)
        for each, time_s, chi_square in history:
            self.observed.append(each)
            self.times_s.append(time_s)
            self.chi_squares.append(chi_square)
        self.forecast, self.smoother = forecast, None

    def forget_the_distant_past(self) -> None:
        """Drop the observations that no refit would use, so that a long run needs little memory."""
        if (first := len(self.observed) - FITTED_UPDATES) > 0:
            self._start, self._is_whole = self._pass(self.forecast.sizes, None, slice(first)).last, False
            del self.observed[:first], self.times_s[:first], self.chi_squares[:first]

    def refit(self) -> Smoother:
        """Fit the sizes to the latest observations, find jumps and outliers, and return the last pass."""
        sizes, first = self.forecast.sizes, max(len(self.observed) - FITTED_UPDATES, 0)
        start = self._pass(sizes, None, slice(first)).last if first else None
        span_s = self.times_s[-1] - self.times_s[first]
        rounds = prior_changes = findings = 0
        while True:
            smoother = self._pass(sizes, start, slice(first, None))
            tally, test = Tally(self.layout, smoother), JumpTest(self.layout, smoother)
            for number, noise, adjoint in smoother.backward():
                tally.add(number, noise, adjoint, self.observed[first + number].kind in SHORT_TERM)
                test.add(number, noise, adjoint)
            better = improved(self.layout, sizes, tally.evidence(), span_s)
            old = self.nonlinearity_variance
            new = fitted_nonlinearity(self.layout, smoother.last, old)
            if np.abs(np.log(better / sizes)).max() > np.log(_CONVERGED) and rounds < _MOST_ROUNDS:
                sizes, rounds = better, rounds + 1
            elif abs(np.log(new / old)) > np.log(_CONVERGED) and prior_changes < _MOST_ROUNDS:
                # This precedes the findings, or jumps would be made to explain what a nonlinearity does.
                self._start = with_other_prior(self._start, self.layout.nonlinearity, old, new)
                start = start and with_other_prior(start, self.layout.nonlinearity, old, new)
                self.nonlinearity_variance, rounds, prior_changes = new, 0, prior_changes + 1
            elif findings < _MOST_FINDINGS and (finding := test.worst()) is not None:
                self._accept(finding, first)
                rounds, findings = 0, findings + 1
            else:
                self._adopt(smoother, first)
                return smoother

    def smooth(self) -> None:
        """Refit, search the whole history for jumps, and keep the pass for `smoothed_at`."""
        smoother = self.refit()
        if len(smoother.updates) < len(self.observed):
            for findings in range(_MOST_FINDINGS + 1):
                smoother = self._pass(smoother.sizes, None, slice(None))
                if findings == _MOST_FINDINGS or (finding := self._worst_finding(smoother)) is None:
                    break
                self._accept(finding, 0)
            self._adopt(smoother, 0)
        self.smoother = smoother

    def smoothed_at(self, time_s: float) -> Gaussian | None:
        """Return the state at a time given the later observations too, or None if it cannot be had."""
        smoother, following = self.smoother, bisect_right(self.times_s, time_s)
        if smoother is None or not 0 < following < len(smoother.updates):
            return None
        return smoother.between(following, smoother.dynamics.elapsed_s(self.times_s[following - 1], time_s))

    def _worst_finding(self, smoother: Smoother) -> Finding | None:
        test = JumpTest(self.layout, smoother)
        for each in smoother.backward():
            test.add(*each)
        return test.worst()

    def _first_state(self, dynamics: Dynamics) -> Gaussian:
        return dynamics.with_stationary_rates(self._start) if self._is_whole else self._start

    def _pass(self, sizes: Floats, start: Gaussian | None, which: slice) -> Smoother:
        dynamics, updates = self.layout.dynamics(sizes), [each.update for each in self.observed[which]]
        return Smoother(start or self._first_state(dynamics), updates, dynamics, sizes)

    def _adopt(self, smoother: Smoother, first: int) -> None:
        self.chi_squares[first:] = [each.chi_square for each in smoother.innovations]
        self.forecast = Forecast(self.times_s[-1], smoother.last, smoother.sizes, smoother.dynamics)

    def _accept(self, finding: Finding, first: int) -> None:
        observed = self.observed[number := first + finding.number]
        jumps = (*observed.update.jumps, *(step.loading[:, None] for step in finding.steps))
        update = replace(observed.update, jumps=jumps, ignored=observed.update.ignored or not finding.steps)
        self.observed[number] = replace(observed, update=update)
        if finding.steps:
            after_s = self.times_s[max(first + finding.earliest - 1, 0)]
            self.jumps.append(Jump(after_s, self.times_s[first + finding.latest], finding.steps))
        else:
            self.outliers.append(observed)
