"""A connected bench: the sample stream, two stages, two source switches, and a Stop that overrides them."""

import contextlib
import functools
import logging
import threading
import time
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from spadelab.arrays import Floats
from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.bench.devices import Devices, ManualControls
from spadelab.bench.own_drivers import stage_clock
from spadelab.bench.protection import DetectorsAtRisk, Protection
from spadelab.bench.signals import stream_inputs
from spadelab.bench.simulation import Simulation
from spadelab.bench.stop_latch import StopLatch, next_sequence_number
from spadelab.errors import InputError, Remedy, SpadelabError
from spadelab_drivers.errors import Cancelled, DeviceError
from spadelab_drivers.listeners import ListenerGuard
from spadelab_drivers.motion import Axis, MotionSettings
from spadelab_drivers.protocols import (
    CancelCheck,
    PreparesLines,
    ReportsSettings,
    SourceSwitch,
    never,
)
from spadelab_drivers.stream import Block, Stream
from spadelab_drivers.switch import LineSwitch, PromptedSwitch

log = logging.getLogger(__name__)

# A chosen wait for a device to become safe, after which it is reported as not answering.
_SAFE_WITHIN_S = 3.0
# Stop waits only this long for a halt. One that is blocked by a call into a vendor's library is still sent
# when that call returns.
_HALT_WITHIN_S = 0.25
_POLL_S = 0.02
_RATE_HZ = 10_000.0


class Backend(StrEnum):
    """What is behind a bench: hardware, the simulator, or (`WIRE`) the real drivers on emulated devices."""

    HARDWARE = "hardware"
    SIMULATED = "simulated"
    WIRE = "wire"


class Flash(NamedTuple):
    """The samples from before a flash of light until after it."""

    volts: Floats
    """The samples, shaped (bins, channels)."""
    times_s: Floats
    """The start of each bin on the bench's clock."""
    opened_s: float
    """When the shutters had been told to open."""
    closed_s: float
    """When they were about to be told to close."""


def _no_operator(source: int, on: bool) -> None:
    raise SpadelabError(f"Source {source + 1} is switched by hand, and there is nobody to ask.")


