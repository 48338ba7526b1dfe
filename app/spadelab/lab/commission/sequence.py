"""The commissioning sequence. It uses only what the devices report, never the simulator's true state."""

import contextlib
import dataclasses
import time
from collections.abc import Iterator

import numpy as np

from spadelab.arrays import Floats
from spadelab.bench.bench import Bench
from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.bench.doctor import Severity
from spadelab.bench.signals import QUADRANT_X, TOTAL
from spadelab.lab.commission import cables, channels, counters, powers, shutters, stages, timing
from spadelab.lab.commission.channels import DarkReading
from spadelab.lab.commission.outcome import CommissioningResult
from spadelab.lab.commission.sweeps import ModeSweep, find_beam
from spadelab.steps.requests import Request
from spadelab.steps.rig import Rig
from spadelab_drivers.errors import DeviceError

TITLE = "Commission the bench"
PHASES = ("Sample lag", "Shutters", "Offsets, noise and hum", "Source 1", "Source 2", "Cables and powers")
# The file's tolerance and timeout are under test, so these generous, chosen values replace tighter ones.
_TOLERANCE_MM, _TIMEOUT_S = 0.01, 20.0


def announcement(config: BenchConfig) -> str:
    """Return the text that tells the operator what will move and be switched, and what to prepare."""
    lines = []
    for number, source in enumerate(config.both_sources, start=1):
        low, high = source.limits_mm
        switching = (
            "You will be asked to unblock and block its beam."
            if source.switch == "prompt"
            else "Its shutter opens and closes several times."
        )
        moving = f"its stage sweeps from {low:g} to {high:g} mm" if source.movable else "it has no stage"
        lines.append(f"Source {number}: {moving}. {switching}")
    attenuators = "Attenuators are opened in steps." if config.has_counters else "No attenuator is touched."
    lines += [
        f"A stage that is not referenced first seeks its mark. {attenuators}",
        "A shutter wired the other way round stays open until that is found. Keep clear of the beams.",
        "Have both lasers on at their working power, and the beams roughly in the demultiplexers.",
    ]
    if config.has_counters:
        lines.append("Leave the filter and the fibres as they are: you will be told when to change each.")
    else:
        wiring = sorted(config.channels(MEASUREMENT), key=lambda each: each.input)
        lines.append(f"Patch the cables: {', '.join(f'ai{each.input} {each.signal}' for each in wiring)}.")
    return "\n".join(lines)


def commission(rig: Rig, outcome: CommissioningResult, metered_uw: float | None = None) -> None:
    """Measure the bench and fill in `outcome`. Nothing moves until the operator accepts the announcement.

    `metered_uw` is a power meter's reading of source 1, in µW. The sequence ends with the sources closed, and
    a Stop or a fault also halts the stages.
    """
    bench = rig.bench
    config = bench.config
    rig.ask(Request(TITLE, announcement(config), layout=None if config.has_counters else MEASUREMENT))
    bench.remove_sample()
    outcome.layout = config.calibration_layout
    outcome.record |= {"at": time.strftime("%Y-%m-%d %H:%M"), "on": bench.origin}
    with _relaxed_settings(bench, outcome):
        if config.has_counters:
            timing.acquire(bench, outcome.layout, widest=False)
            rig.cabling.patch(outcome.layout)
        bench.patched = None
        _measure(rig, outcome, metered_uw)
    outcome.finished = True


def _measure(rig: Rig, outcome: CommissioningResult, metered_uw: float | None) -> None:
    bench, phases = rig.bench, iter(PHASES)
    by_hand = [source.switch == "prompt" for source in outcome.config.both_sources]

    outcome.begin(next(phases))
    closing = {
        source: False for source in (0, 1) if not by_hand[source] or bench.sources_on[source] is not False
    }
    bench.switch(closing, rig.control.interrupted)
    timing.acquire(bench, outcome.layout, widest=True)
    timing.measure_lag(rig, outcome)  # Meanwhile, even a slow shutter closes.

    outcome.begin(next(phases))
    has_light = [by_hand[source] or shutters.time_shutter(rig, outcome, source) for source in (0, 1)]

    outcome.begin(next(phases))
    rig.ready_stages()
    homes_mm = {
        source: float(np.clip(axis.held_position_mm(), *axis.limits_mm()))
        for source, axis in enumerate(bench.axes)
    }
    rig.move(homes_mm)
    timing.acquire(bench, outcome.layout, widest=False)
    dark = channels.read_dark(rig)
    timing.acquire(bench, outcome.layout, widest=True)

    sweeps, leaked = [], np.zeros(len(dark.volts))
    for source in (0, 1):
        outcome.begin(next(phases))
        sweep, leak_volts = _measure_source(rig, outcome, source, dark, has_light[source])
        rig.move({source: homes_mm[source]})
        sweeps.append(sweep)
        leaked += leak_volts

    outcome.begin(next(phases))
    analog = ~outcome.counted
    on_analog = [sweep and sweep.only(analog) for sweep in sweeps]
    # A shutter that sticks may have stuck open.
    _check_analog(bench, outcome, on_analog, dark.only(analog), leaked[analog], all(has_light), metered_uw)
    if outcome.counted.any():
        if not counters.check_counters(outcome, sweeps, dark, all(has_light)):
            bench.patched = None
    elif outcome.config.is_counted(MEASUREMENT):
        counters.check_after_bright(rig, outcome, sweeps)
        rig.move(homes_mm)


