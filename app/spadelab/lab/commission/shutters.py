"""Measures each shutter's polarity, delay and leak."""

import math

import numpy as np

from spadelab.bench.doctor import Severity
from spadelab.lab.commission.outcome import SOURCE_KEYS, CommissioningResult
from spadelab.lab.commission.sweeps import ModeSweep
from spadelab.lab.commission.timing import COUNTED_BIN_S, StepResponse, measure_step_response, read
from spadelab.steps.rig import Rig

# The thresholds below are chosen values.
_CYCLES = 3
_LONGEST_WATCH_S = 6.0
_AFTER_FLASH_S = 1.0
# Closing must be more complete than opening: a shortfall of the open beam cancels in the mode fractions,
# but a remainder of the closed beam mixes into the other source's.
_OPEN_WITHIN, _CLOSED_WITHIN = 0.01, 0.001
_MARGIN, _MARGIN_S = 1.25, 0.005
"""The safety factor on the slowest switching time, and the time added to the product."""
_LONGEST_SWITCH_S = 600.0
_LEAK_PAIRS = 4
_LEAK_READING_S = 0.2
_NOTABLE_LEAK, _HARMFUL_LEAK = 1e-4, 0.01
"""The fractions of the open beam from which a leak gives a note, and a failure."""


def switch(rig: Rig, outcome: CommissioningResult, source: int, on: bool) -> None:
    """Switch a source, and wait for as long as its shutter was measured to need."""
    configured_s = outcome.config.both_sources[source].switch_s
    needed_s = outcome.values.get(("sources", SOURCE_KEYS[source], "switch_s"), configured_s)
    rig.bench.switch({source: on}, rig.control.interrupted)
    rig.bench.wait(needed_s - configured_s, rig.control.interrupted)


def time_shutter(rig: Rig, outcome: CommissioningResult, source: int) -> bool:
    """Measure a shutter's polarity and switching times, and return whether it switches any light.

    The shutter must be closed at the start, and is closed at the end.
    """
    bench, settings, key = rig.bench, outcome.config.both_sources[source], SOURCE_KEYS[source]
    name, longest_s = f"Shutter {source + 1}", max(_LONGEST_WATCH_S, 2 * settings.switch_s)
    analog = ~outcome.counted

    def watch(on: bool) -> StepResponse:
        def command() -> float:
            sent_s = bench.clock.now()
            bench.switch({source: on}, rig.control.interrupted)
            return sent_s

        share = _OPEN_WITHIN if on else _CLOSED_WITHIN
        if outcome.analog:  # Beside volts, the counters would only add their shot noise.
            return measure_step_response(rig, command, share, longest_s, lambda volts: volts[:, analog], on)
        return measure_step_response(
            rig, command, share, longest_s, lambda rates: rates.sum(axis=1, keepdims=True), on, COUNTED_BIN_S
        )

    if outcome.counted.any():
        # A test flash that fell due within a cycle would be timed as the shutter, so it is taken now.
        bench.protection.doubt()
        bench.protection.before_opening(bench.layout, [source], dark_now=True)
        bench.wait(_AFTER_FLASH_S, rig.control.interrupted)
    opening = watch(True)
    if opening.settled_s is not None and _grew_darker(opening):
        bench.inverted[source], bench.sources_on[source] = not bench.inverted[source], False
        opening = watch(True)
    if bench.inverted[source]:
        _report_inverted(outcome, source)
    responses = [opening]
    while len(responses) < 2 * _CYCLES and responses[-1].settled_s is not None:
        responses.append(watch(len(responses) % 2 == 0))
    times_s = [each.settled_s for each in responses if each.settled_s is not None]
    if len(times_s) < len(responses):
        switch(rig, outcome, source, False)
        text = (
            f"Switching it {'again ' if times_s else ''}changes no input within {longest_s:g} s, so the beam "
            "may be open. Check that the laser is on, and the shutter's power and cable. If it only needs "
            "longer, raise switch_s."
        )
        outcome.report(name, text, Severity.FAILED)
        return False
    opens_s, closes_s = max(times_s[::2]), max(times_s[1::2])
    outcome.record_figures(key, opens_s=opens_s, closes_s=closes_s)
    needed_s = min(_MARGIN * max(times_s) + _MARGIN_S, _LONGEST_SWITCH_S)
    outcome.raise_to(("sources", key, "switch_s"), needed_s)
    text = f"It opens in {1e3 * opens_s:.0f} ms and closes in {1e3 * closes_s:.0f} ms."
    if not outcome.analog:
        text += f" Counts resolve that to {1e3 * COUNTED_BIN_S:.0f} ms, and hide a slow tail in their noise."
    if all(each.steady for each in responses):
        outcome.report(name, text)
    else:
        text += f" The light still varies {longest_s / 2:g} s later. Let the laser warm up."
        outcome.report(name, text, Severity.NOTE)
    return True


