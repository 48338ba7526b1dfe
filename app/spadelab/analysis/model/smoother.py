"""A pass of the filter and the smoother over consecutive updates, in memory that grows slowly with them."""

import math
from collections.abc import Iterator, Sequence

from spadelab.analysis.model.kalman import (
    Dynamics,
    Gaussian,
    Innovation,
    Update,
    filter_step,
    smoothed,
    smoother_step,
)
from spadelab.arrays import Floats


class Smoother:
    """The filter's pass over `updates` from the state `start`, and the smoother's pass back."""

    def __init__(self, start: Gaussian, updates: Sequence[Update], dynamics: Dynamics, sizes: Floats) -> None:
        self.updates, self.dynamics, self.sizes = tuple(updates), dynamics, sizes
        self.last = start.copy()
        """The filter's state after the last update."""
        self.innovations: list[Innovation] = []
        self.means: list[Floats] = []
        """The filter's mean after each update."""
        # A covariance is kept once in this many updates, and those between are worked out again when needed.
        # The square root makes the kept ones as many as those of one segment, which needs the least memory.
        self._stride = math.isqrt(len(self.updates)) + 1
        self._states: dict[int, Gaussian] = {}
        self._adjoints: dict[int, Gaussian] = {}
        self._segment: tuple[int, list[Gaussian], list[Gaussian]] | None = None
        for number, update in enumerate(self.updates):
            if number % self._stride == 0:
                self._states[number] = self.last.copy()
            self.innovations.append(filter_step(self.last, update, dynamics, sizes))
            self.means.append(self.last.mean.copy())

    def backward(self) -> Iterator[tuple[int, Gaussian, Gaussian]]:
        """Yield, from the last update to the first: its number, its noise's adjoint and the state's adjoint.

        The state's is that of the process noise before the update. It is overwritten at the next step.
        """
        adjoint = Gaussian.zero(len(self.last.mean))
        for number in reversed(range(len(self.updates))):
            if number % self._stride == self._stride - 1 or number == len(self.updates) - 1:
                self._adjoints[number // self._stride] = adjoint.copy()
            yield number, self._step_back(adjoint, number), adjoint
            self.dynamics.pull_back(adjoint, self.updates[number].elapsed_s)

    def between(self, following: int, elapsed_s: float) -> Gaussian:
        """Return the state given all updates, `elapsed_s` into the time before the update `following`."""
        if len(self._adjoints) < len(self._states):
            for _ in self.backward():
                pass
        segment, place = divmod(following, self._stride)
        if (kept := self._segment) is None or kept[0] != segment:
            kept = self._segment = segment, *self._expand(segment)
        state, adjoint = kept[1][place].copy(), kept[2][place].copy()
        self.dynamics.predict(state, elapsed_s)
        self.dynamics.pull_back(adjoint, self.updates[following].elapsed_s - elapsed_s)
        return smoothed(state, adjoint)

    def _step_back(self, adjoint: Gaussian, number: int) -> Gaussian:
        noise = smoother_step(adjoint, self.updates[number], self.innovations[number])
        if (restart := self.updates[number].restart) is not None:
            adjoint.clear(restart.indices)
        return noise

    def _expand(self, segment: int) -> tuple[list[Gaussian], list[Gaussian]]:
        """Return the filter's state and the adjoint that precede each update of a segment."""
        numbers = range(len(self.updates))[segment * self._stride : (segment + 1) * self._stride]
        state, adjoint = self._states[numbers[0]].copy(), self._adjoints[segment].copy()
        states, adjoints = [], []
        for number in numbers:
            states.append(state.copy())
            filter_step(state, self.updates[number], self.dynamics, self.sizes)
        for number in reversed(numbers):
            self._step_back(adjoint, number)
            adjoints.append(adjoint.copy())
            self.dynamics.pull_back(adjoint, self.updates[number].elapsed_s)
        return states, adjoints[::-1]
