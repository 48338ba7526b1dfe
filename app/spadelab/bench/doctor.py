"""A check of a bench's drivers, inputs and stages. It moves nothing and switches nothing."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from importlib.metadata import version
from pathlib import Path

import numpy as np

from spadelab.bench.bench import Backend, Bench
from spadelab.bench.config import MEASUREMENT, BenchConfig, SourceConfig
from spadelab.bench.connect import open_devices
from spadelab.bench.devices import Devices
from spadelab.bench.signals import QUADRANT_X, QUADRANT_Y, Channel, stream_inputs
from spadelab.bench.simulation import Simulation
from spadelab.errors import InputError
from spadelab_drivers.errors import DeviceError, Refused
from spadelab_drivers.ni_counter import NiCounter
from spadelab_drivers.ni_daq import NiDaq
from spadelab_drivers.protocols import Counter, Daq, PreparesLines, ReportsSettings, Stage, Volts
from spadelab_drivers.sampler import Sampler

_RATE_HZ = 10_000.0
_SAMPLES = 2000
# A chosen fraction of the saturation voltage, above which an input counts as saturated.
_SATURATED_ABOVE = 0.98
# Well beyond the dark offset of any of the detectors.
_REVERSED_BELOW_VOLTS = -0.2


class Severity(StrEnum):
    """How serious a finding is."""

    OK = "ok"
    NOTE = "note"
    FAILED = "FAILED"


@dataclass(frozen=True)
class Finding:
    """The result of one check: its severity, the device or input concerned, and a message."""

    verdict: Severity
    subject: str
    text: str


def examine(
    config: BenchConfig, backend: Backend, layout: str = MEASUREMENT, beside: Path | None = None
) -> Iterator[Finding]:
    """Open the devices and yield the findings. One device's failure does not end the check of the others.

    `layout` is the one that the cables follow now.
    """
    if layout not in config.layouts:
        raise InputError(f"The bench has no layout {layout!r}. Choose from {', '.join(config.layouts)}.")
    simulation = None
    if backend is not Backend.HARDWARE:
        simulation = Simulation(config, 0, config.simulation.wire_speed if backend is Backend.WIRE else None)
        simulation.plug(layout)
    # Not through `connect`: it stops at the first failure, and closing a bench switches the sources.
    with open_devices(config, backend, simulation, beside) as devices:
        yield Finding(Severity.OK, "Bench", f"{config.name}, {_describe(backend)}")
        if backend is Backend.HARDWARE and (warning := config.warning_on_hardware):
            yield Finding(Severity.NOTE, "Bench", warning)
        yield from examine_devices(config, devices, layout)


def examine_devices(config: BenchConfig, devices: Devices, layout: str = MEASUREMENT) -> Iterator[Finding]:
    """Yield the findings on open devices, and close the DAQ afterwards."""
    daq, counter = devices.daq, devices.counter
    sampler = Sampler(daq, counter, stream_inputs(config.channels(layout)))

    def sample() -> tuple[Volts, float]:
        rate_hz = sampler.start(checking_rate_hz(daq, counter if config.is_counted(layout) else None))
        return sampler.read(_SAMPLES)[0].T, rate_hz

    try:
        yield from _examine(config, daq, counter, devices.stages, layout, sample)
    finally:
        sampler.stop()
        daq.close()


def examine_connected(bench: Bench) -> Iterator[Finding]:
    """Yield the findings on a connected bench. The samples come from its stream, which keeps running."""

    def sample() -> tuple[Volts, float]:
        block = bench.stream.record(max(2, round(_SAMPLES * min(bench.stream.rate_hz / _RATE_HZ, 1))))
        return block.volts.T, block.rate_hz

    yield Finding(Severity.OK, "Bench", f"{bench.config.name}, {_describe(bench.backend)}")
    stages = [axis.stage for axis in bench.axes]
    yield from _examine(bench.config, bench.daq, bench.counter, stages, bench.layout, sample)


def checking_rate_hz(daq: Daq, counter: Counter | None) -> float:
    """Return the sample rate for checks of the inputs: 10 kHz, or less if a device is slower."""
    return min(_RATE_HZ, *(device.limits().max_rate_hz for device in (daq, counter) if device is not None))


def connector(channel: Channel) -> str:
    """Return the short name of a channel's analog input or counter, such as "ai3" or "ctr0"."""
    return f"ctr{channel.counter}" if channel.counted else f"ai{channel.input}"


