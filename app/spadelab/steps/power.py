"""The step that sets the sources' powers, and so the imbalance p."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pymeasure.experiment import FloatParameter

from spadelab.analysis.bench_state import FAINT_SOURCE
from spadelab.analysis.calibration.geometry import SOURCE_LABELS
from spadelab.bench.config import BenchConfig
from spadelab.bench.count_watch import CountWatch
from spadelab.bench.signals import LOSSLESS_SHARE, TOTAL
from spadelab.errors import InputError, Remedy
from spadelab.steps.base import MAX_BINS, BenchProcedure, Outlook
from spadelab.steps.requests import GLANCE_BINS, Goal, Request
from spadelab.steps.rig import DARK
from spadelab_drivers.errors import BadSignal

_FINEST_VOLTS = 3e-4  # one step of a 16-bit output
# Chosen so that one step raises the light by a small factor.
_STEPS_FROM_BELOW = 40
# A chosen margin: a source counts as faint below this many times the power that counts as dark.
_FAINT_BELOW_DARK = 1.5
# Chosen so that measuring a faint source takes a few seconds, over which a detector's offset hardly drifts.
_CHOPPING_CYCLES, _CHOPPING_BINS = 8, 1000
# A faint source is adjusted at most this often, each time from a fresh reading of the offset.
_MOST_ADJUSTMENTS = 4
# The half-width of a 95% interval, in standard deviations.
_COVERAGE_FACTOR = 2.0


def faint_sources(parameters: Mapping[str, Any], config: BenchConfig) -> list[int]:
    """Return the sources that a set_p step with these parameters leaves too faint to be read alone."""
    least_uw, p = _FAINT_BELOW_DARK * config.safety.dark_below_uw, parameters["p"]
    return [n for n, share in enumerate((p, 1 - p)) if share * parameters["total_uw"] < least_uw]


def too_faint(where: str, source: int) -> InputError:
    """Return the error for a step that must see a source which set_p has left faint."""
    return InputError(
        f"{where} needs source {source + 1} bright, and the last set_p step left it too faint to be read "
        "alone. Put it before that step, or put a set_p step with p = 0.5 before it.",
        remedy=Remedy.EDIT_PLAN,
    )


def require_bright(sources: Iterable[int], outlook: Outlook) -> None:
    """Raise `InputError` if an earlier set_p step leaves one of these sources too faint to be read alone."""
    if (setting := outlook.standing.get(SetP.kind)) is not None:
        for source in set(sources) & set(faint_sources(setting, outlook.config)):
            raise too_faint(outlook.where, source)


class SetP(BenchProcedure):
    """Set each source's power, by hand or with voltage-controlled attenuators. A calibration must follow."""

    kind = "set_p"
    name = "Set p to {p:g}"
    calibrates = True
    outdates = "set_p"
    sets_up = True
    phase = "calibrate"
    by_hand = True
    p = FloatParameter("Share of source 1, p", default=0.5, minimum=1e-5, maximum=0.99999)
    total_uw = FloatParameter("Total power", units="µW", default=300, minimum=1, maximum=1e5)
    tolerance = FloatParameter("Relative tolerance", default=0.01, minimum=0.001, maximum=0.1)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 10

    @classmethod
    def manual_steps(cls, parameters: Mapping[str, Any], config: BenchConfig) -> list[str]:
        shares = parameters["p"], 1 - parameters["p"]
        return [
            f"Set the power of source {source + 1} to {shares[source] * parameters['total_uw']:g} µW"
            for source, settings in enumerate(config.both_sources)
            if settings.attenuator_output is None
        ]

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        if len(faint_sources(parameters, outlook.config)) > 1:
            brightest_uw = max(parameters["p"], 1 - parameters["p"]) * parameters["total_uw"]
            raise InputError(
                f"{outlook.where} leaves the brighter source {brightest_uw:g} µW, too near the "
                f"{outlook.config.safety.dark_below_uw:g} µW that counts as dark. Raise total_uw, or lower "
                "safety.dark_below_uw in the bench file.",
                remedy=Remedy.SET_UP_BENCH,
            )
        for layout in filter(outlook.config.is_counted, outlook.config.layouts):
            if problem := CountWatch(outlook.config, layout).power_problem(1e-6 * parameters["total_uw"]):
                raise InputError(
                    f"{outlook.where} is too bright for the single-photon detectors: {problem}. "
                    "Lower total_uw, or use a denser filter."
                )

    def execute(self) -> None:
        rig = self.rig
        rig.expects_set_power = False
        rig.unseen = set(faint := faint_sources(self.parameter_values(), rig.bench.config))
        self._enclosure_open = False
        if not rig.conversion.has_total and rig.bench_state.centres_mm:
            rig.move(rig.bench_state.centres_mm)  # The modes' sum stands in for the total only on the axis.
        for source, share in enumerate((self.p, 1 - self.p)):
            target_uw = round(share * self.total_uw, 6)
            knobs, tolerance_uw = (f"source{source + 1}_attenuator",), self.tolerance * target_uw
            goal = Goal("the total power", "reach", target_uw, lambda y: y[TOTAL], knobs, "µW", tolerance_uw)
            if source in faint:
                self._set_faint(source, goal)
            else:
                self._set_bright(source, replace(goal, bins=self._bins_to_resolve(target_uw)))

    def _bins_to_resolve(self, power_uw: float) -> int:
        """Return the bins of a reading whose shot noise is a quarter of the tolerance, if counts give it."""
        conversion = self.rig.conversion
        channels = [conversion.channels[conversion.column(signal)] for signal in conversion.reference]
        if not (gains := [each.volts_per_watt for each in channels if each.counted]):
            return GLANCE_BINS
        seconds = (4 / self.tolerance) ** 2 / (1e-6 * power_uw * LOSSLESS_SHARE * max(gains))
        return int(np.clip(seconds * self.rig.bench.stream.rate_hz, GLANCE_BINS, MAX_BINS))

    def _set_bright(self, source: int, goal: Goal) -> None:
        rig, label = self.rig, SOURCE_LABELS[source]
        rig.light(source)
        if rig.bench.config.both_sources[source].attenuator_output is None:
            self.adjust(self._request(source, goal), label)
            return
        volts = self._close_the_loop(source, goal)
        figure = goal.figure(self.read_goal(goal, label).volts, rig.conversion)
        self.results[label] = {"figure": figure, "passed": True, "volts": volts}
        if not goal.passes(figure):
            raise _out_of_range(source, goal)

    def _set_faint(self, source: int, wanted: Goal) -> None:
        """Set a power so low that the detector's offset and noise matter, and say how well it is known."""
        rig, label = self.rig, SOURCE_LABELS[source]
        rig.light()
        dark_uw = 1e6 * rig.conversion.total_watts(rig.glance(_CHOPPING_BINS).volts)
        offset_uw, error_uw = float(dark_uw.mean()), float(dark_uw.std()) / math.sqrt(_CHOPPING_BINS)
        setting = {}
        for _ in range(_MOST_ADJUSTMENTS):
            goal = _above_offset(wanted, offset_uw, _COVERAGE_FACTOR * error_uw)
            rig.light(source)
            if rig.bench.config.both_sources[source].attenuator_output is None:
                rig.ask(self._request(source, goal))
            else:
                setting["volts"] = self._close_the_loop(source, goal)
            by_hand = rig.bench.config.both_sources[source].switch == "prompt"
            measured_uw, error_uw, offset_uw = self._chop(source, 1 if by_hand else _CHOPPING_CYCLES)
            goal = _above_offset(wanted, offset_uw, _COVERAGE_FACTOR * error_uw)
            if passed := goal.passes(measured_uw):
                break
        if not measured_uw > (half_width_uw := _COVERAGE_FACTOR * error_uw):
            raise BadSignal(
                f"Source {source + 1}",
                f"its power reads {measured_uw:.2g} ± {half_width_uw:.2g} µW, which may be no light at all",
                "Check its laser and its shutter, or raise total_uw, its share or the detector's gain",
                remedy=Remedy.EDIT_PLAN,
            )
        self.results[FAINT_SOURCE] = source + 1
        self.results[label] = {"figure": measured_uw, "passed": passed, "goal": goal.describe()} | setting
        self.results[label]["standard_uncertainty"] = error_uw
        if not passed or half_width_uw > wanted.tolerance:
            rig.log(
                "warning",
                message=f"Source {source + 1} has {measured_uw:.3g} ± {half_width_uw:.2g} µW (95%), where "
                f"{wanted.target:g} ± {wanted.tolerance:.2g} µW was asked for. The detector's noise and "
                "offset limit that, so do not take the plan's p as exact.",
            )

    def _chop(self, source: int, cycles: int) -> tuple[float, float, float]:
        """Read a source between dark readings, which cancels a drifting offset.

        Return its power, that power's standard uncertainty, and the last offset, all in µW.
        """
        rig, readings = self.rig, []
        for number in range(2 * cycles + 1):
            rig.light(*[source] * (number % 2))
            readings.append(rig.read(SOURCE_LABELS[source] if number % 2 else DARK, _CHOPPING_BINS))
        bins = 1e6 * np.array([rig.conversion.total_watts(each.volts) for each in readings])
        dark, lit = bins[::2].mean(axis=1), bins[1::2].mean(axis=1)
        # Two successive dark readings differ as a lit one differs from the dark, by noise and by drift.
        variance = max(np.mean(np.diff(dark) ** 2), 2 * bins[::2].var(axis=1).mean() / bins.shape[1])
        return float(np.mean(lit - (dark[1:] + dark[:-1]) / 2)), math.sqrt(variance / cycles), float(dark[-1])

    def _request(self, source: int, goal: Goal) -> Request:
        instruction = f"Turn the attenuator of source {source + 1}, which is on alone."
        instruction += " Then close the enclosure." if source == 1 else ""
        opens, self._enclosure_open = not self._enclosure_open, True
        return Request(f"Set the power of source {source + 1}", instruction, goal, opens_enclosure=opens)

    def _close_the_loop(self, source: int, goal: Goal) -> float:
        """Set the attenuator's voltage and return it. Brent's method needs only that its range brackets the
        target.
        """
        from scipy.optimize import brentq

        rig = self.rig

        def miss_uw(volts: float, bins: int = goal.bins) -> float:
            rig.bench.attenuate(source, volts, rig.control.interrupted)
            return goal.figure(rig.glance(bins, checked=False).volts, rig.conversion) - goal.target

        settings = rig.bench.config.both_sources[source]
        low, high = settings.attenuator_volts
        if rig.bench.config.is_counted(rig.bench.layout):
            # Counters must never get the attenuator's full light, so the target is bracketed from below.
            # A sixteenth of the bins gives a noise of one tolerance, and the bracket ends well beyond that.
            low, *steps = np.linspace(*settings.attenuator_darkest_first, _STEPS_FROM_BELOW + 1).tolist()
            bins = max(goal.bins // 16, rig.default_bins)
            high = next((each for each in steps if miss_uw(each, bins) > 4 * goal.tolerance), steps[-1])
        try:
            volts = float(brentq(miss_uw, low, high, xtol=_FINEST_VOLTS, disp=False))
        except ValueError:
            raise _out_of_range(source, goal) from None
        rig.bench.attenuate(source, volts, rig.control.interrupted)
        return volts


def _above_offset(goal: Goal, offset_uw: float, half_width_uw: float) -> Goal:
    """Return the goal for the power less a fresh offset, with no finer a tolerance than can be measured."""

    def power_uw(y: Mapping[str, float]) -> float:
        return y[TOTAL] - offset_uw

    def amplitude(y: Mapping[str, float]) -> float:
        """Near extinction, it is the field's amplitude that follows an attenuator's knob in proportion."""
        return math.copysign(math.sqrt(abs(power_uw(y)) * goal.target), power_uw(y))

    tolerance_uw = max(goal.tolerance, half_width_uw)
    return replace(goal, formula=power_uw, tolerance=tolerance_uw, watched=amplitude, bins=_CHOPPING_BINS)


def _out_of_range(source: int, goal: Goal) -> BadSignal:
    return BadSignal(
        f"Attenuator {source + 1}",
        f"no voltage in its range gives {goal.target:g} µW",
        "Check its cable and the laser's power, raise attenuator_s if it is slow, or change total_uw",
        remedy=Remedy.EDIT_PLAN,
    )
