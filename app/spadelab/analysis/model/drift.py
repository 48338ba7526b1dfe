"""Follow the bench's drift from anchors, and say how well it is known.

Each slow change is a random walk. An anchor, a calibration point and a scene are all linear in those walks,
each at its own time, so Gaussian-process regression gives the correction to the curves and its covariance.
Because calibration points keep their own times, drift during the calibration is corrected too.
A sudden change splits the visits: each side of it is solved on its own.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.model.anchors import (
    Anchor,
    DarkLevels,
    VisitFit,
    beyond_linear,
    demultiplexer_of_each,
    fit_visit,
)
from spadelab.analysis.model.jumps import Change, ChangeWatch
from spadelab.analysis.model.nonlinearity import Sums
from spadelab.analysis.model.position_reference import PositionReference
from spadelab.analysis.model.random_walks import KINDS, TYPICAL_RATES, Exposure, Walks, spread_over
from spadelab.arrays import Floats
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.curves import Curves

__all__ = ["KINDS", "TYPICAL_RATES", "DriftModel", "Witnessed", "rates_from_anchors", "rates_from_references"]

_SAME_PLACE = 0.005
_VISITS_PER_WINDOW = 12
_FIT_ROUNDS = 10
_MOST_WINDOWS_FITTED = 4
_MOST_REFERENCES_FITTED = 40
# How many observations it takes to move one signal's rate away from that of its kind.
_KINSHIP = 3.0
_CORRECTION_POINTS = 9
_CURVATURE_STEP = 0.01

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Witnessed:
    """What the run's checks add to the drift. The defaults stand for no evidence."""

    sums: Sums = field(default_factory=Sums)
    ruler: PositionReference | None = None
    sway: float | None = None
    """The variance that vibration puts on a reading's mean position. By default, the calibration's."""
    troubled: tuple[tuple[float, float, Flag], ...] = ()
    """From when to when scenes get which flag."""
    by_references: bool = False
    """Whether the rates come from the scenes' references, and so may set widths but not weigh the modes."""


class _Window:
    """Consecutive visits, solved together."""

    def __init__(
        self,
        walks: Walks,
        visits: Sequence[tuple[Sequence[Anchor], VisitFit]],
        jumps: Floats | None = None,
        darks: Sequence[DarkLevels] = (),
    ) -> None:
        curves, anchors = walks.calibration.curves, [anchor for visit, _ in visits for anchor in visit]
        self.walks, self.exposure, self.jumps = walks, walks.of_anchors(anchors), jumps
        self.visits = [fit for _, fit in visits]
        self.residuals = np.concatenate(
            [
                anchor.residual - beyond_linear(curves, anchor.source, np.array([anchor.x]), fit.origins)[0]
                for visit, fit in visits
                for anchor in visit
            ]
        )
        count = len(curves.modes)
        variances = np.empty((0, count))
        if darks:
            exposure, volts, variances = walks.of_darkness(darks)
            self.exposure, self.residuals = self.exposure.joined(exposure), np.append(self.residuals, volts)
        noise = np.zeros((len(anchors) + len(variances), count) * 2)
        for row, variance in enumerate(variances, start=len(anchors)):
            noise[row, :, row] = np.diag(variance)
        # Anchors at one place share the error that the polynomial has there.
        places: list[tuple[Anchor, list[int]]] = []
        for row, anchor in enumerate(anchors):
            near = (
                rows
                for at, rows in places
                if at.source == anchor.source and abs(at.x - anchor.x) < _SAME_PLACE
            )
            if (same := next(near, None)) is None:
                places.append((anchor, same := []))
            same.append(row)
            noise[row, :, row] = anchor.covariance
        for anchor, rows in places:
            noise[np.ix_(rows, range(count), rows)] += anchor.curve_error(curves)[:, None]
        self.noise = noise.reshape(len(self.residuals), -1)
        if jumps is not None:
            self.noise += (self.exposure.now * jumps) @ self.exposure.now.T

    def inverse(self, walk_rates: Floats) -> Floats:
        return np.linalg.inv(self.noise + self.exposure.covariance(self.exposure, walk_rates)).astype(float)

    def unit_covariances(self, groups: Sequence[Sequence[int]]) -> Floats:
        """For each group of walks, at unit rate."""
        items, _, modes, _ = self.exposure.weights.shape
        blocks = np.zeros((len(groups), items, modes, items, modes))
        for block, walks in zip(blocks, groups, strict=True):
            weights = self.exposure.weights[..., walks]
            reached = np.flatnonzero(weights.any(axis=(0, 1, 3)))
            part = Exposure(self.exposure.times_s, weights[:, :, reached])
            covariance = part.covariance(part, np.ones(len(walks))).reshape(items, len(reached), items, -1)
            block[np.ix_(np.arange(items), reached, np.arange(items), reached)] = covariance
        return blocks.reshape(len(groups), items * modes, -1)


