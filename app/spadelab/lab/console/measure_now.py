"""Stores the scene that is in the beam, as the live view sees it."""

from spadelab.errors import Remedy, SpadelabError
from spadelab.lab.console.controller import Controller
from spadelab.live.obstacles import find_obstacle
from spadelab.live.readout import Condition
from spadelab.live.steady_window import MOST_AVERAGED_BINS
from spadelab.steps.requests import FEWEST_BINS

# A run has its own dark offsets, and stores a scene that is out of range with a flag.
_NO_HINDRANCE = (Condition.NO_DARK, Condition.OUT_OF_RANGE)


def why_not_measure(controller: Controller) -> SpadelabError | None:
    """Return why the scene cannot be stored now without moving a stage, or None if it can.

    The message's first sentence is short enough to stand alone.
    """
    if (live := controller.live) is None:
        return SpadelabError("No bench is connected. Connect one first.", remedy=Remedy.SET_UP_BENCH)
    if (job := controller.job) is not None:
        return SpadelabError(f"The bench is busy. Let “{job.title}” finish, or press Stop.")
    if not live.can_record:
        words = "Needs a calibration. Calibrate this bench, or reuse a run's calibration."
        return SpadelabError(words, remedy=Remedy.CALIBRATE | Remedy.USE_SAVED_CALIBRATION)
    if (obstacle := find_obstacle(live, live.assumptions())) and obstacle.condition not in _NO_HINDRANCE:
        cause = "" if obstacle.condition is Condition.SOURCE_OFF else f"{obstacle.condition.value}. "
        return SpadelabError(cause + obstacle.words, remedy=obstacle.remedy)
    for axis in live.bench.axes:
        if (state := axis.last_state) is None or not (state.referenced and state.servo_on):
            words = f"A stage is not ready. {axis.name} must answer, be referenced and have its servo on."
            return SpadelabError(words, remedy=Remedy.CHECK_DEVICES)
    if (levels := live.levels) is None:
        return SpadelabError("No samples arrive. Check the DAQ.", remedy=Remedy.CHECK_DEVICES)
    if levels.saturated:
        words = f"Saturated. Lower the power, or the gain of {', '.join(levels.saturated)}."
        return SpadelabError(words, remedy=Remedy.ADJUST_CHANNELS)
    if levels.total_uw < live.dark_uw:
        return SpadelabError("No light arrives. Check the lasers, and whatever stands in the beam.")
    return None


def measure_now(controller: Controller, label: str = "") -> None:
    """Store one scene as a run of its own, as `Lab.measure` does, and leave the sources as they were.

    It has the live view's assumptions and averaging time. Raise any error that `why_not_measure` gives.
    """
    if (refusal := why_not_measure(controller)) is not None:
        raise refusal
    live = controller.connected()
    bins = min(
        max(round(live.estimator.averaged_s * live.bench.stream.rate_hz), FEWEST_BINS), MOST_AVERAGED_BINS
    )
    controller.run_step({"kind": "measure", "label": label, "bins": bins} | live.step_keys(), restore=True)
