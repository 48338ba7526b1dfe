"""Gathers from each step what the checks need, and tells each drift model what they found."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.calibration.geometry import SOURCE_LABELS
from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.calibration.vibration import Sway
from spadelab.analysis.checks.dark import DarkReading
from spadelab.analysis.model.anchors import Anchor, DarkLevels, read_anchors, read_darkness
from spadelab.analysis.model.drift import DriftModel, Witnessed, rates_from_anchors, rates_from_references
from spadelab.analysis.model.jumps import Change, ChangeWatch
from spadelab.analysis.model.nonlinearity import Sum, Sums
from spadelab.analysis.model.position_reference import PositionReference, Sighting
from spadelab.analysis.scene.data import BOTH, SCENE_KINDS, references_of
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.flags import Flag
from spadelab.records.steps import Reading, Step

# While a run goes on, the drift's rates are fitted after this many looks, and then as their number doubles.
_FIRST_FIT = 24
_CLOCK_SLACK_S = 0.1


@dataclass(eq=False)
class ScalePeriod:
    """Everything since one measurement of the scales."""

    started_s: float
    sightings: list[Sighting]
    """From the scales, the calibrations and the anchors."""
    of_references: list[Sighting] = field(default_factory=list)
    ruler: PositionReference | None = None
    """From all of them, for the checks."""


@dataclass(eq=False)
class Epoch:
    """Everything since one calibration."""

    drift: DriftModel
    frame: ScalePeriod
    watch: ChangeWatch
    """Over anchors and references alike. It flags scenes, and moves no estimate."""
    sway: Sway
    references: list[Sequence[Anchor]] = field(default_factory=list)
    """Of the scenes that no anchors went before."""
    darks: list[DarkLevels] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    at_stake: bool = False
    """Whether anything has been measured since the last visit."""

    @property
    def calibration(self) -> MeasuredCalibration:
        return self.drift.calibration

    def sudden_change(self, anchors: Sequence[Anchor]) -> Change | None:
        """One that calls for a new calibration, now that these anchors have been read."""
        seen = self.drift.watch.peek(anchors) if self.at_stake else None
        return seen or next((each for each in self.changes if each.lasting), None)


class Evidence:
    def __init__(self) -> None:
        self.darks: list[DarkReading] = []
        self.epochs: list[Epoch] = []
        self.frames: list[ScalePeriod] = []
        self.scenes: list[tuple[float, int]] = []
        """The time and the index of each."""
        self.sums = Sums()
        self._sums: list[Sum] = []
        self._rates: Floats | None = None
        self._fitted_looks = _FIRST_FIT // 2
        self._by_references = False

    def add(self, step: Step, bench_state: BenchState) -> None:
        """After `bench_state` has taken the step in."""
        calibration = bench_state.calibration
        if step.kind == "dark":
            self.darks.append(DarkReading.of(step, bench_state.conversion(step.layout, step.channels)))
            # After a break the dark offsets are read first, and what the break has done is simply followed.
            for epoch in self.epochs[-1:]:
                epoch.at_stake = False
        elif step.kind == "scale" and bench_state.geometry is not None:
            times_s = [
                float(np.mean([each.time_s for each in step.labelled(label)])) for label in SOURCE_LABELS
            ]
            self.frames.append(
                ScalePeriod(times_s[0], [Sighting(n, time_s, 0.0) for n, time_s in enumerate(times_s)])
            )
        elif calibration is None:
            return
        elif step.kind == "calibrate":
            self._begin(calibration)
            bench_state.sudden_change = self.epochs[-1].sudden_change
        elif step.kind == "anchors":
            self._visit(step, bench_state)
        elif step.kind in SCENE_KINDS:
            self._scene(step, bench_state)
        elif step.kind == "references" and _finite(step.readings):
            for anchor in read_anchors(step.readings, calibration, bench_state.quadrant, step.rate_hz):
                self.epochs[-1].watch.add([anchor])
        elif step.kind == "trace":
            self.epochs[-1].at_stake = True

    def weigh(self, everything: bool = True) -> None:
        """Bring the drift models up to date: all of them, or only the one in use."""
        epochs = self.epochs if everything else self.epochs[-1:]
        for epoch in epochs:
            epoch.drift.review_changes()
            epoch.changes = _merged(_faults(epoch.watch.changes), _faults(epoch.drift.changes))
        ends_s = [*(each.calibration.time_s for each in self.epochs[1:]), np.inf]
        changed = tuple(
            (change.after_s, end_s)
            for epoch, end_s in zip(self.epochs, ends_s, strict=False)
            for change in epoch.changes
            if change.lasting
        )
        if (len(self.sums), self.sums.changed) != (len(self._sums), changed):
            self.sums = Sums(self._sums, changed, [dark for epoch in self.epochs for dark in epoch.darks])
        for frame in {id(epoch.frame): epoch.frame for epoch in epochs}.values():
            own = [epoch for epoch in self.epochs if epoch.frame is frame]
            upsets = [(each.after_s, each.by_s) for epoch in own for each in epoch.changes]
            upsets += (seen := [(each.after_s, each.by_s) for epoch in own for each in epoch.drift.changes])
            frame.ruler = PositionReference(frame.sightings + frame.of_references, upsets)
            # No scene's reference may move an estimate.
            ruler = PositionReference(frame.sightings, seen, frame.ruler.drifting)
            for epoch in (epoch for epoch in epochs if epoch.frame is frame):
                troubled = self._troubled(epoch)
                epoch.drift.witnessed = Witnessed(self.sums, ruler, epoch.sway.variance, troubled)
        self._fit_rates(epochs, everything)

    @property
    def shape_rates(self) -> dict[str, float]:
        """Empty until the rates have been fitted."""
        return {} if self._rates is None else self.epochs[-1].drift.shape_rates()

    def _fit_rates(self, epochs: Sequence[Epoch], now: bool) -> None:
        """Without anchors, the references tell how fast the bench drifts, and only that."""
        looks = sum(epoch.watch.looks for epoch in self.epochs)
        if looks and (now or looks >= 2 * self._fitted_looks):
            self._fitted_looks, drifts = max(looks, self._fitted_looks), [each.drift for each in self.epochs]
            self._by_references = not any(drift.visits for drift in drifts)
            if not self._by_references:
                self._rates = rates_from_anchors(drifts, each_walk=True)
            elif references := self._undisturbed_references():
                self._rates = rates_from_references(references, each_walk=True)
        for drift in (epoch.drift for epoch in epochs):
            if self._rates is not None:
                drift.set_rates(self._rates)
                drift.witnessed = replace(drift.witnessed, by_references=self._by_references)

    def _undisturbed_references(self) -> list[tuple[MeasuredCalibration, Sequence[Anchor]]]:
        return [
            (epoch.calibration, alone)
            for epoch in self.epochs
            for alone in epoch.references
            if Flag.STEP_CHANGE not in epoch.drift.flags_at(alone[-1].time_s)
        ]

    def _begin(self, calibration: MeasuredCalibration) -> None:
        last = self.epochs[-1] if self.epochs else None
        drift = DriftModel(calibration, last.drift if last else None)
        watch = ChangeWatch(drift.walks, last.watch if last else None)
        self.epochs.append(Epoch(drift, self.frames[-1], watch, calibration.sway))
        self.frames[-1].sightings += [
            Sighting(n, float(each.time_s.mean()), each.wander) for n, each in enumerate(calibration.series)
        ]

    def _visit(self, step: Step, bench_state: BenchState) -> None:
        if not _finite(step.readings):
            raise InputError("Its volts hold NaN or infinity.")
        epoch = self.epochs[-1]
        anchors = read_anchors(step.readings, epoch.calibration, bench_state.quadrant, step.rate_hz)
        darkness = read_darkness(step.readings, epoch.calibration, step.rate_hz)
        # A visit that opens a run, or that the engine has put in, follows a time in which nobody looked.
        after_break = not step.plan_index
        epoch.drift.add_visit(anchors, darkness, after_break)
        epoch.watch.add(anchors, epoch.drift.visits[-1].of_one_state, after_break)
        epoch.darks += [darkness] if darkness else []
        epoch.at_stake = False
        for both in step.labelled(BOTH):
            last = {each.source: each for each in anchors}
            self._sum([step.labelled(label)[-1] for label in SOURCE_LABELS], [last[0], last[1]], both, step)
        epoch.frame.sightings += _sightings(anchors)
        for anchor in anchors:
            epoch.sway = epoch.sway.joined(anchor.sway)

    def _scene(self, step: Step, bench_state: BenchState) -> None:
        epoch, (both,) = self.epochs[-1], step.labelled(BOTH)
        self.scenes.append((both.time_s, step.parameters["index"]))
        epoch.at_stake = True
        if not ((alone := references_of(step)) and _finite(alone)):
            return
        anchors = read_anchors(alone, epoch.calibration, bench_state.quadrant, step.rate_hz)
        # Those that were read ahead have been looked at in their own time.
        if anchors[0].time_s >= step.started_s - _CLOCK_SLACK_S:
            epoch.watch.add(anchors)
        epoch.frame.of_references += _sightings(anchors)
        self._sum(alone, anchors, both, step)
        if not epoch.drift.visits:
            epoch.references.append(anchors)

    def _sum(self, alone: Sequence[Reading], anchors: Sequence[Anchor], both: Reading, step: Step) -> None:
        if (found := Sum.read(alone, anchors, both, self.epochs[-1].calibration, step.rate_hz)) is not None:
            self._sums.append(found)

    def _troubled(self, epoch: Epoch) -> tuple[tuple[float, float, Flag], ...]:
        spans = [_spoilt_by(each, epoch.drift) for each in (*epoch.changes, *_faults(epoch.drift.changes))]
        if epoch.calibration.spoilt:
            spans.append((-np.inf, np.inf))
        upsets = ((time_s, time_s, Flag.UNSTEADY) for time_s in self.sums.upsets)
        return (*((*span, Flag.STEP_CHANGE) for span in spans), *upsets)


def _sightings(anchors: Sequence[Anchor]) -> list[Sighting]:
    found = []
    for source in {each.source for each in anchors}:
        x, wander, time_s = np.array([(a.x, a.wander, a.time_s) for a in anchors if a.source == source]).T
        off_centre = x - x.mean()
        stretch = off_centre @ wander / (off_centre @ off_centre) if np.ptp(x) else 0.0
        found.append(Sighting(source, float(time_s.mean()), float(wander.mean()), float(stretch)))
    return found


def _finite(readings: Sequence[Reading]) -> bool:
    return all(np.isfinite(each.volts).all() for each in readings)


def _faults(changes: Sequence[Change]) -> list[Change]:
    return [each for each in changes if not each.expected]


def _overlap(first: Change, second: Change) -> bool:
    return first.after_s < second.by_s and second.after_s < first.by_s


def _merged(sharp: Sequence[Change], coarse: Sequence[Change]) -> list[Change]:
    """References tell best when a change came, and a whole visit what it was."""
    missed = [each for each in coarse if not any(_overlap(each, other) for other in sharp)]
    whole = [each for each in coarse if each.begun_s is not None]
    named = [
        next((each.explained_as(other) for other in whole if _overlap(each, other)), each) for each in sharp
    ]
    return sorted([*named, *missed], key=lambda each: each.by_s)


def _spoilt_by(change: Change, drift: DriftModel) -> tuple[float, float]:
    """From when to when the drift model cannot vouch for a scene."""
    visits_s = [visit.time_s for visit in drift.visits]
    later_s = [time_s for time_s in visits_s if time_s > change.since_s]
    if not change.lasting:
        return change.after_s, change.by_s + 1.0
    if not (later_s and change.can_be_followed):
        return change.after_s, np.inf
    if any(_overlap(change, each) for each in drift.changes):
        return change.after_s, change.since_s
    # The anchors took it for drift, so it is smoothed over the visits on either side.
    earlier_s = [time_s for time_s in visits_s if time_s < change.after_s]
    return (earlier_s or [-np.inf])[-1], later_s[0]