def describe_dead_time(channel: Channel, count_hz: float) -> str:
    """Return a counted channel's rate, and the share of the time for which the detector is then dead."""
    return f"{count_hz:,.0f} counts/s, dead for {count_hz * channel.dead_time_s:.1%} of the time"


def _examine(
    config: BenchConfig,
    daq: Daq,
    counter: Counter | None,
    stages: Sequence[Stage],
    layout: str,
    sample: Callable[[], tuple[Volts, float]],
) -> Iterator[Finding]:
    try:
        yield from _examine_daq(config, daq)
        if counter is not None and config.has_counters:
            yield from _examine_counter(config, counter)
        volts, rate_hz = sample()
        yield Finding(Severity.OK, "Inputs", f"layout {layout}, {volts.shape[1]} samples at {rate_hz:g} Hz")
        for channel, values in zip(config.channels(layout), volts, strict=True):
            yield (
                _judge_counts(channel, values, rate_hz) if channel.counted else _judge_input(channel, values)
            )
    except DeviceError as error:
        yield Finding(Severity.FAILED, "DAQ", str(error))
    for n, line in config.lines.items():
        if not config.both_sources[n].on_is_high:
            yield Finding(
                Severity.NOTE,
                f"Source {n + 1}",
                f"With on_is_high = false, the beam opens whenever {line} falls low: when the DAQ is reset "
                "or loses power. Wire the shutter so that a high level opens it.",
            )
    for number, (stage, source) in enumerate(zip(stages, config.both_sources, strict=True), start=1):
        if not source.movable:
            text = f"The bench file names no axis, so source {number} stays where it was aligned."
            yield Finding(Severity.NOTE, f"Stage {number}", text)
            continue
        try:
            yield from _examine_stage(f"Stage {number}", stage, source)
        except DeviceError as error:
            yield Finding(Severity.FAILED, f"Stage {number}", str(error))


def _describe(backend: Backend) -> str:
    if backend is Backend.SIMULATED:
        return "simulated"
    what = "hardware" if backend is Backend.HARDWARE else "simulated, on the wire"
    return f"{what} (nidaqmx {version('nidaqmx')}, PIPython {version('pipython')})"


def _examine_daq(config: BenchConfig, daq: Daq) -> Iterator[Finding]:
    if isinstance(daq, NiDaq):
        listed = ", ".join(daq.installed_devices()) or "none"
        yield Finding(Severity.OK, "NI-DAQmx", f"version {daq.driver_version()}; devices: {listed}")
    limits = daq.limits()
    ranges = ", ".join(f"±{volts:g}" for volts in sorted(limits.ranges_volts))
    yield Finding(
        Severity.OK,
        "DAQ",
        f"{daq.identity()}; {limits.inputs} inputs of {ranges} V up to {limits.max_rate_hz:.0f} Hz; "
        f"{limits.outputs} outputs",
    )
    for key in ("inputs", "outputs", "max_rate_hz"):
        claimed, real = getattr(config.daq, key), getattr(limits, key)
        if claimed > real:
            text = f"The bench file assumes {key} = {claimed:.0f}. Set daq.{key} = {real:.0f}."
            yield Finding(Severity.FAILED, "DAQ", text)
    yield from _examine_outputs(config, daq, limits.outputs)


def _examine_counter(config: BenchConfig, counter: Counter) -> Iterator[Finding]:
    limits = counter.limits()
    text = f"{counter.identity()}; {limits.inputs} counters, on a clock of up to {limits.max_rate_hz:.0f} Hz"
    yield Finding(Severity.OK, "Counters", text)
    for name in config.layouts:
        for channel in config.channels(name):
            if channel.counter is not None and channel.counter >= limits.inputs:
                text = f"layouts.{name}.{channel.signal} is on counter {channel.counter}. "
                yield Finding(Severity.FAILED, "Counters", f"{text}Use 0 to {limits.inputs - 1}.")
    if isinstance(counter, NiCounter) and config.daq.driver is not None:
        text = (
            f"They count on the analog sample clock of {config.daq.device}. Unless daq.driver runs that "
            "device's analog inputs, they get no samples: name a counter.driver too."
        )
        yield Finding(Severity.NOTE, "Counters", text)


