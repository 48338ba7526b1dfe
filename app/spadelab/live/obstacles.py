"""The states of a bench in which its samples allow no estimate."""

from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.bench.config import MEASUREMENT
from spadelab.bench.signals import is_vertical
from spadelab.errors import InputError
from spadelab.formatting import fixed
from spadelab.inference.fit.any_model import require_enough_modes
from spadelab.live.in_use import CalibrationInUse
from spadelab.live.readout import Condition, Readout

# In w0. A chosen margin on the calibrated range, larger than drift moves a beam from its stage's position.
_BEYOND = 0.02
BOTH_OFF = Readout(Condition.SOURCE_OFF, "Both sources are off.")
_SOURCES_UNKNOWN = Readout(Condition.SOURCES_UNKNOWN, "It is not known which sources are on. Switch them on.")


def find_obstacle(in_use: CalibrationInUse, assumed: Assumptions) -> Readout | None:
    """Return why the bench's present state allows no estimate, or None if it allows one."""
    bench, bench_state = in_use.bench, in_use.bench_state
    if in_use.curves is None:
        if bench_state.last_calibration is None:
            return Readout(Condition.UNCALIBRATED, "There is no estimate until the bench is calibrated.")
        return Readout(Condition.STALE, f"It is no longer valid, since {bench_state.stale_because}.")
    if (obstacle := not_for_the_counters(in_use)) is not None:
        return obstacle
    if bench.layout != MEASUREMENT:
        return Readout(Condition.WRONG_LAYOUT, f"The cables follow {bench.layout}, not {MEASUREMENT}.")
    if bench.patched != MEASUREMENT:
        return Readout(Condition.WRONG_LAYOUT, f"Confirm that the cables follow the layout {MEASUREMENT}.")
    if in_use.measured is None and not bench_state.has_dark(MEASUREMENT):
        return Readout(Condition.NO_DARK, "A calibration table has no dark offsets. Read them first.")
    try:
        require_enough_modes(
            tuple(mode for mode in in_use.curves.modes if not is_vertical(mode)), assumed.model
        )
    except InputError as error:
        return Readout(Condition.TOO_FEW_MODES, str(error).removeprefix("Too few modes: "))
    if not any(sources_on := tuple(bench.sources_on)):
        return _SOURCES_UNKNOWN if None in sources_on else BOTH_OFF
    # The stages do not say where a simulated sample is.
    return None if bench.sample_in_beam() else _out_of_range(in_use)


def not_for_the_counters(in_use: CalibrationInUse) -> Readout | None:
    """Return a refusal if the curves are from the bright layout, and lack the counters' efficiencies."""
    if in_use.bench.config.calibration_layout == MEASUREMENT:
        return None
    if (measured := in_use.measured) is None:
        words = "A calibration table lacks the counters' efficiencies. Load a run instead, or calibrate."
    elif measured.layout != MEASUREMENT:
        words = "The curves were taken in bright light. Calibrate, to measure the counters' efficiencies."
    else:
        return None
    return Readout(Condition.UNCALIBRATED, words)


def _out_of_range(in_use: CalibrationInUse) -> Readout | None:
    """Return a refusal if a stage puts a source beyond its curves. A fit would only show as poor."""
    curves, measured = in_use.curves, in_use.measured
    geometry = in_use.bench_state.geometry if measured is None else measured.geometry
    if curves is None or geometry is None:
        return None
    for n, (axis, frame) in enumerate(zip(in_use.bench.axes, geometry.sources, strict=True)):
        if (state := axis.last_state) is None or not state.referenced or not in_use.bench.sources_on[n]:
            continue
        x, (low, high) = frame.x(state.position_mm), curves.sources[n].range
        if not low - _BEYOND <= x <= high + _BEYOND:
            words = (
                f"Source {n + 1} is at {fixed(x, 2)} w0, and was calibrated from {fixed(low, 2)} to "
                f"{fixed(high, 2)} w0. Move it back, or calibrate a wider range."
            )
            return Readout(Condition.OUT_OF_RANGE, words)
    return None
