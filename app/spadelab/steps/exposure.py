"""How long a reading lasts, where a step asks for a number of photons or for the width of an interval."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pymeasure.experiment import FloatParameter

from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import BOTH, SceneData
from spadelab.analysis.scene.solve import solve
from spadelab.analysis.scene.uncertainty_budget import COVERAGE_FACTOR, UncertaintyBudget
from spadelab.errors import InputError, Remedy
from spadelab.formatting import duration, rounded
from spadelab.records.steps import Reading
from spadelab.steps.base import Outlook
from spadelab.steps.rig import MAX_BINS_PER_STEP, Rig
from spadelab_drivers.stream import Block

LONGEST_S = 600.0
"""A chosen limit on one reading. A bench that drifts needs its anchors before then."""
EXPOSURE_KEYS = ("photons", "half_width")
_FEWEST_BINS = 20
_READINGS_IN_A_VISIT = 6
# A reading grows by at most this factor before it is judged again, since a few photons predict poorly.
_MOST_GROWTH = 8.0
# It aims this much beyond the predicted length, so that chance seldom makes it fall just short.
_MARGIN = 1.1
# A reading whose noise is this share of the variance would gain little from more time.
_LEAST_NOISE_SHARE = 0.1

Wanted = Callable[[Block], float]
"""Returns the factor by which the samples so far must grow: 1 or less if they are enough."""


def photons_parameter(name: str = "Photons per reading") -> Any:
    """Return the PyMeasure parameter for the counts that a reading must have."""
    return FloatParameter(
        name,
        default=0.0,
        minimum=0.0,
        maximum=1e12,
        description="Counts in all the counters; 0 goes by the bins",
    )


def half_width_parameter() -> Any:
    """Return the PyMeasure parameter for the half-width that a scene's interval must reach."""
    meaning = "Of the 95% interval of d, or of the first parameter that is not fixed; 0 goes by the bins"
    return FloatParameter("Half-width", default=0.0, minimum=0.0, maximum=1.0, description=meaning)


def require_counters(parameters: Mapping[str, Any], layout: str, outlook: Outlook) -> None:
    """Raise `InputError` if a step asks for photons in a layout that counts none."""
    if parameters.get("photons") and not outlook.config.is_counted(layout):
        raise InputError(
            f"{outlook.where} asks for photons, but layouts.{layout} has no counter. Give it bins instead.",
            remedy=Remedy.EDIT_PLAN,
        )


def bins_for(rig: Rig, seconds: float) -> int:
    """Return the number of bins that take this long, but enough to show their scatter."""
    return min(max(round(seconds * rig.bench.stream.rate_hz), _FEWEST_BINS), MAX_BINS_PER_STEP // 30)


def bins_on_counters(rig: Rig, bins: int, seconds: float) -> int:
    """Return `bins`, or on a layout with counters at least as many as take `seconds`."""
    return max(bins, bins_for(rig, seconds)) if rig.conversion.counted else bins


def expose(
    rig: Rig,
    label: str,
    bins: int,
    photons: float = 0.0,
    wanted: Wanted | None = None,
    *,
    checked: bool = True,
) -> Reading:
    """Take a reading of at least `bins` bins, and go on until it has `photons` counts and is as `wanted`.

    It ends with a warning after `LONGEST_S`, or when the step can hold no more.
    """
    if not photons and wanted is None:
        return rig.read(label, bins, checked=checked)
    block = rig.glance(bins, checked=checked)
    room = MAX_BINS_PER_STEP - sum(len(each.volts) for each in rig.readings)
    most = min(round(LONGEST_S * block.rate_hz), room // 2)
    while True:
        counts = rig.conversion.counts(block.volts, block.rate_hz).sum()
        growth = photons / max(counts, 1.0) if counts < photons or wanted is None else wanted(block)
        if growth <= 1:
            break
        if (have := len(block.volts)) >= most:
            message = (
                f"A reading was ended after {duration(have / block.rate_hz)}, short of what was asked for."
            )
            rig.log("warning", message=f"{message} Use more light, or repeats.")
            break
        more = min(max(math.ceil(have * (min(growth, _MOST_GROWTH) - 1)), _FEWEST_BINS), most - have)
        block = Block.joined([block, replace(rig.glance(more, checked=checked), after_gap=False)])
    return rig.keep(rig.reading(label, block))


def expose_scene(rig: Rig, keys: Mapping[str, Any], *, checked: bool = True) -> Reading:
    """Take the reading of both sources that a step's `bins`, `photons` and `half_width` ask for."""
    wanted = _until_half_width(rig, Assumptions.of(keys), keys["half_width"]) if keys["half_width"] else None
    return expose(rig, BOTH, keys["bins"], keys["photons"], wanted, checked=checked)


def photons_at_anchors(keys: Mapping[str, Any]) -> dict[str, float]:
    """Return the key `photons` for the visits between scenes, so that a visit has as many as one scene."""
    return {"photons": keys["photons"] / _READINGS_IN_A_VISIT} if keys.get("photons") else {}


def _until_half_width(rig: Rig, assumed: Assumptions, half_width: float) -> Wanted:
    """Return the rule that lets a scene's reading grow until its interval is this narrow.

    It gives up, with a warning, once the errors that time cannot lower leave no hope of that.
    """

    def wanted(block: Block) -> float:
        calibration, fitted = rig.bench_state.calibration, assumed.model.fitted
        if calibration is None or not fitted:
            return 1.0
        data = SceneData.of_samples(
            block.volts, block.rate_hz, block.time_s, calibration.conversion, calibration
        )
        scene, n = solve(data.assuming(assumed), rig.bench_state.model.drifts[-1]), fitted[0]
        if (budget := UncertaintyBudget.of(scene)) is None:
            return _MOST_GROWTH if calibration.conversion.counted else 1.0
        if (reached := max(budget.best[n] - budget.low[n], budget.high[n] - budget.best[n])) <= half_width:
            return 1.0
        share = float(budget.shares["noise"][n])
        if share < _LEAST_NOISE_SHARE:
            message = (
                f"The half-width of {budget.names[n]} is {rounded(reached)}, and more time would not "
                f"bring it to {half_width:g}. {budget.advice([n])[0]}"
            )
            rig.log("warning", message=message)
            return 1.0
        # The noise's part of the variance falls as 1/time.
        target = (half_width / max(reached, COVERAGE_FACTOR * budget.combined[n])) ** 2
        return float(np.clip(_MARGIN * share / max(target - (1 - share), 1e-9), _MARGIN, _MOST_GROWTH))

    return wanted
