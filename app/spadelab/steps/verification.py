"""The steps that verify the cables, the powers and the calibration, and ask for whatever must be redone."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NoReturn

import numpy as np
from pymeasure.experiment import BooleanParameter, Parameter

from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.calibration.geometry import SOURCE_LABELS, displacement, mean_fractions
from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.checks.figure import SIGNIFICANT
from spadelab.analysis.detectors.chain import chain_of
from spadelab.analysis.model.observations import read_lone_source
from spadelab.arrays import Floats
from spadelab.bench.signals import on_second_demultiplexer
from spadelab.errors import Remedy, SpadelabError
from spadelab.records.steps import Reading
from spadelab.steps.base import BenchProcedure, StepSpec
from spadelab.steps.cabling import PATCH_TITLE
from spadelab.steps.interlocks import shot_allowance_watts, total_allowance_watts
from spadelab.steps.tracking import MAX_TRACKED_DRIFT, Anchors, ComparisonStep
from spadelab_drivers.errors import BadSignal

MAX_UNTRACKED_DRIFT = 0.002
"""A chosen limit, in w0, on drift that no anchors correct.

A change of the signals as large as moving a demultiplexer this far calls for a new calibration.
"""

# The positions that are read, as fractions of the calibration's half range.
_VERIFY_AT = (-0.8, 0.0, 0.8)
# The relative change that counts as drift, and the ratio that means a wrong gain or cable. Drift changes a
# signal by a few percent, one step of a gain switch by a factor of 3.2, and a wrong cable completely.
_SIGNAL_TOLERANCE, _MISPATCHED_RATIO = 0.25, 2.5
# Chosen floors that keep a faint mode's noise from failing those two tests. They are fractions of the
# brightest mode, so that the tests do not depend on a demultiplexer's loss.
_RATIO_FLOOR, _CHANGE_FLOOR = 2e-3, 4e-4
# Chosen limits on the change of a beam's position (in w0), of p, and of each source's power (relative).
_BEAM_TOLERANCE = 0.05
_P_TOLERANCE = 0.01
_POWER_TOLERANCE = 0.05


def comparable_calibration(bench_state: BenchState) -> MeasuredCalibration | None:
    """Return the last calibration, even one taken at another p, or None if it has no valid scale any more."""
    calibration = bench_state.last_calibration
    return calibration if calibration is not None and calibration.geometry is bench_state.geometry else None


class Patch(BenchProcedure):
    """Ask the operator to connect the cables as in a layout, and to move the filter if it must be."""

    kind = "patch"
    name = PATCH_TITLE
    handles_cables = True
    layout = Parameter("Layout")

    @classmethod
    def relies_on_cables(cls, parameters: Mapping[str, Any]) -> bool:
        return False

    def execute(self) -> None:
        self.rig.cabling.patch(self.layout)


class _VerificationStep(ComparisonStep):
    """The base of the steps that compare a sweep of each source with the earlier scale, powers and
    calibration.
    """

    vouches_for: ClassVar[tuple[str, ...]] = ("scale", "set_p", "calibrate")

    def _sweeps(self) -> Iterator[tuple[int, list[Reading], Floats]]:
        """Yield each source's index, its readings, and their positions in w0 according to its stage."""
        for source in self.rig.bench_state.bright_sources:
            readings = [reading for reading in self.rig.readings if reading.label == SOURCE_LABELS[source]]
            frame = self.rig.geometry.sources[source]
            yield source, readings, np.array([frame.x(reading.stage_mm[source]) for reading in readings])

    def _beams_in_place(self) -> bool:
        rig = self.rig
        for _, readings, x in self._sweeps():
            seen = [rig.geometry.locate(each, rig.conversion, rig.bench_state.quadrant) for each in readings]
            if np.abs(seen - x).max() > _BEAM_TOLERANCE:
                return False
        return True

    def _resembles(self, calibration: MeasuredCalibration) -> bool:
        """Return whether every mode's signal is close to its calibration.

        Raises `BadSignal` for a wrong gain or cable, which a new calibration would only hide.
        """
        curves, alike, conversion = calibration.curves, True, self.rig.conversion
        modes, columns = curves.modes, list(map(conversion.column, curves.modes))
        for source, readings, x in self._sweeps():
            seen, expected = mean_fractions(readings, conversion, modes), curves.response(source, x)
            # Only the part of a difference that the counts' shot noise cannot explain is judged.
            noise = np.array([self._shot_noise(each)[columns] for each in readings])
            seen = seen + np.clip(expected - seen, -noise, noise)
            ratio_floor, change_floor = expected.max() * _RATIO_FLOOR, expected.max() * _CHANGE_FLOOR
            ratios = (np.abs(seen).max(axis=0) + ratio_floor) / (expected.max(axis=0) + ratio_floor)
            wrong = [
                mode
                for mode, ratio in zip(modes, ratios, strict=True)
                if not 1 / _MISPATCHED_RATIO < ratio < _MISPATCHED_RATIO
            ]
            if wrong:
                raise BadSignal(
                    f"Detector {', '.join(wrong)}",
                    "the signal is far from its calibration",
                    "Check the cable and the gain against the layout. After a new alignment, start a new run",
                )
            change = np.abs(seen - expected).max(axis=0)
            alike &= bool((change <= _SIGNAL_TOLERANCE * expected.max(axis=0) + change_floor).all())
        return alike

    def _shot_noise(self, reading: Reading) -> Floats:
        """Return the allowance for shot noise in each channel's mean fraction. It is 0 for a photodiode."""
        conversion, mean = self.rig.conversion, reading.volts.mean(axis=0)
        watts = shot_allowance_watts(mean, len(reading.volts) / self.rig.bench.stream.rate_hz, conversion)
        return np.asarray(watts / conversion.total_watts(mean))

    def _change_since(self, calibration: MeasuredCalibration) -> float:
        """Return the change since the calibration, as the demultiplexer's displacement in w0 with the same
        χ².

        This is √(excess χ² / χ² of a displacement by 1 w0), whether an origin, a gain or an offset changed.
        Each signal is weighted by its noise, as in the estimator.
        """
        curves, excess, per_move = calibration.curves, 0.0, 0.0
        rig, chain = self.rig, chain_of(calibration.conversion)
        on_second = np.array([on_second_demultiplexer(mode) for mode in curves.modes])
        for source, readings, _ in self._sweeps():
            for reading in readings:
                seen = read_lone_source(
                    reading, chain, calibration.geometry, rig.bench_state.quadrant, rig.bench.stream.rate_hz
                )
                x = seen.by_stage
                if (to_x := calibration.series[source].quadrant) is not None:
                    x = to_x(displacement(reading, chain.conversion, rig.bench_state.quadrant))
                # The quadrant's noise acts as an error in x, and a motion that it sees too cancels.
                slope = curves.slope(source, x)
                to_residual = np.column_stack([np.eye(len(slope)), -slope])[:, : len(seen.mean)]
                noise = to_residual @ seen.covariance @ to_residual.T + chain.free_flux(seen.fractions)
                weights = np.linalg.pinv(
                    noise + curves.sources[source].error_covariance([x], [1.0]), hermitian=True
                )
                residual = seen.fractions - curves.response(source, x)
                excess += float(residual @ weights @ residual) - len(curves.modes)
                per_move += max(move @ weights @ move for move in (slope * on_second, slope * ~on_second))
        # What chance adds to a χ² is no change. On counts it would amount to more than the limit.
        by_chance = SIGNIFICANT * np.sqrt(2 * len(curves.modes) * len(rig.readings))
        return float(np.sqrt(max(excess - by_chance, 0.0) / per_move))

    def _set_watts(self) -> tuple[float, ...]:
        """Return each source's power after the last set_p step, or without one, during the calibration."""
        bench_state = self.rig.bench_state
        calibrated = () if bench_state.last_calibration is None else bench_state.last_calibration.series
        return bench_state.watts or tuple(series.watts for series in calibrated)

    def _powers_hold(self) -> bool:
        rig = self.rig
        was_first, was_second = self._set_watts()
        now = {
            source: np.mean([rig.conversion.total_watts(each.volts) for each in readings])
            for source, readings, _ in self._sweeps()
        }
        # A source that is too faint to be read alone is not checked.
        first, second = now.get(0, was_first), now.get(1, was_second)
        total, was_total = first + second, was_first + was_second
        if not rig.reads_set_power:  # The counters' efficiencies leave only the ratio of the powers.
            first, second, total = first * was_total / total, second * was_total / total, was_total
        noise = max(
            total_allowance_watts(volts.mean(axis=0), len(volts) / rig.bench.stream.rate_hz, rig.conversion)
            for volts in (
                np.concatenate([each.volts for each in readings]) for _, readings, _ in self._sweeps()
            )
        )
        self.results.update(p=float(first / total), total_uw=float(1e6 * total))
        same_p = abs(first / total - was_first / was_total) <= _P_TOLERANCE + noise / total
        each_within = all(
            abs(watts - was) <= _POWER_TOLERANCE * was + noise
            for watts, was in ((first, was_first), (second, was_second))
        )
        return bool(same_p and each_within)


