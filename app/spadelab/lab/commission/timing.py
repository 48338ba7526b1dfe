"""Measures how late samples arrive, and how long the light takes to settle after a command."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spadelab.arrays import Floats
from spadelab.bench.bench import Bench
from spadelab.bench.doctor import Severity, checking_rate_hz
from spadelab.bench.signals import stream_inputs
from spadelab.lab.commission.outcome import CommissioningResult
from spadelab.lab.workspace.logfile import file_log
from spadelab.steps.rig import Rig
from spadelab_drivers.errors import SampleGap
from spadelab_drivers.stream import Block

# The durations and thresholds below are chosen values.
_PROMPT_START_S, _MOST_RESTARTS = 0.02, 2
"""Acquisition is restarted, at most this often, if its start time is less certain than this."""
_LAG_WATCHED_S = 5.0
_NOTABLE_LAG_S = 0.1
"""A longer lag is pointed out to the operator."""
_LONGEST_MARGIN_S = 60.0
_BIN_S, COUNTED_BIN_S = 0.001, 0.02
"""The time resolution of a step response on analog inputs, and on counts alone."""
_BASELINE_S = 0.3
_FIRST_WINDOW_S = 0.4
_SMALLEST_STEP_VOLTS = 0.002
"""A smaller change of an input counts as none, however low its noise."""
_UNSETTLED_ABOVE = 0.1
"""A signal that deviates by more than this fraction of its step has not settled."""


def acquire(bench: Bench, layout: str, widest: bool) -> None:
    """Acquire a layout at up to 10 kHz, without oversampling.

    With `widest`, every input uses the DAQ's widest range, so that a cable on the wrong input does not clip.
    """
    rate_hz = checking_rate_hz(bench.daq, bench.counter if bench.config.is_counted(layout) else None)
    bench.acquire(layout, rate_hz, 1)
    if widest:
        range_volts = max(bench.daq.limits().ranges_volts)
        channels = [replace(each, range_volts=range_volts) for each in bench.config.channels(layout)]
        bench.stream.start(stream_inputs(channels), rate_hz)


def read(rig: Rig, bins: int) -> Block:
    """Return a block of fresh samples. As in a run, a reading that lost samples is repeated."""
    for _ in range(rig.bench.config.safety.attempts - 1):
        try:
            return rig.bench.record(bins, rig.control.interrupted)
        except SampleGap as gap:
            file_log.warning("%s Reading again.", gap)
    return rig.bench.record(bins, rig.control.interrupted)


def measure_lag(rig: Rig, outcome: CommissioningResult) -> None:
    """Measure the delay from taking samples to receiving them, and raise `read_margin_s` to suit it."""
    bench = rig.bench
    blocks = list(bench.follow(round(_LAG_WATCHED_S * bench.stream.rate_hz), rig.control.interrupted))
    # The last block is cut to length, so it ends before the read that brought it.
    lags_s = np.maximum([block.time_s - block.end_s for block in blocks[:-1] or blocks], 0)
    usual_s, worst_s = float(np.median(lags_s)), float(lags_s.max())
    outcome.record_figures("samples", lag_s=round(usual_s, 4), worst_lag_s=round(worst_s, 4))
    outcome.raise_to(("daq", "read_margin_s"), min(4 * worst_s, _LONGEST_MARGIN_S))
    text = f"They arrive {1e3 * usual_s:.0f} ms after they are taken, and {1e3 * worst_s:.0f} ms at worst."
    if worst_s > _NOTABLE_LAG_S:
        text += " That slows a run, and changes no reading."
    if gaps := sum(block.after_gap for block in blocks[1:]):
        text += f" Gaps in {_LAG_WATCHED_S:g} s: {gaps}. Give the DAQ a USB port of its own, with no hub."
    outcome.report("Samples", text, Severity.NOTE if gaps or worst_s > _NOTABLE_LAG_S else Severity.OK)


class StepResponse(NamedTuple):
    """How the inputs responded to a command, such as opening a shutter."""

    before: Floats
    """Each input's mean level before the command, (inputs,)."""
    after: Floats
    """Each input's mean level in the second half of the time observed after it, (inputs,)."""
    settled_s: float | None
    """The settling time, or None if no input changed."""
    steady: bool = False
    """Whether the signals settled within the time observed."""