def _check_analog(
    bench: Bench,
    outcome: CommissioningResult,
    sweeps: list[ModeSweep | None],
    dark: DarkReading,
    leaked: Floats,
    was_dark: bool,
    metered_uw: float | None,
) -> None:
    """Report on the analog inputs. The sweeps, `dark` and `leaked` hold only their columns."""
    if not outcome.analog:
        stages.describe_travel(outcome, sweeps, quadrant_x=None)
        return
    columns = _check_sweeps(bench, outcome, sweeps, dark, metered_uw)
    if was_dark:
        channels.set_offsets(outcome, columns, dark.volts - leaked)
    channels.describe_channels(outcome, columns, dark, leaked)
    if TOTAL in columns:
        channels.set_dark_level(outcome, float(leaked[columns[TOTAL]]))


def _check_sweeps(
    bench: Bench,
    outcome: CommissioningResult,
    sweeps: list[ModeSweep | None],
    dark: DarkReading,
    metered_uw: float | None,
) -> dict[str, int]:
    """Check cables, ranges, travel and powers, and return each signal's column.

    The columns are those of the bench file if no beam was found, or if an input saturates.
    """
    signals = list(outcome.analog)
    configured = {signal: column for column, signal in enumerate(signals)}
    if not (seen := [sweep for sweep in sweeps if sweep is not None]):
        return configured
    cabling = cables.identify(signals, seen, dark.threshold_volts)
    peak_volts = np.max([sweep.peak_volts for sweep in seen], axis=0)
    # A clipped curve has the shape of no signal, or of another one.
    suspects = configured if cabling.missing else cabling.columns
    if channels.saturates(outcome, suspects, peak_volts, bench.daq.limits().ranges_volts):
        outcome.report("Cables", "They cannot be told apart while an input saturates.", Severity.NOTE)
        return configured
    cables.describe_cables(outcome, cabling)
    bench.patched = outcome.layout if cabling.columns == configured else None
    channels.widen_ranges(outcome, cabling.columns, peak_volts, bench.daq.limits().ranges_volts)
    stages.describe_travel(outcome, sweeps, cabling.columns.get(QUADRANT_X))
    powers.check_powers(outcome, cabling.columns, sweeps, metered_uw)
    return cabling.columns


def _measure_source(
    rig: Rig, outcome: CommissioningResult, source: int, dark: DarkReading, has_light: bool
) -> tuple[ModeSweep | None, Floats]:
    """Measure one source's stage and leak, opening its beam only once.

    Return its sweep, or None if the beam was not found, and the volts (inputs,) that its leak added to the
    dark reading.
    """
    sweep, lit_volts = None, np.zeros(len(dark.volts))
    if not outcome.config.both_sources[source].movable:
        text = "It has no stage, so its power and its shutter's leak are not measured."
        outcome.report(f"Source {source + 1}", text, Severity.NOTE)
        return sweep, lit_volts
    if has_light:
        shutters.switch(rig, outcome, source, True)
        lit_volts = _light(rig, dark)
    stages.measure_travel_time(rig, outcome, source)
    if has_light:
        signals = list(outcome.config.layouts[outcome.layout])
        sweep = find_beam(rig, source, dark, signals.index("HG00") if "HG00" in signals else None)
        if sweep is None:
            _report_no_peak(outcome, source, lit=bool((np.abs(lit_volts) > dark.threshold_volts).any()))
    stages.measure_settling(rig, outcome, source, sweep, dark)
    if has_light:
        shutters.switch(rig, outcome, source, False)
    return sweep, lit_volts * (0.0 if sweep is None else shutters.measure_leak(rig, outcome, source, sweep))


def _light(rig: Rig, dark: DarkReading) -> Floats:
    block = timing.read(rig, dark.whole_bins(round(0.1 * dark.rate_hz)))
    return dark.light(block.volts.mean(axis=0))


def _report_no_peak(outcome: CommissioningResult, source: int, lit: bool) -> None:
    text = "No input shows its light. Check that the laser is on, and that the beam is unblocked."
    if lit:
        text = (
            f"Its light arrives, but no input peaks as HG00 should along stage {source + 1}. Check that "
            "detector, and steer the beam into the demultiplexer by hand. If this stage moves the other "
            "beam, exchange the sources' axis keys."
        )
    outcome.report(f"Source {source + 1}", text, Severity.FAILED)


@contextlib.contextmanager
def _relaxed_settings(bench: Bench, outcome: CommissioningResult) -> Iterator[None]:
    """Loosen the stages' settings meanwhile, and restore them and the acquisition afterwards."""
    acquisition, settings = bench.acquisition, [axis.settings for axis in bench.axes]

    def restore_acquisition() -> None:
        rate_hz, oversampling = acquisition
        most = int(bench.config.max_sample_rate_hz(outcome.layout) // rate_hz)
        bench.acquire(outcome.layout, rate_hz, max(min(oversampling, most), 1))

    for axis, each in zip(bench.axes, settings, strict=True):
        axis.settings = dataclasses.replace(
            each,
            tolerance_mm=max(each.tolerance_mm, _TOLERANCE_MM),
            timeout_s=max(each.timeout_s, _TIMEOUT_S),
            settle_s=0.0,
        )
    try:
        yield
    except BaseException:
        for problem in bench.stop():
            outcome.report("Stop", problem, Severity.FAILED)
        # The first error is the one to show, and the stream goes on trying by itself.
        with contextlib.suppress(DeviceError):
            restore_acquisition()
        raise
    else:
        restore_acquisition()
    finally:
        for axis, each in zip(bench.axes, settings, strict=True):
            axis.settings = each
