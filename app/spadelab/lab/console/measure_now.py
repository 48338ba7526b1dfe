"""Stores the scene that is in the beam, as the live view sees it."""

from spadelab.errors import Remedy, SpadelabError
from spadelab.lab.console.controller import Controller
from spadelab.live.obstacles import BOTH_OFF, find_obstacle
from spadelab.live.readout import Condition
from spadelab.live.snapshot import Snapshot
from spadelab.live.steady_window import MOST_AVERAGED_BINS
from spadelab.steps.requests import FEWEST_BINS

# A run has its own dark offsets, and stores a scene that is out of range with a flag.
_NO_HINDRANCE = (Condition.NO_DARK, Condition.OUT_OF_RANGE)


def why_not_measure(controller: Controller, now: Snapshot | None = None) -> SpadelabError | None:
    """Return why the scene cannot be stored now without moving a stage, or None if it can.

    The light is judged by the snapshot `now`, or else by a new one. The first sentence can stand alone.
    """
    if (live := controller.live) is None:
        return SpadelabError("No bench is connected. Connect one first.", remedy=Remedy.SET_UP_BENCH)
    if (job := controller.job) is not None:
        return SpadelabError(f"The bench is busy. Let “{job.title}” finish, or press Stop.")
    if not live.can_record:
        words = "Needs a calibration. Calibrate this bench, or reuse a run's calibration."
        return SpadelabError(words, remedy=Remedy.CALIBRATE | Remedy.USE_SAVED_CALIBRATION)
    now, obstacle = now or live.snapshot(), find_obstacle(live, live.assumptions())
    levels = now.levels
    if obstacle is BOTH_OFF or levels is None or levels.saturated or levels.total_uw < live.dark_uw:
        obstacle = now.readout
    elif obstacle is not None and obstacle.condition in _NO_HINDRANCE:
        obstacle = None
    if obstacle is not None:
        cause = "" if obstacle.condition is Condition.SOURCE_OFF else f"{obstacle.condition.value}. "
        return SpadelabError(cause + obstacle.words, remedy=obstacle.remedy)
    for axis in live.bench.axes:
        if (state := axis.last_state) is None or not (state.referenced and state.servo_on):
            words = f"A stage is not ready. {axis.name} must answer, be referenced and have its servo on."
            return SpadelabError(words, remedy=Remedy.CHECK_DEVICES)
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