class Verify(_VerificationStep):
    """After a break, check that the patching, the powers and the calibration are as they were left."""

    kind = "verify"
    name = "Check the bench against its calibration"
    check_power = BooleanParameter("Check p", default=True)
    check_calibration = BooleanParameter("Check the calibration", default=True)
    repatched = BooleanParameter("The patching has been confirmed", default=False)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 8

    @classmethod
    def relies_on_cables(cls, parameters: Mapping[str, Any]) -> bool:
        return bool(parameters["repatched"])

    def execute(self) -> None:
        rig, bench_state = self.rig, self.rig.bench_state
        calibration = comparable_calibration(bench_state)
        if calibration is not None and rig.bench.layout != calibration.layout:
            # Counts cannot be compared with bright curves before the efficiencies are measured.
            calibration = calibration.bright
        rig.expects_set_power = False
        half_range = (
            0.3 if calibration is None else min(each.half_range for each in calibration.curves.sources)
        )
        try:
            self.sweep_each_source([half_range * share for share in _VERIFY_AT], self.compared_bins)
            in_place = (calibration is None or self._resembles(calibration)) and self._beams_in_place()
        except BadSignal:
            if self.repatched:
                raise
            in_place = False  # With cables swapped, even the total power may be on the wrong input.
        self.results["in_place"] = in_place
        if not in_place and not self.repatched:
            rig.log("warning", message="The signals do not match the layout. Check the patching.")
            self.follow_up = [StepSpec("patch", {"layout": rig.bench.layout})]
            return
        rig.bench.patched = rig.bench.layout
        # The agenda calibrates again after either of these.
        if not in_place:
            rig.log("warning", message="The beams have moved. Measuring the scales again.")
            self.follow_up.append(StepSpec("scale", {}))
        if self.check_power and bench_state.power_setting is not None and not self._powers_hold():
            rig.log("warning", message="The sources' powers have changed. Setting p again.")
            self.follow_up.append(StepSpec("set_p", bench_state.power_setting))
        # A few short readings of counts cannot resolve such a change. There the anchors look for it.
        precise = not rig.bench.config.is_counted(rig.bench.layout)
        if self.check_calibration and calibration is not None and precise and not self.follow_up:
            change = self.results["change"] = self._change_since(calibration)
            if change > MAX_UNTRACKED_DRIFT:
                self.recalibrate(f"the signals have changed as much as by a move of {change:.4f} w0")