class Bench:
    """The devices of a connected bench. Make one with `connect`.

    Sources count from 0. One thread gives commands; any thread may call `stop` and read attributes. A method
    that waits raises `Cancelled` after a Stop, or when its `cancelled` argument returns true.
    """

    def __init__(
        self,
        config: BenchConfig,
        backend: Backend,
        devices: Devices,
        simulation: Simulation | None,
        seed: int | None,
    ) -> None:
        self.config, self.backend, self.simulation, self.seed = config, backend, simulation, seed
        self.clock, self.daq, self.counter = devices.clock, devices.daq, devices.counter
        self.live = simulation is None or simulation.clock.speed is not None
        """Whether samples arrive continuously. Otherwise the simulator computes them on demand."""
        self.hands: ManualControls | None = simulation
        """The mounts, cables and shutters of a simulated bench, for the program to operate.

        None on hardware.
        """
        self.faults = None if simulation is None else simulation.faults
        """The simulator's faults, through which one can be injected. None on hardware."""
        self.set_speed = None if simulation is None else simulation.clock.set_speed
        """Sets the simulator's speed as a multiple of real time. None on hardware."""
        self.stream = Stream(
            self.daq,
            self.clock,
            threaded=self.live,
            latency_s=config.daq.latency_s,
            clock_ppm=0 if getattr(self.daq, "shares_clock", False) else config.daq.clock_ppm,
            counter=devices.counter,
        )
        self.protection = Protection(config, self.clock, self._close_sources)
        """Decides whether a shutter may open on a bench with single-photon detectors, and watches them."""
        if config.has_counters:
            self.stream.inspect = lambda block: self.protection.inspect(self.layout, block, self._maybe_lit())
            self.stream.must_inspect = lambda: self.protection.flashing or self._lit_on_counters()
            self.stream.on_outage = self._close_unwatched
        self.stream.on_block = self._publish
        self._latch = StopLatch(self.make_safe)
        self.axes = tuple(
            Axis(
                f"Stage {n}",
                stage,
                self.clock,
                MotionSettings(source.limits_mm, **config.motion.model_dump()),
                stage_clock(stage, self.clock),
                self._latch.actuating,
            )
            for n, stage, source in zip((1, 2), devices.stages, config.both_sources, strict=True)
        )
        self.ask_to_switch: Callable[[int, bool], None] = _no_operator
        """Called with (source, on) to have the operator switch a source that has no shutter."""
        self._switches = [devices.switches[source] or self._make_switch(source) for source in (0, 1)]
        self.inverted = [False, False]
        """Whether each source's switch is driven inverted, because commissioning found its polarity
        reversed.
        """
        self.sources_on: list[bool | None] = [None if simulation is None else False] * 2
        """Whether each source was last switched on, or None if its state is unknown."""
        self.attenuator_volts: dict[int, float] = {}
        """The voltage to which each attenuator was last set on this connection, by source."""
        self.layout = MEASUREMENT if simulation is None else simulation.plugged
        """The name of the cable layout that is being acquired."""
        self.patched: str | None = None
        """The layout that the cables are known to follow, or None until that has been confirmed."""
        self.acquisition = config.acquisition(self.layout, _RATE_HZ, 1)
        """The requested bins per second, and samples per bin."""
        self.identities: dict[str, str] = {}
        """The identity that each device reported, by the device's name."""
        self.device_settings: dict[str, dict[str, float | str]] = {}
        """What each controller was set to when it was connected, such as its velocity."""
        self.block_listeners: list[Callable[[str, Block], None]] = []
        """Called on the reading thread with the layout's name and each block. They must be quick."""
        self.on_close: Callable[[], None] = lambda: None
        self._guard = ListenerGuard()
        self._closed = False
        self._unsafe: list[str] = []

    def __enter__(self) -> "Bench":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def origin(self) -> str:
        """A label that says where the data come from: hardware, or the simulator and its seed."""
        return "hardware" if self.simulation is None else f"simulated, seed {self.seed}"

    def truth(self, during: Block | None = None) -> tuple[float, ...] | None:
        """Return the true x1, x2, p and second demultiplexer's x (in w0), or None on hardware.

        They are means over the time of the block `during`, or else the present values. For scoring only.
        """
        span_s = None if during is None else (during.start_s, during.end_s)
        return None if self.simulation is None else self.simulation.truth(span_s)

    def true_sample(self, during: Block) -> tuple[tuple[float, ...], ...]:
        """Return the simulated sample during a block, as `Reading.sample` holds it. For scoring only."""
        return () if self.simulation is None else self.simulation.true_sample(during.start_s, during.end_s)

    def sample_in_beam(self) -> tuple[tuple[float, ...], ...]:
        """Return the points of the simulated sample that is now in the beam. No estimate may use them."""
        return () if self.simulation is None else self.simulation.sample_in_beam()

    def remove_sample(self) -> None:
        """Remove the simulated sample, if there is one."""
        if self.simulation is not None:
            self.simulation.set_sample(())

    def set_sample_aside(self, aside: bool) -> None:
        """Take any simulated sample out of the beam, so that the sources themselves show, or put it back."""
        if self.simulation is not None:
            self.simulation.set_sample_aside(aside)

    def true_zeros(self) -> tuple[float, ...] | None:
        """Return where each beam now gives the least HG10, or None on hardware. For scoring only."""
        return None if self.simulation is None else self.simulation.true_zeros()

    def snapshot(self) -> dict[str, Any] | None:
        """Return the simulator's state, from which `connect` can continue, or None on hardware."""
        return None if self.simulation is None else self.simulation.snapshot()

    def start(self) -> None:
        """Check the bench file against the devices, and begin to acquire."""
        limits = self.daq.limits()
        for name, layout in self.config.layouts.items():
            if (highest := max(each.input or 0 for each in layout.values())) >= limits.inputs:
                raise InputError(
                    f"layouts.{name} uses input {highest}, but the DAQ has {limits.inputs} inputs. "
                    "Re-patch it."
                )
        self.identities = {"DAQ": self.daq.identity()} | {
            axis.name: axis.stage.identity() for axis in self.axes
        }
        if self.counter is not None:
            self.identities["Counter"] = self.counter.identity()
        for axis in self.axes:
            axis.state()
            if isinstance(axis.stage, ReportsSettings):
                self.device_settings[axis.name] = dict(axis.stage.settings())
        if isinstance(self.daq, PreparesLines):
            for line in self.config.lines.values():
                self.daq.prepare_line(line)
        self.acquire(self.layout, *self.acquisition)

    def acquire(self, layout: str, rate_hz: float, oversampling: int) -> None:
        """Restart the stream on a layout's inputs, at `rate_hz` bins per second of `oversampling` samples
        each. On a bench with counters, a change of layout closes the sources.
        """
        if self.config.has_counters and layout != self.layout:
            self._close_unwatched(always=True)
        self.stream.stop()
        self.layout, self.acquisition = layout, (rate_hz, oversampling)
        self.stream.start(stream_inputs(self.config.channels(layout)), rate_hz, oversampling)

    def is_ready_in(self, layout: str) -> bool:
        """Return whether the cables, and on a bench with counters the filter, are confirmed for a layout."""
        return self.patched == layout and self.protection.is_cleared(layout)

    def go_live(self, speed: float = 1.0) -> None:
        """Make an on-demand simulated bench stream continuously, at `speed` times real time."""
        if not self.live and self.set_speed is not None:
            self.stream.use_thread()
            self.set_speed(speed)
            self.live = True
            self.acquire(self.layout, *self.acquisition)

    def record(self, bins: int, cancelled: CancelCheck = never) -> Block:
        """Return `bins` consecutive time bins, all taken after this call."""
        block = self.stream.record(bins, self._or_stopped(cancelled))
        self.protection.raise_if_tripped()
        return block

    def follow(self, bins: int | None = None, cancelled: CancelCheck = never) -> Generator[Block, None, None]:
        """Yield new blocks of samples until there are `bins` bins, or without end. See `Stream.follow`."""
        with contextlib.closing(self.stream.follow(bins, self._or_stopped(cancelled))) as blocks:
            for block in blocks:
                self.protection.raise_if_tripped()
                yield block

    def wait(self, seconds: float, cancelled: CancelCheck = never) -> None:
        """Wait for this time on the bench's clock."""
        end_s = self.clock.now() + seconds
        while (left_s := end_s - self.clock.now()) > 1e-6:
            if self._or_stopped(cancelled)():
                raise Cancelled
            self.clock.sleep(min(left_s, _POLL_S))

    def move(self, targets_mm: Mapping[int, float], cancelled: CancelCheck = never) -> None:
        """Move stages together to positions given by source.

        No stage moves unless every target is allowed.
        """
        cancelled = self._or_stopped(cancelled)
        for source, position_mm in targets_mm.items():
            self.axes[source].check_target(position_mm)
        try:
            with self.protection.changing():
                for source, position_mm in targets_mm.items():
                    self.axes[source].start_move(position_mm, cancelled)
                for source, position_mm in targets_mm.items():
                    self.axes[source].wait_for(position_mm, cancelled)
        except BaseException:
            for problem in self._together({}, [self.axes[source] for source in targets_mm], _HALT_WITHIN_S):
                log.warning("%s", problem)
            raise

    def reference(self, source: int, cancelled: CancelCheck = never) -> None:
        """Move a source's stage to its reference mark, so that its position is known."""
        with self.protection.changing():
            self.axes[source].reference(self._or_stopped(cancelled))

    def switch(self, wanted: Mapping[int, bool], cancelled: CancelCheck = never) -> None:
        """Switch the given sources on or off, and wait for the shutters to move.

        On a bench with counters, `protection` first has the filter confirmed, or raises `DetectorsAtRisk`.
        """
        if opening := [source for source, on in wanted.items() if on]:
            self.protection.before_opening(self.layout, opening, dark_now=not any(self.sources_on))
        elif self._lit_on_counters():
            self.protection.note_light()
        with self.protection.changing():
            for source, on in wanted.items():
                self._switch_unless_stopped(source, on)
            self.wait(self._switch_s(wanted), cancelled)

    def flash(self, sources: Sequence[int], seconds: float, cancelled: CancelCheck = never) -> Flash:
        """Open these sources for `seconds`, and return the samples. They close before any sample is awaited.

        This tests the filter, and is the only light that needs no confirmation of it.
        """
        with self.protection.test_flash() as blocks, self.protection.changing():
            self.record(1, cancelled)
            try:
                end_s = self.clock.now() + seconds
                for source in sources:
                    self._switch_unless_stopped(source, True)
                opened_s = self.clock.now()
                self.wait(end_s - opened_s, cancelled)
                closed_s = self.clock.now()
            finally:
                failures = self._close_sources()
            if failures:
                raise DetectorsAtRisk(" ".join(failures).rstrip("."), "Block the beams by hand now")
            self.wait(self._switch_s(sources), cancelled)
            self.record(1, cancelled)
        times_s = [each.start_s + np.arange(len(each.volts)) / each.rate_hz for each in blocks]
        return Flash(
            np.concatenate([each.volts for each in blocks]), np.concatenate(times_s), opened_s, closed_s
        )

    def attenuate(
        self, source: int, volts: float, cancelled: CancelCheck = never, *, passing: bool = False
    ) -> None:
        """Set the control voltage of a source's attenuator, and wait for it to settle.

        A voltage that is only `passing`, on the way to another, is not kept in `attenuator_volts`.
        """
        settings = self.config.both_sources[source]
        low, high = settings.attenuator_volts
        if settings.attenuator_output is None or not low <= volts <= high:
            raise InputError(
                f"Source {source + 1} has no attenuator that takes {volts:g} V. See the bench file.",
                remedy=Remedy.SET_UP_BENCH,
            )
        with self.protection.changing():
            with self._latch.actuating():
                self.daq.write_output(settings.attenuator_output, volts)
            if not passing:
                self.attenuator_volts[source] = volts
            self.wait(settings.attenuator_s, cancelled)

    @property
    def stopped(self) -> bool:
        """Whether a Stop is in force."""
        return self._latch.engaged

    def lock_out(self) -> None:
        """Refuse every actuation until `rearm`. This is the part of `stop` that waits for no device."""
        self._latch.engage()

    def shut_down(self) -> list[str]:
        """Halt the stages and close the sources after `lock_out`. Return what could not be made safe."""
        problems = self._make_safe("closed", _HALT_WITHIN_S)
        if not self._latch.wait_until_idle(_HALT_WITHIN_S):
            return [*problems, "A device is still taking a command, which is undone as soon as it answers."]
        return problems

    def stop(self) -> list[str]:
        """Halt, close the sources, and refuse commands until `rearm`. Returns what could not be made safe."""
        self.lock_out()
        return self.shut_down()

    def stop_for_good(self) -> list[str]:
        """Stop permanently, as the process exits, and return what could not be made safe."""
        self._latch.engage(for_good=True)
        return self.shut_down()

    def rearm(self, asked_at: int | None = None) -> None:
        """Lift the Stops that came before the user's command. `asked_at` is its sequence number, or now."""
        self._latch.release(next_sequence_number() if asked_at is None else asked_at)

    def make_safe(self, sources: str = "closed") -> list[str]:
        """Halt both stages and leave the sources "closed", "open" or "unchanged".

        Return a message for each failure.
        """
        return self._make_safe(sources, _SAFE_WITHIN_S)

    def _make_safe(self, sources: str, halt_within_s: float) -> list[str]:
        actions: dict[str, Callable[[], None]] = {}
        by_hand, opening = [], sources == "open"
        switch = self._switch_unless_stopped if opening else self._set_source
        for source, settings in enumerate(self.config.both_sources if sources != "unchanged" else ()):
            if settings.switch != "prompt":
                actions[f"Source {source + 1}"] = functools.partial(switch, source, opening)
            elif sources == "closed" and self.sources_on[source] is not False:
                self.sources_on[source] = None  # The operator may or may not do it.
                by_hand.append(f"Source {source + 1} is switched by hand: block its beam.")
        problems = self._unsafe = self._together(actions, self.axes, halt_within_s) + by_hand
        return problems

    def rest(self) -> list[str]:
        """Set the sources as `sources_on_exit` says, and return as `make_safe`.

        They are always closed after a Stop, and on a bench with counters, which nothing would watch.
        """
        closed = self.stopped or self.config.has_counters
        return self.make_safe("closed" if closed else self.config.safety.sources_on_exit)

    def close(self) -> None:
        """Call `rest` and disconnect the devices. Calling this again does nothing."""
        if self._closed:
            return
        self._closed = True
        try:
            reported = self._unsafe
            for problem in self.rest():
                if problem not in reported:
                    log.warning("%s", problem)
        finally:
            self.on_close()

    def _make_switch(self, source: int) -> SourceSwitch:
        settings = self.config.both_sources[source]
        if settings.switch == "line" and settings.line is not None:
            return LineSwitch(self.daq, settings.line, settings.on_is_high)
        return PromptedSwitch(lambda on: self.ask_to_switch(source, on))

    def _set_source(self, source: int, on: bool) -> None:
        self.sources_on[source] = None
        self._switches[source].set_on(on != self.inverted[source])
        self.sources_on[source] = on

    def _or_stopped(self, cancelled: CancelCheck) -> CancelCheck:
        """Return the check that every wait polls. It also raises if the detectors' watch has tripped."""

        def check() -> bool:
            self.stream.catch_up()
            self.protection.raise_if_tripped()
            return self.stopped or cancelled()

        return check

    def _switch_unless_stopped(self, source: int, on: bool) -> None:
        with (
            self._latch.actuating(),
            self.protection.opening(self.layout) if on else contextlib.nullcontext(),
        ):
            self._set_source(source, on)

    def _switch_s(self, sources: Iterable[int]) -> float:
        return max((self.config.both_sources[source].switch_s for source in sources), default=0)

    def _maybe_lit(self) -> bool:
        return any(on is not False for on in self.sources_on)

    def _lit_on_counters(self) -> bool:
        return any(self.sources_on) and self.config.is_counted(self.layout)

    def _close_sources(self) -> list[str]:
        closing = {f"Source {n + 1}": functools.partial(self._set_source, n, False) for n in (0, 1)}
        return self._together(closing, (), 0.0)

    def _close_unwatched(self, always: bool = False) -> None:
        """Close any open source because its samples stop: on a counted layout, or `always`."""
        lit = any(self.sources_on) if always else self._lit_on_counters()
        for problem in self._close_sources() if lit else ():
            log.error("%s", problem)

    def _together(
        self, switchings: Mapping[str, Callable[[], None]], halting: Sequence[Axis], halt_within_s: float
    ) -> list[str]:
        """Switch sources and halt stages concurrently, and return a message for each failure.

        Each device gets a thread, so that one which hangs cannot delay the others.
        """
        actions = {**switchings, **{axis.name: axis.stage.halt for axis in halting}}
        outcomes: dict[str, str | None] = {
            name: f"{name} does not answer: check it by hand." for name in actions
        }

        def attempt(name: str) -> None:
            try:
                with contextlib.suppress(Cancelled):  # A Stop keeps the source closed, which is safe.
                    actions[name]()
                outcomes[name] = None
            except DeviceError as error:
                outcomes[name] = f"{name} could not be made safe: {error}"

        threads = {name: threading.Thread(target=attempt, args=(name,), daemon=True) for name in actions}
        for name in actions:
            try:
                threads[name].start()
            except RuntimeError:  # Python 3.12 starts no thread at exit, when a script's bench closes.
                threads.pop(name).run()
        started = time.monotonic()
        for name, thread in threads.items():
            deadline = started + (_SAFE_WITHIN_S if name in switchings else halt_within_s)
            thread.join(max(deadline - time.monotonic(), 0))
        return [problem for problem in outcomes.values() if problem]

    def _publish(self, block: Block) -> None:
        for listener in tuple(self.block_listeners):
            self._guard.call(listener, self.layout, block)