class DriftModel:
    """The drift since one calibration. With no visits it corrects nothing, and knows only its size.

    One thread may add visits while others ask.
    """

    def __init__(self, calibration: MeasuredCalibration, before: "DriftModel | None" = None) -> None:
        """`before` is the model of the last calibration, which knows the bench's habits."""
        self.calibration, self.walks = calibration, Walks(calibration)
        self.rates = TYPICAL_RATES
        """For each of `KINDS`."""
        self.visits: list[VisitFit] = []
        """Each visit on its own, for plots."""
        self.watch: ChangeWatch = ChangeWatch(self.walks, None if before is None else before.watch)
        self.changes: tuple[Change, ...] = ()
        """Those that the anchors show."""
        self.witnessed = Witnessed()
        self._shares = np.ones(len(self.walks.kinds))
        self._anchors: list[Sequence[Anchor]] = []
        self._darks: list[DarkLevels | None] = []
        self._solved: tuple[object, _Window, Floats, Floats] | None = None

    def add_visit(
        self, anchors: Sequence[Anchor], darkness: DarkLevels | None = None, after_break: bool = False
    ) -> None:
        """`after_break`, the bench may well have been touched, and the model is free to jump."""
        fit = fit_visit(anchors, self.calibration)
        self.watch.add(anchors, fit.of_one_state, after_break)
        self.review_changes()
        self._anchors.append(anchors)
        self._darks.append(darkness)
        self.visits.append(fit)

    def review_changes(self) -> None:
        self.changes = tuple(self.watch.changes)

    def set_rates(self, rates: Floats) -> None:
        """One for each of `KINDS`, or one for each walk."""
        if len(rates) == len(KINDS):
            self.rates, self._shares = rates, np.ones_like(self._shares)
        else:
            self.rates = _by_kind(rates, self.walks)
            self._shares = rates / self.rates[self.walks.kinds]

    def shape_rates(self) -> dict[str, float]:
        """By mode, how fast its curves change in ways that no origin, gain or offset accounts for."""
        own = np.flatnonzero(self.walks.kinds == KINDS.index("other"))
        return {self.walks.subjects[n]: float(self._walk_rates[n]) for n in own}

    def window(self, first: int) -> _Window:
        return self._window(range(len(self.visits))[first : first + _VISITS_PER_WINDOW], ())

    def curves_at(self, time_s: float, watts: float) -> Curves:
        """The calibration as it would be measured now."""
        curves, rates = self.calibration.curves, self._walk_rates
        if (solved := self._solve_around(time_s, rates)) is None:
            return curves
        window, _, pull = solved
        grids = [np.linspace(*source.range, _CORRECTION_POINTS) for source in curves.sources]
        sources = np.repeat([0, 1], _CORRECTION_POINTS).tolist()
        exposure = self.walks.exposure(sources, np.concatenate(grids), time_s, watts)
        linear = np.split(exposure.expected(window.exposure, pull, rates, window.jumps), 2)
        visited_s, *origins = np.array([(each.time_s, *each.origins) for each in window.visits]).T
        now = np.array([np.interp(time_s, visited_s, origin) for origin in origins])
        return curves.corrected(
            [(x, linear[n] + beyond_linear(curves, n, x, now)) for n, x in enumerate(grids)]
        )

    def covariance(self, time_s: float, watts: float, scene: Floats, typical: bool = False) -> Floats:
        """What drift leaves unknown in a scene's mean fractions: on this bench, or on a `typical` one."""
        d, c, p = scene
        x, shares = np.array([c - d / 2, c + d / 2]), np.array([p, 1 - p])
        rates = TYPICAL_RATES[self.walks.kinds] if typical else self._walk_rates
        both = self.walks.exposure((0, 1), x, time_s, watts)
        covariance = both.covariance(both, rates, self._jumps(self._changes_before(time_s)))
        seen_s = self.calibration.time_s
        if (solved := self._solve_around(time_s, rates)) is not None:
            window, inverse, _ = solved
            cross = both.covariance(window.exposure, rates, window.jumps)
            covariance -= cross @ inverse @ cross.T
            seen_s = min((each.time_s for each in window.visits), key=lambda each: abs(each - time_s))
        count = len(covariance) // 2
        mixed = np.einsum("i,imjn,j->mn", shares, covariance.reshape(2, count, 2, count), shares)
        # Rounding in the subtraction must not leave a variance below zero.
        variances, directions = np.linalg.eigh((mixed + mixed.T) / 2)
        mixed = (directions * np.maximum(variances, 0)) @ directions.T
        return np.asarray(mixed + self._curvature(x, shares, rates[:2] * spread_over(time_s - seen_s)))

    def flags_at(self, time_s: float) -> list[Flag]:
        troubled = self.witnessed.troubled
        return list(dict.fromkeys(flag for start_s, end_s, flag in troubled if start_s <= time_s <= end_s))

    def placed_s(self, time_s: float) -> float:
        """When the quadrant last placed the beams for a scene of this time."""
        return min(time_s, self.visits[-1].time_s) if self.visits else self._swept_s

    def segments(self) -> list[_Window]:
        """Windows that do not overlap, and that hold every visit which can be used."""
        windows = []
        for time_s in (-np.inf, *(each.since_s for each in self.changes if each.lasting)):
            before = self._changes_before(time_s)
            if self.calibration.spoilt or not all(each.can_be_followed for each in before):
                break
            visits = self._visits_after(before)
            starts = _at_most(_MOST_WINDOWS_FITTED, range(0, len(visits), _VISITS_PER_WINDOW))
            windows += [self._window(visits[first : first + _VISITS_PER_WINDOW], before) for first in starts]
        return windows

    @cached_property
    def _swept_s(self) -> float:
        return float(np.mean([each.time_s.mean() for each in self.calibration.series]))

    @property
    def _walk_rates(self) -> Floats:
        return np.asarray(self.rates[self.walks.kinds] * self._shares)

    def _curvature(self, x: Floats, shares: Floats, origin_variances: Floats) -> Floats:
        """An origin that has gone far unseen also acts through the curves' second derivative."""
        curves, ends = self.calibration.curves, np.array([-0.5, 0.5]) * _CURVATURE_STEP
        bend = shares @ [np.diff(curves.slope(n, x[n] + ends), axis=0)[0] / _CURVATURE_STEP for n in (0, 1)]
        effects = bend[:, None] / 2 * demultiplexer_of_each(curves.modes) * origin_variances
        return np.asarray(3 * effects @ effects.T)

    def _changes_before(self, time_s: float) -> tuple[Change, ...]:
        return tuple(each for each in self.changes if each.lasting and each.since_s <= time_s)

    @staticmethod
    def _jumps(changes: Sequence[Change]) -> Floats | None:
        return np.sum([each.variances for each in changes], axis=0) if changes else None

    def _visits_after(self, before: Sequence[Change]) -> Sequence[int]:
        """Up to the next change. A visit that may straddle one is left out."""
        if not (changes := self.changes):
            return range(len(self.visits))
        start_s = before[-1].since_s if before else -np.inf
        end_s = next((each.after_s for each in changes if each.lasting and each.since_s > start_s), np.inf)
        return [
            number
            for number, fit in enumerate(tuple(self.visits))
            if start_s < fit.time_s <= end_s
            and not any(each.after_s < fit.time_s <= each.since_s for each in changes)
        ]

    def _window(self, visits: Sequence[int], before: Sequence[Change]) -> _Window:
        darks = [dark for n in visits if (dark := self._darks[n]) is not None]
        own = [(self._anchors[n], self.visits[n]) for n in visits]
        return _Window(self.walks, own, self._jumps(before), darks)

    def _solve_around(self, time_s: float, rates: Floats) -> tuple[_Window, Floats, Floats] | None:
        """A window, its inverse, and that on its residuals. They overlap, and keep the work linear."""
        before = self._changes_before(time_s)
        if not (visits := self._visits_after(before)):
            return None
        stride = _VISITS_PER_WINDOW // 2
        nearest = bisect(visits, time_s, key=lambda number: self.visits[number].time_s)
        first = max(0, min((nearest - stride // 2) // stride * stride, len(visits) - _VISITS_PER_WINDOW))
        chosen = tuple(visits[first : first + _VISITS_PER_WINDOW])
        key, solved = (chosen, before, rates.tobytes()), self._solved
        if solved is None or solved[0] != key:
            window = self._window(chosen, before)
            inverse = window.inverse(rates)
            solved = self._solved = key, window, inverse, inverse @ window.residuals
        return solved[1:]


def rates_from_anchors(drifts: Sequence[DriftModel], each_walk: bool = False) -> Floats:
    """For each of `KINDS` or, with `each_walk`, for each walk."""
    visited = _at_most(_MOST_WINDOWS_FITTED, [drift for drift in drifts if drift.visits])
    windows = [window for drift in visited for window in drift.segments()]
    return _likeliest_rates(_at_most(_MOST_WINDOWS_FITTED + 1, windows), each_walk)


def rates_from_references(
    references: Sequence[tuple[MeasuredCalibration, Sequence[Anchor]]], each_walk: bool = False
) -> Floats:
    """For a run without anchors, which needs to know how far the bench gets from its calibration.

    So each scene's references count on their own, and how smoothly the bench gets there does not.
    """
    chosen = _at_most(_MOST_REFERENCES_FITTED, references)
    walks = {calibration: Walks(calibration) for calibration in {calibration for calibration, _ in chosen}}
    windows = [_Window(walks[each], [(alone, fit_visit(alone, each))]) for each, alone in chosen]
    return _likeliest_rates(windows, each_walk)


def _at_most(count: int, items: Sequence[T]) -> Sequence[T]:
    return items[:: max(1, math.ceil(len(items) / count))]


def _by_kind(walk_rates: Floats, walks: Walks) -> Floats:
    return np.bincount(walks.kinds, walk_rates) / np.bincount(walks.kinds)


def _likeliest_rates(windows: Sequence[_Window], each_walk: bool) -> Floats:
    """Stray light reaches one detector, and a wandering waist some modes, so each signal has its own rate."""
    if not windows:
        return TYPICAL_RATES
    walks = windows[0].walks
    keys = [
        (kind, subject if KINDS[kind] in ("offset", "other") else "")
        for kind, subject in zip(walks.kinds.tolist(), walks.subjects, strict=True)
    ]
    names = list(dict.fromkeys(keys))
    group_of, kinds = np.array([names.index(key) for key in keys]), np.array([kind for kind, _ in names])
    groups = [np.flatnonzero(group_of == number).tolist() for number in range(len(names))]
    units = [window.unit_covariances(groups) for window in windows]
    rates = TYPICAL_RATES[kinds]
    for _ in range(_FIT_ROUNDS):
        seen, expected = np.zeros((2, len(rates)))
        for window, unit in zip(windows, units, strict=True):
            flat = unit.reshape(len(rates), -1)
            inverse = np.linalg.inv(window.noise + (rates @ flat).reshape(window.noise.shape))
            weighted = inverse @ window.residuals
            seen += rates * (flat @ np.outer(weighted, weighted).ravel())
            expected += rates * (flat @ inverse.ravel())
        # Imagined observations at the rate of its kind keep a walk that no anchor sees from vanishing.
        alone = np.bincount(kinds)[kinds] == 1
        mean_log = (np.bincount(kinds, np.log(rates)) + np.log(TYPICAL_RATES)) / (np.bincount(kinds) + 1)
        prior, weight = (
            np.where(alone, TYPICAL_RATES[kinds], np.exp(mean_log)[kinds]),
            np.where(alone, 1, _KINSHIP),
        )
        rates = (rates * seen + weight * prior) / (expected + weight)
    return rates[group_of] if each_walk else _by_kind(rates[group_of], walks)