def measure_step_response(
    rig: Rig,
    act: Callable[[], float],
    share: float,
    longest_s: float,
    convert: Callable[[Floats], Floats] = lambda volts: volts,
    brightens: bool = False,
    bin_s: float = _BIN_S,
) -> StepResponse:
    """Call `act`, and measure how long the inputs take to settle after the step that it causes.

    They have settled once they stay within the fraction `share` of the step, or within their noise. The time
    observed doubles until they do, or until it reaches `longest_s`. `act` returns the bench time to count
    from. Times come from the sample clock, so the samples' lag does not enter. `convert` is applied to the
    volts (bins, inputs) first. Set `brightens` if the step adds light: it then adds laser noise too, which
    the baseline does not show. `bin_s` is the time resolution.
    """
    bench = rig.bench
    for _ in range(_MOST_RESTARTS):
        # The uncertainty of the DAQ task's start time is added to every result, so a slow start is redone.
        if bench.stream.start_doubt_s > _PROMPT_START_S:
            acquire(bench, bench.layout, widest=True)
    with contextlib.closing(bench.follow(None, rig.control.interrupted)) as following:
        blocks = [next(following)]

        def watch_until(time_s: float) -> tuple[Floats, Floats]:
            while blocks[-1].end_s < time_s:
                blocks.append(next(following))
            times_s, volts = _binned(blocks, bin_s)
            return times_s, convert(volts)

        _, baseline = watch_until(blocks[0].start_s + _BASELINE_S)
        from_s, window_s = act(), _FIRST_WINDOW_S
        while True:
            times_s, levels = watch_until(from_s + window_s)
            # Adding the timing uncertainty makes the settling time an upper bound.
            doubt_s = bench.stream.start_doubt_s + blocks[-1].doubt_s
            found = _step_response(times_s - from_s + doubt_s, levels, baseline, share, brightens)
            if found.steady or window_s >= longest_s:
                return found
            window_s *= 2


def _step_response(
    times_s: Floats, levels: Floats, baseline: Floats, share: float, brightens: bool
) -> StepResponse:
    in_tail = times_s >= times_s[-1] / 2
    before, after = baseline.mean(axis=0), levels[in_tail].mean(axis=0)
    step = after - before
    step[np.abs(step) < np.maximum(6 * baseline.std(axis=0), _SMALLEST_STEP_VOLTS)] = 0
    if not step.any():
        return StepResponse(before, after, None)
    along = step / (step @ step)
    left = np.abs((levels - after) @ along)
    allowed = max(share, 2 * float(np.abs((baseline - before) @ along).max()))
    if brightens:
        allowed = max(allowed, 6 * float(np.diff(levels[in_tail] @ along).std()) / math.sqrt(2))
    if (in_the_tail := float(left[in_tail].max())) > max(allowed, _UNSETTLED_ABOVE):
        return StepResponse(before, after, float(times_s[-1]))
    steady = in_the_tail <= allowed
    astray = np.flatnonzero(left[~in_tail] > (allowed if steady else 1.5 * in_the_tail))
    settled_s = max(float(times_s[astray[-1] + 1]), 0.0) if len(astray) else 0.0
    return StepResponse(before, after, settled_s, steady)


def _binned(blocks: Sequence[Block], bin_s: float) -> tuple[Floats, Floats]:
    """Return the time at the end of each bin of about `bin_s`, and the mean volts (bins, inputs)."""
    times_s = np.concatenate([each.start_s + np.arange(len(each.volts)) / each.rate_hz for each in blocks])
    volts = np.concatenate([each.volts for each in blocks])
    size = max(round(bin_s * blocks[0].rate_hz), 1)
    count = len(volts) // size
    return times_s[size - 1 :: size], volts[: count * size].reshape(count, size, -1).mean(axis=1)
