"""The time average of a trace's parameters, with its 95% interval and its uncertainty budget.

The trace is cut into stretches in which the scene is at rest, and each is fitted as a measured scene. Their
estimates are averaged over time, and so are the ends of their intervals and their standard uncertainties.
That takes their errors to be fully correlated, which is an upper bound: no error averages away between them.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import BUDGET_LINES, Missing
from spadelab.analysis.scene.interval import LEVEL
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget
from spadelab.analysis.traces.moving_scene import FEWEST_NOISE_BINS
from spadelab.analysis.traces.stretches import Samples, Stretch
from spadelab.inference.fit.flags import Flag

log = logging.getLogger(__name__)

# A stretch with one of these flags has a wider interval, which the average takes in. Among thousands, chance
# flags a few, so they flag the mean only if they hold more than 1 − LEVEL of its bins.
_WIDENING = (Flag.POOR_FIT, Flag.CONTRADICTED, Flag.RIVAL_MINIMUM, Flag.UNDETERMINED)
# Fewer bins for each mode than this chosen number do not show their own noise, and are left out.
_FEWEST_BINS_PER_MODE = 4


@dataclass(frozen=True, eq=False)
class TraceMean(UncertaintyBudget):
    """The time average of a trace. Report `best`, with the 95% interval from `low` to `high`."""

    bins: int
    """The number of bins in the average. Those without an estimate are left out."""
    flags: tuple[Flag | Missing, ...]
    """The flags of the average, which mean the same as a scene's."""


class Averager:
    """Builds a trace's mean from its samples in order, in memory that does not grow with the trace."""

    def __init__(self, modes: Sequence[str], assumed: Assumptions) -> None:
        self._modes, self._assumed, size = modes, assumed, len(assumed.model.names)
        self._longest = 0
        self._statement: Sequence[str] = ()
        """That of the longest stretch."""
        self._counting = False
        self._waiting: Samples | None = None
        self._stretch: Stretch | None = None
        self._bins = 0
        self._flagged: Counter[Flag | Missing] = Counter()
        self._undetermined = np.zeros(size)
        self._lines = np.zeros((len(BUDGET_LINES), size))
        # The sums of (best, low, high) as each stretch gives them, and with d ≥ 0.
        self._signed, self._unsigned = np.zeros((2, 3, size))

    def add(self, samples: Samples, after_gap: bool) -> None:
        """Add the next samples. `after_gap` says that they do not follow the last ones directly."""
        if after_gap or (self._waiting is not None and self._waiting.drift is not samples.drift):
            self._end_block()
            self._end_stretch()
        self._waiting = samples if self._waiting is None else self._waiting.joined(samples)
        if len(self._waiting.volts) >= FEWEST_NOISE_BINS:
            self._end_block()

    def mean(self) -> TraceMean | None:
        """Return the mean of the samples so far, or None if none of them gave an interval."""
        self._end_block()
        self._end_stretch()
        if not self._bins:
            return None
        few = (1 - LEVEL) * self._bins
        flags = tuple(flag for flag, bins in self._flagged.items() if flag not in _WIDENING or bins > few)
        best, low, high = (self._unsigned if Flag.SIGN_UNKNOWN in flags else self._signed) / self._bins
        lines = dict(zip(BUDGET_LINES, self._lines / self._bins, strict=True))
        determined = tuple((self._undetermined <= few).tolist())
        return TraceMean(
            lines,
            best,
            low,
            high,
            determined,
            self._bins,
            flags,
            assumed=self._assumed,
            statement=self._statement,
            counting=self._counting,
        )

    def _end_block(self) -> None:
        waiting, self._waiting = self._waiting, None
        if waiting is None or len(waiting.volts) < (fewest := _FEWEST_BINS_PER_MODE * len(self._modes)):
            return
        for part in waiting.cut_at_moves(fewest):
            block = Stretch(part, self._modes)
            if self._stretch is None or not self._stretch.extend(block):
                self._end_stretch()
                self._stretch = block

    def _end_stretch(self) -> None:
        stretch, self._stretch = self._stretch, None
        if stretch is None:
            return
        bins = stretch.bins
        scene = stretch.solve(self._assumed, with_departures=bins > self._longest)
        if (budget := UncertaintyBudget.of(scene)) is None:
            log.info("%d bins are left out of a trace's average. %s", bins, scene.problem)
            return
        if bins > self._longest:
            self._longest, self._statement, self._counting = bins, budget.statement, budget.counting
        self._flagged.update(dict.fromkeys(scene.flags, bins))
        self._bins += bins
        self._undetermined += bins * ~np.array(budget.determined)
        self._lines += bins * np.array([budget.lines[line] for line in BUDGET_LINES])
        values = np.array([budget.best, budget.low, budget.high])
        self._signed += bins * values
        if budget.best[0] < 0:
            values = scene.model.mirrored(values)
            values[1:].sort(axis=0)
        self._unsigned += bins * values
