"""Measures each stage's jitter, settling time, direction and approximate scale."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spadelab.arrays import Floats
from spadelab.bench.doctor import Severity
from spadelab.lab.commission.channels import DarkReading
from spadelab.lab.commission.outcome import SOURCE_KEYS, CommissioningResult, rounded
from spadelab.lab.commission.sweeps import ModeSweep
from spadelab.lab.commission.timing import measure_step_response
from spadelab.steps.rig import Rig

# The thresholds below are chosen values.
_POLL_S = 0.005
_POLLED_S, _FEWEST_POLLS = 0.6, 20
_STEP = 0.3
"""The size of a test step, in w0."""
_FLANK = 0.55
"""The distance from the axis at which a test step starts, in w0. HG00 is steepest at 0.71 w0."""
_LONGEST_WATCH_S = 3.0
_MARGIN = 1.25
"""The safety factor on the measured settling time."""
_NOTABLE_JITTER = 0.001
"""More jitter than this, in w0 rms, is pointed out to the operator."""
_SCALE_NEAR_ENOUGH = 1.15
"""The file's nominal scale is kept if it is within this factor of the measured one."""


class _Step(NamedTuple):
    """A stage's settling after one test step."""

    by_light_s: float
    """The settling time that the light shows."""
    times_s: Floats
    """The time of each encoder reading since the stage reported being on target."""
    errors_mm: Floats
    """The encoder's position minus the target, at each of those times."""

    @property
    def at_rest_mm(self) -> Floats:
        return self.errors_mm[len(self.errors_mm) // 2 :]

    def settled_s(self, allowed_mm: float) -> float:
        astray = np.flatnonzero(np.abs(self.errors_mm - self.at_rest_mm.mean())[:-1] > allowed_mm)
        return max(self.by_light_s, float(self.times_s[astray[-1] + 1]) if len(astray) else 0.0)


def measure_settling(
    rig: Rig, outcome: CommissioningResult, source: int, sweep: ModeSweep | None, dark: DarkReading
) -> None:
    """Measure a stage's settling time and jitter, and raise `settle_s` and `tolerance_mm` to suit them.

    The stage steps back and forth on the flank of HG00, where the light shows a ringing mirror that the
    encoder misses. Only the encoder is used without a `sweep`, or if shot noise would hide the ringing.
    """
    configured, key, name = outcome.config, SOURCE_KEYS[source], f"Stage {source + 1}"
    low, high = rig.bench.axes[source].limits_mm()
    w0_per_mm = configured.both_sources[source].nominal_w0_per_mm if sweep is None else sweep.w0_per_mm
    axis_mm = (low + high) / 2 if sweep is None else sweep.axis_mm
    side = 1 if axis_mm < (low + high) / 2 else -1
    ends_mm = np.clip(axis_mm + side * np.array([_FLANK + _STEP, _FLANK]) / w0_per_mm, low, high).tolist()
    if ends_mm[0] == ends_mm[1]:
        ends_mm = [low, high]
    rig.move({source: ends_mm[1]})
    rig.bench.wait(_POLLED_S, rig.control.interrupted)
    share = configured.motion.tolerance_mm / abs(ends_mm[1] - ends_mm[0])
    by_light = None if outcome.counted.any() else sweep
    steps = [_step(rig, source, each, share, by_light, dark) for each in 2 * ends_mm]

    jitter_mm = math.sqrt(np.mean([each.at_rest_mm.var(ddof=1) for each in steps]))
    miss_mm = max(abs(float(each.at_rest_mm.mean())) for each in steps)
    allowed_mm = max(configured.motion.tolerance_mm, 5 * jitter_mm)
    # Ringing repeats and a chance disturbance does not, so the faster step in each direction counts.
    settling_s = max(min(each.settled_s(allowed_mm) for each in steps[way::2]) for way in (0, 1))
    outcome.record_figures(key, settling_s=round(settling_s, 4), jitter_mm=round(jitter_mm, 7))
    outcome.raise_to(("motion", "settle_s"), _MARGIN * settling_s)
    outcome.raise_to(("motion", "tolerance_mm"), 1.5 * miss_mm + 2 * jitter_mm)
    evidence = "its encoder" if by_light is None else "its encoder and the light"
    text = (
        f"By {evidence}, it is at rest {1e3 * settling_s:.0f} ms after it reports being on target. "
        f"It then jitters by {1e6 * jitter_mm:.0f} nm rms, within {1e6 * miss_mm:.0f} nm of its target."
    )
    if (jitter := jitter_mm * w0_per_mm) > _NOTABLE_JITTER:
        outcome.report(name, f"{text} That is {jitter:.2g} w0: tune its servo.", Severity.NOTE)
    else:
        outcome.report(name, text)


def _step(
    rig: Rig, source: int, to_mm: float, share: float, sweep: ModeSweep | None, dark: DarkReading
) -> _Step:
    bench = rig.bench
    polled: list[tuple[float, float]] = []

    def move_and_poll() -> float:
        rig.move({source: to_mm})
        arrived_s = bench.clock.now()
        while len(polled) < _FEWEST_POLLS or bench.clock.now() < arrived_s + _POLLED_S:
            position_mm = bench.axes[source].ready_state().position_mm
            polled.append((bench.clock.now() - arrived_s, position_mm - to_mm))
            bench.wait(_POLL_S, rig.control.interrupted)
        return arrived_s

    by_light_s = 0.0
    if sweep is None:
        move_and_poll()
    else:
        # Dividing by the steadiest bright input keeps changes of laser power from looking like motion.
        levels = np.abs(sweep.volts)
        steadiest = int((levels.min(axis=0) / (levels.max(axis=0) + dark.threshold_volts)).argmax())
        usual = float(sweep.volts[:, steadiest].mean())
        lit_throughout = levels[:, steadiest].min() > 10 * dark.threshold_volts[steadiest]

        def steadied(volts: Floats) -> Floats:
            light = volts - dark.volts
            power = np.maximum(light[:, [steadiest]] / usual, 0.1) if lit_throughout else 1.0
            return np.asarray(light / power)

        by_light_s = (
            measure_step_response(rig, move_and_poll, share, _LONGEST_WATCH_S, steadied).settled_s or 0.0
        )
    return _Step(by_light_s, *np.transpose(polled))


def measure_travel_time(rig: Rig, outcome: CommissioningResult, source: int) -> None:
    """Time a move from the middle of the travel to its lower limit, and raise `timeout_s` to suit it.

    The stage stays there, where the search for the beam begins.
    """
    low, high = rig.bench.axes[source].limits_mm()
    rig.move({source: (low + high) / 2})
    started_s = rig.bench.clock.now()
    rig.move({source: low})
    crossing_s = 2 * (rig.bench.clock.now() - started_s)
    outcome.raise_to(("motion", "timeout_s"), 1.5 * crossing_s)


def describe_travel(
    outcome: CommissioningResult, sweeps: Sequence[ModeSweep | None], quadrant_x: int | None
) -> None:
    """Report each stage's axis, scale and direction, and correct a nominal scale that is far off.

    `quadrant_x` is the column of the quadrant detector's X signal, if it was found.
    """
    for source, sweep in enumerate(sweeps):
        if sweep is None:
            continue
        key, nominal = SOURCE_KEYS[source], outcome.config.both_sources[source].nominal_w0_per_mm
        outcome.record_figures(key, axis_mm=round(sweep.axis_mm, 3), w0_per_mm=sweep.w0_per_mm)
        text = f"The beam is on the axis at {sweep.axis_mm:+.3f} mm, and moves about "
        text += f"{sweep.w0_per_mm:.2g} w0 per mm"
        if quadrant_x is None:
            text += ". Only the quadrant's X can tell which way."
        else:
            near = np.abs(sweep.x) < 1.5
            # X is left minus right.
            rightward = np.polyfit(sweep.x[near], sweep.volts[near, quadrant_x], 1)[0] < 0
            outcome.record_figures(key, direction=1 if rightward else -1)
            text += f", to the quadrant's {'right' if rightward else 'left'} as the position grows."
        if abs(math.log(sweep.w0_per_mm / nominal)) > math.log(_SCALE_NEAR_ENOUGH):
            wanted = min(max(rounded(sweep.w0_per_mm, 2), 0.01), 1000)
            outcome.values["sources", key, "nominal_w0_per_mm"] = wanted
        if (extent := min(-sweep.x[0], sweep.x[-1])) < 1.3:
            text += (
                f" A limit stops it {extent:.1f} w0 from the axis, too near for a good scale. "
                "Steer the beam toward the middle of the travel, or widen limits_mm."
            )
        outcome.report(f"Stage {source + 1}", text, Severity.NOTE if extent < 1.3 else Severity.OK)