def measure_leak(rig: Rig, outcome: CommissioningResult, source: int, sweep: ModeSweep) -> float:
    """Return the fraction of the beam that passes the closed shutter, or 0 if it is not significant.

    It compares two stage positions: leaked light changes with the position, and offsets and room light do
    not.
    """
    bench = rig.bench
    near = int(np.abs(sweep.x).argmin())
    far = int(np.abs(np.abs(sweep.x) - 1).argmin())
    pattern = sweep.volts[near] - sweep.volts[far]

    def share_at(index: int) -> tuple[float, float]:
        rig.move({source: float(sweep.positions_mm[index])})
        block = read(rig, round(_LEAK_READING_S * bench.stream.rate_hz))
        shares = block.volts @ pattern / (pattern @ pattern)
        return float(shares.mean()), float(shares.var() / len(shares))

    # There and back, so that a drifting offset cancels.
    order = np.array([near, far, far, near] * (_LEAK_PAIRS // 2))
    shares, variances = np.transpose([share_at(index) for index in order])
    leaks = shares[order == near] - shares[order == far]
    leak = float(leaks.mean())
    least = 4 * math.sqrt(max(float(leaks.var(ddof=1)), 2 * float(variances.mean())) / len(leaks))
    by_hand = outcome.config.both_sources[source].switch == "prompt"
    name = f"{'Beam block' if by_hand else 'Shutter'} {source + 1}"
    if leak <= least:
        outcome.record_figures(SOURCE_KEYS[source], leak_below=max(leak, 0) + least)
        outcome.report(name, f"Closed, it passes less than {max(leak, 0) + least:.1g} of the light.")
        return 0.0
    outcome.record_figures(SOURCE_KEYS[source], leak=leak)
    text = f"Closed, it passes {leak:.2g} of the light."
    if leak < _NOTABLE_LEAK:
        outcome.report(name, text)
    else:
        text += " That mixes into the other source's calibration. Centre the beam on the blade."
        outcome.report(name, text, Severity.NOTE if leak < _HARMFUL_LEAK else Severity.FAILED)
    return leak


def _grew_darker(response: StepResponse) -> bool:
    """Return whether the light fell. Whatever the cabling, light raises the inputs' sum and magnitudes."""
    before, after = response.before, response.after
    return bool(after.sum() < before.sum() and np.abs(after).sum() < np.abs(before).sum())


def _report_inverted(outcome: CommissioningResult, source: int) -> None:
    name, settings = f"Shutter {source + 1}", outcome.config.both_sources[source]
    if settings.switch != "line":
        text = "The light goes out when its driver is told to open. Correct the driver's set_on."
        outcome.report(name, text, Severity.FAILED)
        return
    on_is_high = not settings.on_is_high
    outcome.values["sources", SOURCE_KEYS[source], "on_is_high"] = on_is_high
    text = f"It opens on a {'high' if on_is_high else 'low'} level, which is not what the file said."
    if not on_is_high:
        text += " So the beam opens whenever the DAQ is reset or loses power. Rewire it if you can."
    outcome.report(name, text, Severity.NOTE)