class CalibrationMismatch(SpadelabError):
    """An earlier run's calibration does not fit the bench as it is now."""


class TakeOver(_VerificationStep, Anchors):
    """Visit the anchors once, and decide whether an earlier run's scale and calibration are still valid."""

    kind = "take_over"
    name = "Check the earlier calibration"
    stored_as = Anchors.kind
    vouches_for = (*_VerificationStep.vouches_for, Anchors.kind)

    def execute(self) -> None:
        rig, calibration = self.rig, self.rig.bench_state.calibration
        if calibration is None:
            self.recalibrate("its copy in this run is damaged")
        rig.expects_set_power = False
        scene_mm = {source: axis.ready_state().position_mm for source, axis in enumerate(rig.bench.axes)}
        self.visit()
        rig.move(scene_mm)
        try:
            in_place = self._resembles(calibration) and self._beams_in_place()
        except BadSignal as error:
            self.recalibrate(f"{error.device} is far from its calibration, so a cable or a gain differs")
        if not self._powers_hold():
            first, second = (1e6 * watts for watts in self._set_watts())
            now = f"p is now {self.results['p']:.3f} with {self.results['total_uw']:.0f} µW in all"
            self.recalibrate(f"{now}, and the sources had {first:.0f} and {second:.0f} µW")
        if not in_place:
            self.recalibrate("the beams or the signals have changed too much to be corrected")
        self.compare(MAX_TRACKED_DRIFT, after_break=True)
        change = self.results["change"] = self._change_since(calibration)
        verdict = "is still good" if change <= MAX_UNTRACKED_DRIFT else "is corrected for drift"
        self.results["verdict"] = verdict.removeprefix("is ")
        message = f"The earlier calibration {verdict}: the bench has changed by about {change:.4f} w0."
        rig.log("verdict", message=message)

    def recalibrate(self, reason: str) -> NoReturn:
        """Raise `CalibrationMismatch`, since this step refuses a calibration rather than repeats it."""
        raise CalibrationMismatch(
            f"The earlier calibration is refused: {reason}. "
            "Correct that and start from it again, or run a plan with its own scale and calibration.",
            remedy=Remedy.USE_SAVED_CALIBRATION,
        )
