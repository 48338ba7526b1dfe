"""Conformance tests for drivers. Run them on a driver of your own before a plan depends on it.

    check_stage(MyStage(port="COM4"), between_mm=(-0.5, 0.5))

Each function closes the device, and raises `Nonconforming` with every rule that was broken.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from spadelab_drivers.clock import SystemClock
from spadelab_drivers.errors import DeviceError, Refused, StageNotReady
from spadelab_drivers.motion import Axis, MotionSettings
from spadelab_drivers.own import OwnCounter, OwnDaq, OwnStage, describe_failure, shortcomings
from spadelab_drivers.protocols import (
    AnalogInput,
    Clock,
    Counter,
    CounterInput,
    Counts,
    Daq,
    SourceSwitch,
    Stage,
)

T = TypeVar("T")

_RATE_HZ = 1000.0
_COUNTED_SAMPLES = 200


class Nonconforming(AssertionError):
    """A driver does not behave as its protocol says."""


def check_stage(
    stage: Stage,
    between_mm: tuple[float, float],
    settings: MotionSettings | None = None,
    clock: Clock | None = None,
) -> None:
    """Test a stage driver. **The stage is referenced, and moves** between the positions `between_mm`."""
    clock = clock or SystemClock()
    axis = Axis("The stage", OwnStage("The stage", stage), clock, settings or MotionSettings())
    _check(stage, Stage, _StageTrial(axis, clock, *between_mm), _STAGE_RULES)


def check_daq(daq: Daq, clock: Clock | None = None) -> None:
    """Test a DAQ driver. The test reads up to three inputs, and changes no digital line and no output."""
    _check(daq, Daq, _DaqTrial(OwnDaq("The DAQ", daq), clock or SystemClock()), _DAQ_RULES)


def check_counter(
    counter: Counter, daq: Daq, clock: Clock | None = None, pulse_hz: float | None = None
) -> None:
    """Test a counter driver. `daq` supplies the sample clock. The test reads up to two of the inputs.

    Give input 0 steady pulses, such as dark counts: without them, wrong counts cannot show. If their rate
    is known, `pulse_hz` has it checked too. No source is switched.
    """
    trial = _CounterTrial(OwnCounter("The counter", counter), daq, clock or SystemClock(), pulse_hz)
    try:
        _check(counter, Counter, trial, _COUNTER_RULES)
    finally:
        daq.close()


def check_switch(switch: SourceSwitch, is_on: Callable[[], bool]) -> None:
    """Test a source switch. **The source is switched on** for a moment.

    `is_on` must say whether the beam is really on, by measuring it or by asking someone who can see it.
    """

    def it_sets_a_state_and_never_toggles(switch: SourceSwitch) -> None:
        try:
            for on in (False, False, True, True, False):
                switch.set_on(on)
                _require(is_on() == on, f"after set_on({on}) the source is {'off' if on else 'on'}")
        finally:
            switch.set_on(False)

    _check(switch, SourceSwitch, switch, [it_sets_a_state_and_never_toggles])


def _check(device: Any, protocol: type, trial: T, rules: Sequence[Callable[[T], None]]) -> None:
    """Run every rule on `trial`, and raise `Nonconforming` if any fails.

    A rule's function name, with spaces for underscores, is its description in the message.
    """

    def it_can_be_closed_twice(_: T) -> None:
        for _time in range(2 * hasattr(device, "close")):
            device.close()

    broken = shortcomings(type(device), protocol)
    for rule in () if broken else (*rules, it_can_be_closed_twice):
        try:
            rule(trial)
        except Exception as error:
            cause = error if isinstance(error, Nonconforming | DeviceError) else describe_failure(error)
            broken.append(f"{rule.__name__.strip('_').replace('_', ' ')}: {cause}")
    if broken:
        raise Nonconforming("\n  ".join([f"{type(device).__name__} breaks these rules:", *broken]))


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise Nonconforming(message)


def _require_identity(device: Stage | Daq | Counter) -> None:
    _require(device.identity() == device.identity() != "", "its identity must be the same text each time")


@contextmanager
def _raises(kind: type[DeviceError], request: str) -> Iterator[None]:
    try:
        yield
    except kind:
        return
    raise Nonconforming(f"{request} should raise {kind.__name__}")


@dataclass(frozen=True)
class _StageTrial:
    axis: Axis
    clock: Clock
    low_mm: float
    high_mm: float

    def refuses(self, position_mm: float, kind: type[DeviceError]) -> None:
        try:
            with _raises(kind, f"start_move({position_mm:g})"):
                self.axis.stage.start_move(position_mm)
        finally:
            self.axis.stage.halt()


def _it_describes_itself(trial: _StageTrial) -> None:
    _require_identity(trial.axis.stage)
    trial.axis.stage.travel_mm()


def _it_moves_only_once_referenced(trial: _StageTrial) -> None:
    if not trial.axis.state().referenced:
        trial.refuses(trial.low_mm, StageNotReady)


def _it_finds_its_reference(trial: _StageTrial) -> None:
    trial.axis.reference()


def _it_arrives_and_stays(trial: _StageTrial) -> None:
    for position_mm in (trial.high_mm, trial.low_mm):
        trial.axis.move_to(position_mm)
        trial.axis.stage.enable_servo()
        trial.clock.sleep(0.05)
        trial.axis.held_position_mm(position_mm)


def _it_refuses_what_lies_beyond_its_travel(trial: _StageTrial) -> None:
    low_mm, high_mm = trial.axis.stage.travel_mm()
    for position_mm in (low_mm - 0.01, high_mm + 0.01, math.nan):
        trial.refuses(position_mm, Refused)


def _any_thread_can_halt_it_and_the_next_move_works(trial: _StageTrial) -> None:
    axis = trial.axis
    axis.move_to(trial.low_mm)
    axis.start_move(trial.high_mm)
    with ThreadPoolExecutor(1) as other_thread:
        other_thread.submit(axis.stage.halt).result()
    trial.clock.sleep(0.1)
    stopped_mm = axis.state().position_mm
    trial.clock.sleep(0.1)
    _require(not axis.has_moved(stopped_mm, axis.state().position_mm), "it still moves 0.1 s after halt")
    axis.move_to(trial.low_mm)


_STAGE_RULES = (
    _it_describes_itself,
    _it_moves_only_once_referenced,
    _it_finds_its_reference,
    _it_arrives_and_stays,
    _it_refuses_what_lies_beyond_its_travel,
    _any_thread_can_halt_it_and_the_next_move_works,
)


@dataclass(frozen=True)
class _DaqTrial:
    daq: Daq
    clock: Clock

    def start(self) -> float:
        limits = self.daq.limits()
        inputs = [AnalogInput(index, max(limits.ranges_volts)) for index in range(min(limits.inputs, 3))]
        return self.daq.start(inputs, min(_RATE_HZ, limits.max_rate_hz))


def _it_names_itself(trial: _DaqTrial) -> None:
    _require_identity(trial.daq)


def _no_sample_comes_before_its_time(trial: _DaqTrial) -> None:
    trial.start()
    trial.clock.sleep(0.1)  # Samples of the first task must not appear in the second.
    called_s = trial.clock.now()
    rate_hz = trial.start()
    samples = math.ceil(0.1 * rate_hz)
    trial.daq.skip(samples)
    trial.daq.read(samples)
    took_s, due_s = trial.clock.now() - called_s, (2 * samples - 1) / rate_hz
    _require(took_s > 0.99 * due_s, f"{due_s:.3f} s of samples came within {took_s:.3f} s of start")


def _its_backlog_holds_only_unread_samples(trial: _DaqTrial) -> None:
    called_s = trial.clock.now()
    rate_hz = trial.start()
    trial.daq.read(samples := math.ceil(0.1 * rate_hz))
    waiting = trial.daq.backlog()
    most = 1.01 * (trial.clock.now() - called_s) * rate_hz + 1 - samples
    _require(0 <= waiting <= most, f"it is {waiting}, when at most {most:.0f} can be waiting")


def _it_refuses_an_impossible_task_and_the_next_one_works(trial: _DaqTrial) -> None:
    limits = trial.daq.limits()
    first = AnalogInput(0, max(limits.ranges_volts))
    impossible = {
        "no input": ([], _RATE_HZ),
        "an input that it lacks": ([AnalogInput(limits.inputs, first.range_volts)], _RATE_HZ),
        "one input twice": ([first, first], _RATE_HZ),
        "too wide a range": ([AnalogInput(0, 2 * first.range_volts)], _RATE_HZ),
        "too high a rate": ([first], 1.5 * limits.max_rate_hz),
        "a rate of NaN": ([first], math.nan),
    }
    for what, (inputs, rate_hz) in impossible.items():
        with _raises(Refused, f"start with {what}"):
            trial.daq.start(inputs, rate_hz)
    trial.start()
    trial.daq.read(2)


def _it_refuses_a_line_or_an_output_that_it_lacks(trial: _DaqTrial) -> None:
    with _raises(Refused, "writing port99/line99"):
        trial.daq.write_line("port99/line99", False)
    with _raises(Refused, "writing an output that it lacks"):
        trial.daq.write_output(trial.daq.limits().outputs, 0.0)


def _it_gives_no_samples_once_stopped(trial: _DaqTrial) -> None:
    trial.start()
    trial.daq.stop()
    with _raises(DeviceError, "read after stop"):
        trial.daq.read(2)


_DAQ_RULES = (
    _it_names_itself,
    _no_sample_comes_before_its_time,
    _its_backlog_holds_only_unread_samples,
    _it_refuses_an_impossible_task_and_the_next_one_works,
    _it_refuses_a_line_or_an_output_that_it_lacks,
    _it_gives_no_samples_once_stopped,
)


@dataclass(frozen=True)
class _CounterTrial:
    counter: Counter
    daq: Daq
    clock: Clock
    pulse_hz: float | None

    def start(self, armed_for_s: float = 0.0) -> tuple[float, float]:
        """Arm the counter, wait, and start the sample clock. Return when it was started, and its rate."""
        limits = self.counter.limits()
        rate_hz = min(_RATE_HZ, limits.max_rate_hz)
        self.daq.stop()
        self.counter.start([CounterInput(index) for index in range(min(limits.inputs, 2))], rate_hz)
        self.clock.sleep(armed_for_s)
        started_s = self.clock.now()
        return started_s, self.daq.start([AnalogInput(0, max(self.daq.limits().ranges_volts))], rate_hz)

    def read(self) -> Counts:
        """Return the next counts of input 0."""
        counts: Counts = self.counter.read(_COUNTED_SAMPLES)[0]
        return counts


def _it_names_itself_and_its_limits(trial: _CounterTrial) -> None:
    _require_identity(trial.counter)
    limits = trial.counter.limits()
    _require(limits.inputs > 0 and limits.max_rate_hz > 0, f"{limits} allows no counting")


def _its_samples_begin_with_the_sample_clock(trial: _CounterTrial) -> None:
    trial.start()
    trial.clock.sleep(0.1)  # Samples of the first count must not appear in the second.
    started_s, rate_hz = trial.start(armed_for_s=0.2)
    trial.counter.skip(samples := math.ceil(0.1 * rate_hz))
    trial.counter.read(samples)
    took_s, due_s = trial.clock.now() - started_s, (2 * samples - 1) / rate_hz
    _require(took_s > 0.99 * due_s, f"{due_s:.3f} s of samples came within {took_s:.3f} s of the first tick")


def _pulses_before_the_first_tick_are_left_out(trial: _CounterTrial) -> None:
    trial.start(armed_for_s=0.3)
    counts = trial.read()
    # The wait lasts 300 samples, so its pulses would lie far above this limit.
    most = counts[1:].max()
    _require(counts[0] <= 2 * most + 10, f"the first sample has {counts[0]} counts, the others up to {most}")


def _each_sample_holds_its_own_counts(trial: _CounterTrial) -> None:
    _, rate_hz = trial.start()
    counts = trial.read()
    steps = np.diff(counts)
    _require(
        bool(steps.min() < 0 or np.count_nonzero(steps) < 5), "the counts only grow, as running totals do"
    )
    if trial.pulse_hz is not None:
        seconds = len(counts) / rate_hz
        expected = trial.pulse_hz * seconds
        # Five standard deviations of Poisson counts, and 5% for the stated rate.
        _require(
            abs(counts.sum() - expected) <= 5 * math.sqrt(expected) + 0.05 * expected,
            f"input 0 counts {counts.sum() / seconds:.4g} pulses per second, not {trial.pulse_hz:.4g}",
        )


def _it_refuses_an_impossible_count_and_the_next_one_works(trial: _CounterTrial) -> None:
    limits, first = trial.counter.limits(), CounterInput(0)
    rate_hz = min(_RATE_HZ, limits.max_rate_hz)
    impossible = {
        "no input": ([], rate_hz),
        "an input that it lacks": ([CounterInput(limits.inputs)], rate_hz),
        "one input twice": ([first, first], rate_hz),
        "too high a rate": ([first], 1.5 * limits.max_rate_hz),
        "a rate of NaN": ([first], math.nan),
    }
    for what, (inputs, asked_hz) in impossible.items():
        with _raises(Refused, f"start with {what}"):
            trial.counter.start(inputs, asked_hz)
    trial.start()
    trial.counter.read(2)


def _it_gives_no_counts_once_stopped(trial: _CounterTrial) -> None:
    trial.start()
    trial.counter.stop()
    with _raises(DeviceError, "read after stop"):
        trial.counter.read(2)


_COUNTER_RULES = (
    _it_names_itself_and_its_limits,
    _its_samples_begin_with_the_sample_clock,
    _pulses_before_the_first_tick_are_left_out,
    _each_sample_holds_its_own_counts,
    _it_refuses_an_impossible_count_and_the_next_one_works,
    _it_gives_no_counts_once_stopped,
)
