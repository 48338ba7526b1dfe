"""What the bench must be able to do for a driven trace. Each check raises before anything moves."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from spadelab.analysis.calibration.geometry import reachable_centroid
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.bench.config import MEASUREMENT
from spadelab.bench.own_drivers import stage_clock
from spadelab.errors import InputError, Remedy
from spadelab.records.drive import SINE, Drive
from spadelab.steps.base import Outlook
from spadelab.steps.calibration import Calibrate
from spadelab.steps.rig import Rig

COMMAND_HZ = 70.0
"""The most commands that a stage is sent in a second.

It is chosen to leave a controller time to answer, and to keep the lines that commands make off the mains.
"""
# A chosen least number of commands, and of time bins, in one period. It keeps a sine's harmonics near 10%.
_FEWEST_PER_PERIOD = 10
MAX_HZ = COMMAND_HZ / _FEWEST_PER_PERIOD
# The kinds of step that leave the stages where they are.
_LEAVE_THE_SCENE = ("measure", "trace", "wait", "dark")


def source_shares(drive: Drive, fixed_source: int | None) -> dict[int, float]:
    """Return how far each source that has a stage moves for a unit offset. With one stage, c follows d."""
    d, c = (1.0, 0.0) if drive.of == "d" else (0.0, 1.0)
    c = reachable_centroid(d, c, fixed_source)
    return {source: c + side * d for source, side in enumerate((-0.5, 0.5)) if source != fixed_source}


def check_planned_drive(drive: Drive, parameters: Mapping[str, Any], outlook: Outlook) -> None:
    """Raise `InputError` for a drive that the bench file or the earlier steps of the plan rule out."""
    config, where = outlook.config, outlook.where
    if drive.of == "c" and config.fixed_source is not None:
        raise InputError(f'{where} drives c, which needs a stage for each source. Set drive_of = "d".')
    if drive.of in Assumptions.of(parameters).model.known:
        raise InputError(f"{where} drives {drive.of}, so that cannot be known. Take it out of known.")
    rate_hz, _ = config.acquisition(MEASUREMENT, outlook.rate_hz, 1)
    limits = {
        f"a stage takes {COMMAND_HZ:g} commands a second, and a period needs {_FEWEST_PER_PERIOD}": MAX_HZ,
        f"rate_hz is {rate_hz:g}, and a period needs {_FEWEST_PER_PERIOD} bins": rate_hz / _FEWEST_PER_PERIOD,
    }
    if drive.shape != SINE and (settle_s := config.motion.settle_s):
        limits[f"each step needs {settle_s:g} s to settle (motion.settle_s)"] = 0.5 / settle_s
    why, most_hz = min(limits.items(), key=lambda item: item[1])
    if drive.hz > most_hz:
        raise InputError(f"{where} drives too fast: {why}. Lower drive_hz to {most_hz:.3g} or less.")
    # Unless the plan has just placed the sources, their positions are checked when the trace begins.
    centres = [0.0, 0.0]
    if next(kind for kind in reversed(outlook.standing) if kind not in _LEAVE_THE_SCENE) == "place":
        d, c = (outlook.standing["place"][name] for name in "dc")
        centres = [reachable_centroid(d, c, config.fixed_source) + side * d for side in (-0.5, 0.5)]
    half_range = outlook.standing[Calibrate.kind]["half_range"]
    _require_calibrated(drive, source_shares(drive, config.fixed_source), centres, half_range, where)


def check_drive(drive: Drive, rig: Rig, scene_mm: Sequence[float]) -> None:
    """Raise `InputError` unless the stages can do this drive about the positions `scene_mm`."""
    bench, frames = rig.bench, rig.geometry.sources
    shares = source_shares(drive, bench.config.fixed_source)
    centres = [frame.x(position_mm) for frame, position_mm in zip(frames, scene_mm, strict=True)]
    for calibrated in [step for step in rig.bench_state.basis if step.kind == Calibrate.kind][-1:]:
        _require_calibrated(drive, shares, centres, calibrated.parameters["half_range"], "The trace")
    command_s = 0.0
    for source, share in shares.items():
        axis, swing_mm = bench.axes[source], abs(share * drive.amplitude / frames[source].w0_per_mm)
        (low, high), ends = axis.limits_mm(), (scene_mm[source] - swing_mm, scene_mm[source] + swing_mm)
        if not low <= ends[0] <= ends[1] <= high:
            raise InputError(
                f"The drive takes {axis.name} from {ends[0]:.4f} to {ends[1]:.4f} mm, outside its limits of "
                f"{low:g} to {high:g} mm. Lower drive_amplitude, or widen limits_mm in the bench file.",
                remedy=Remedy.EDIT_PLAN | Remedy.SET_UP_BENCH,
            )
        # A step is to be over within half of the time for which it is held.
        needed = (math.tau if drive.shape == SINE else 8) * drive.hz * swing_mm
        velocity = bench.device_settings.get(axis.name, {}).get("velocity_mm_per_s")
        if isinstance(velocity, int | float) and needed > velocity:
            raise InputError(
                f"The drive needs {needed:.3g} mm/s of {axis.name}, whose velocity is {velocity:g} mm/s. "
                "Lower drive_hz or drive_amplitude.",
                remedy=Remedy.EDIT_PLAN,
            )
        command_s += min(_query_seconds(rig, source) for _ in range(3))
    if command_s * drive.hz * _FEWEST_PER_PERIOD > 1:
        raise InputError(
            f"The stages take {1e3 * command_s:.0f} ms to answer, and a period needs {_FEWEST_PER_PERIOD} "
            f"commands. Lower drive_hz to below {1 / (command_s * _FEWEST_PER_PERIOD):.2g}.",
            remedy=Remedy.EDIT_PLAN,
        )


def _query_seconds(rig: Rig, source: int) -> float:
    """Return how long a stage takes to give its state, which is read before each command."""
    axis = rig.bench.axes[source]
    clock = stage_clock(axis.stage, rig.bench.clock)
    asked_s = clock.now()
    axis.ready_state()
    return clock.now() - asked_s


def _require_calibrated(
    drive: Drive, shares: Mapping[int, float], centres: Sequence[float], half_range: float, who: str
) -> None:
    for source, share in shares.items():
        # The allowance is for the stage's resolution, when the drive ends exactly at the edge.
        if (farthest := abs(centres[source]) + abs(share) * drive.amplitude) > half_range + 1e-4:
            raise InputError(
                f"{who} drives source {source + 1} to {farthest:.3g} w0 from the axis, beyond the calibrated "
                f"{half_range:g} w0. Lower drive_amplitude, or widen the calibration's half_range.",
                remedy=Remedy.EDIT_PLAN,
            )