def _examine_outputs(config: BenchConfig, daq: Daq, outputs: int) -> Iterator[Finding]:
    for n, source in enumerate(config.both_sources):
        subject = f"Source {n + 1}"
        if source.attenuator_output is not None and source.attenuator_output >= outputs:
            text = f"The DAQ has no output {source.attenuator_output}. Correct attenuator_output."
            yield Finding(Severity.FAILED, subject, text)
        if (line := config.lines.get(n)) is not None and isinstance(daq, PreparesLines):
            try:
                daq.prepare_line(line)
            except Refused as error:
                yield Finding(Severity.FAILED, subject, f"line = {line!r} cannot be used. {error}")
            else:
                yield Finding(Severity.OK, subject, f"switched by {line}, which was not written")


def _judge_counts(channel: Channel, rates_hz: Volts, bin_rate_hz: float) -> Finding:
    subject, count_hz = f"{connector(channel)} {channel.signal}", float(rates_hz.mean())
    reading = describe_dead_time(channel, count_hz)
    if count_hz > channel.saturation_volts:
        advice = "Block its light now, since this check closes no shutter. Then check the filter"
        text = f"{reading}. That is above its max_rate_hz of {channel.saturation_volts:,.0f}. {advice}."
        return Finding(Severity.FAILED, subject, text)
    if count_hz == 0:
        text = (
            f"No pulse in {len(rates_hz) / bin_rate_hz:.2g} s, where its dark rate should be about "
            f"{channel.dark_volts:g} per second. Bright light can blind a detector, so first make sure that "
            "it is dark. Then check its power, its cable and its terminal."
        )
        return Finding(Severity.NOTE, subject, text)
    return Finding(Severity.OK, subject, reading)


def _judge_input(channel: Channel, volts: Volts) -> Finding:
    subject = f"{connector(channel)} {channel.signal}"
    level, noise = float(volts.mean()), float(volts.std())
    reading = (
        f"{level:+8.4f} V ({1e6 * level / channel.volts_per_watt:+9.3f} µW), noise {1e3 * noise:.3f} mV rms"
    )
    if np.abs(volts).max() >= _SATURATED_ABOVE * channel.saturation_volts:
        advice = (
            "Lower the gain or the light, or widen range_volts. An input with no cable can also drift there"
        )
        return Finding(
            Severity.FAILED, subject, f"{reading}. It saturates at {channel.saturation_volts:g} V. {advice}."
        )
    if level < _REVERSED_BELOW_VOLTS and channel.signal not in (QUADRANT_X, QUADRANT_Y):
        advice = "Check the cable's polarity, the detector's power supply and the input's ground reference"
        return Finding(Severity.FAILED, subject, f"{reading}. A power cannot be negative. {advice}.")
    return Finding(Severity.OK, subject, reading)


def _examine_stage(subject: str, stage: Stage, source: SourceConfig) -> Iterator[Finding]:
    identity, (low, high), state = stage.identity(), stage.travel_mm(), stage.state()
    yield Finding(Severity.OK, subject, f"{identity}; travel {low:g} to {high:g} mm")
    if isinstance(stage, ReportsSettings) and (settings := stage.settings()):
        yield Finding(Severity.OK, subject, ", ".join(f"{key} = {value}" for key, value in settings.items()))
    referenced = "referenced" if state.referenced else "not referenced"
    text = f"at {state.position_mm:.5f} mm, {referenced}, servo {'on' if state.servo_on else 'off'}"
    if state.referenced and state.servo_on:
        yield Finding(Severity.OK, subject, text)
    else:
        yield Finding(
            Severity.NOTE, subject, f"{text}. Usual after power-on. Reference it before it can move."
        )
    soft_low, soft_high = source.limits_mm
    if soft_low < low or soft_high > high:
        usable = max(low, soft_low) < min(high, soft_high)
        yield Finding(
            Severity.NOTE if usable else Severity.FAILED,
            subject,
            f"limits_mm = [{soft_low:g}, {soft_high:g}] goes beyond the travel. "
            f"Set it within [{low:g}, {high:g}].",
        )
