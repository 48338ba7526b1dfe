"""The step that sets the sources' powers, and so the imbalance p."""

from collections.abc import Mapping
from typing import Any

from pymeasure.experiment import FloatParameter

from spadelab.analysis.calibration.geometry import SOURCE_LABELS
from spadelab.bench.signals import TOTAL
from spadelab.errors import InputError, Remedy
from spadelab.steps.base import BenchProcedure, Outlook
from spadelab.steps.requests import Goal, Request
from spadelab_drivers.errors import BadSignal

_FINEST_VOLTS = 3e-4  # one step of a 16-bit output


class SetP(BenchProcedure):
    """Set each source's power, by hand or with voltage-controlled attenuators. A calibration must follow."""

    kind = "set_p"
    name = "Set p to {p:g}"
    outdates = "set_p"
    sets_up = True
    phase = "calibrate"
    by_hand = True
    p = FloatParameter("Share of source 1, p", default=0.5, minimum=0.02, maximum=0.98)
    total_uw = FloatParameter("Total power", units="µW", default=300, minimum=1, maximum=1e5)
    tolerance = FloatParameter("Relative tolerance", default=0.01, minimum=0.001, maximum=0.1)

    @classmethod
    def reading_count(cls, parameters: Mapping[str, Any]) -> int:
        return 10

    @classmethod
    def check_plan(cls, parameters: Mapping[str, Any], outlook: Outlook) -> None:
        faintest_uw = min(parameters["p"], 1 - parameters["p"]) * parameters["total_uw"]
        if faintest_uw < 1.5 * (dark_uw := outlook.config.safety.dark_below_uw):
            raise InputError(
                f"{outlook.where} leaves a source {faintest_uw:g} µW, too near the {dark_uw:g} µW that "
                "counts as dark. Raise total_uw, or lower safety.dark_below_uw in the bench file.",
                remedy=Remedy.SET_UP_BENCH,
            )

    def execute(self) -> None:
        self.rig.expects_set_power = False
        enclosure_open = False
        for source, share in enumerate((self.p, 1 - self.p)):
            target_uw = round(share * self.total_uw, 6)
            knobs, tolerance_uw = (f"source{source + 1}_attenuator",), self.tolerance * target_uw
            goal = Goal("the total power", "reach", target_uw, lambda y: y[TOTAL], knobs, "µW", tolerance_uw)
            self.rig.light(source)
            if self.rig.bench.config.both_sources[source].attenuator_output is not None:
                self._close_the_loop(source, goal)
                continue
            instruction = f"Turn the attenuator of source {source + 1}, which is on alone."
            instruction += " Then close the enclosure." if source == 1 else ""
            title = f"Set the power of source {source + 1}"
            self.adjust(
                Request(title, instruction, goal, opens_enclosure=not enclosure_open), SOURCE_LABELS[source]
            )
            enclosure_open = True

    def _close_the_loop(self, source: int, goal: Goal) -> None:
        """Find the attenuator's voltage by Brent's method, which needs only that its range brackets the
        target.
        """
        from scipy.optimize import brentq

        rig = self.rig

        def miss_uw(volts: float) -> float:
            rig.bench.attenuate(source, volts, rig.control.interrupted)
            return goal.figure(rig.glance(checked=False).volts, rig.conversion) - goal.target

        try:
            volts = brentq(
                miss_uw,
                *rig.bench.config.both_sources[source].attenuator_volts,
                xtol=_FINEST_VOLTS,
                disp=False,
            )
        except ValueError:
            volts = None
        if volts is not None:
            rig.bench.attenuate(source, volts, rig.control.interrupted)
            figure = goal.figure(rig.read(SOURCE_LABELS[source]).volts, rig.conversion)
            self.results[SOURCE_LABELS[source]] = {"figure": figure, "passed": True, "volts": volts}
            if goal.passes(figure):
                return
        raise BadSignal(
            f"Attenuator {source + 1}",
            f"no voltage in its range gives {goal.target:g} µW",
            "Check its cable and the laser's power, raise attenuator_s if it is slow, or change total_uw",
            remedy=Remedy.EDIT_PLAN,
        )
