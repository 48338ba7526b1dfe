"""Checks the single-photon detectors: their dark rates, which mode each one counts, and their headroom."""

from collections.abc import Sequence

from spadelab.bench.config import MEASUREMENT
from spadelab.bench.doctor import Severity, connector, describe_dead_time
from spadelab.bench.editing import edit_bench
from spadelab.bench.protection import DetectorsAtRisk
from spadelab.bench.signals import Channel
from spadelab.lab.commission import cables, timing
from spadelab.lab.commission.channels import DarkReading, read_dark
from spadelab.lab.commission.outcome import CommissioningResult, rounded
from spadelab.lab.commission.sweeps import ModeSweep, repeat_sweep
from spadelab.steps.rig import Rig

# The thresholds below are chosen values.
_NOTABLE_DARK_RATIO, _NOTABLE_DARK_HZ = 3.0, 20.0
"""A dark rate above this multiple of the stated one, plus this rate, suggests stray light."""
_NOTABLE_SHARE_OF_LIMIT = 0.8
"""A sweep that comes this near to `max_rate_hz` is pointed out, since a run may then exceed it."""


def check_after_bright(rig: Rig, outcome: CommissioningResult, bright: Sequence[ModeSweep | None]) -> None:
    """Have the filter and the counters connected, repeat the `bright` sweeps on them, and report.

    A risk to the detectors is reported as a failure, so that what was measured before it is still saved.
    """
    bench = rig.bench
    if (reason := _reason_to_wait(rig, outcome)) is not None:
        outcome.report("Counters", f"They were not tried, since {reason}.", Severity.FAILED)
        return
    outcome.layout = MEASUREMENT
    sweeps = []
    # The tests of the filter must know when the shutters are really open.
    waits = {key: value for key, value in outcome.values.items() if key[-1] == "switch_s"}
    configured, bench.config = bench.config, edit_bench(bench.config, waits).config
    try:
        timing.acquire(bench, MEASUREMENT, widest=True)
        rig.cabling.patch(MEASUREMENT)
        dark = read_dark(rig)
        for source, earlier in enumerate(bright):
            if earlier is not None:
                bench.switch({source: True}, rig.control.interrupted)
                sweeps.append(repeat_sweep(rig, source, earlier, dark))
                bench.switch({source: False}, rig.control.interrupted)
    except DetectorsAtRisk as error:
        outcome.report("Counters", " ".join([str(error), *bench.make_safe()]), Severity.FAILED)
        bench.patched = None
    else:
        if not check_counters(outcome, sweeps, dark, was_dark=True):
            bench.patched = None
    finally:
        bench.config = configured


def _reason_to_wait(rig: Rig, outcome: CommissioningResult) -> str | None:
    """Return why the counters must get no light yet, or None. Their protection relies on the bench file."""
    if outcome.failures:
        return "the failures above could put them at risk"
    if any(rig.bench.inverted) or any(key[-1] == "input" for key in outcome.values):
        return "a shutter's sense or a cable differs from the bench file. Commission again with the new file"
    return None


def check_counters(
    outcome: CommissioningResult, sweeps: Sequence[ModeSweep | None], dark: DarkReading, was_dark: bool
) -> bool:
    """Report on the counted channels, set their `dark_hz`, and return whether their cables match the file.

    `sweeps` and `dark` hold all the columns of the layout. `was_dark` says whether the shutters work.
    """
    channels = [each for each in outcome.config.channels(outcome.layout) if each.counted]
    dark = dark.only(outcome.counted)
    seen = [sweep.only(outcome.counted) for sweep in sweeps if sweep is not None]
    for column, channel in enumerate(channels):
        peak_hz = max((float(sweep.peak_volts[column]) for sweep in seen), default=None)
        _describe_detector(outcome, channel, dark, column, peak_hz, was_dark)
    return bool(seen) and _check_cables(outcome, channels, seen, dark)


def _describe_detector(
    outcome: CommissioningResult,
    channel: Channel,
    dark: DarkReading,
    column: int,
    peak_hz: float | None,
    was_dark: bool,
) -> None:
    detector = dark.detectors[column]
    assert detector is not None
    dark_hz = float(detector.photon_rate(dark.volts[column]))
    text, advice = f"Dark rate {dark_hz:,.0f} per second.", ""
    if dark_hz == 0:
        advice += " Check that the detector is on, and its cable and terminal."
    elif dark_hz > _NOTABLE_DARK_RATIO * channel.dark_volts + _NOTABLE_DARK_HZ:
        advice += (
            f" The file says {channel.dark_volts:g}. Look for room light on its fibre, or a leaking shutter."
        )
    if was_dark and 0 < dark_hz < channel.saturation_volts:
        outcome.values["layouts", outcome.layout, channel.signal, "dark_hz"] = rounded(dark_hz)
    if peak_hz is not None:
        outcome.record_figures("peak_count_hz", **{channel.signal: peak_hz})
        text += f" One source gives up to {describe_dead_time(channel, peak_hz)}."
        if peak_hz > _NOTABLE_SHARE_OF_LIMIT * channel.saturation_volts:
            advice += (
                f" That is near its max_rate_hz of {channel.saturation_volts:,.0f}, at which the sources "
                "close. Lower the power, or use a denser filter."
            )
    outcome.report(
        f"{connector(channel)} {channel.signal}", text + advice, Severity.NOTE if advice else Severity.OK
    )


def _check_cables(
    outcome: CommissioningResult, channels: Sequence[Channel], sweeps: Sequence[ModeSweep], dark: DarkReading
) -> bool:
    cabling = cables.identify([each.signal for each in channels], sweeps, dark.threshold_volts)
    stated = {each.signal: connector(each) for each in channels}
    found = {signal: connector(channels[column]) for signal, column in cabling.columns.items()}
    for signal, shown in cabling.missing.items():
        text = (
            f"No counter shows {signal}, and {stated[signal]} shows {shown}. Check its fibre, its cable and "
            "its detector. If the rate is merely too low, raise the power."
        )
        outcome.report("Counters", text, Severity.FAILED)
    moved = [signal for signal in found if found[signal] != stated[signal]]
    if moved:
        # The file cannot follow, since light does not show whether fibres or cables were exchanged, and so
        # which detector's limits and dead time apply.
        places = "; ".join(f"{signal} is on {found[signal]}, not {stated[signal]}" for signal in moved)
        text = f"Fibres or cables are swapped: {places}. Put them as the file says."
        outcome.report("Counters", text, Severity.FAILED)
    cables.describe_matches(outcome, cabling, moved, "Counters")
    return not (moved or cabling.missing)
