"""Replaces built-in devices with the lab's own classes, which a bench file names with `driver`."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from spadelab.bench.config import BenchConfig, DriverConfig
from spadelab.bench.devices import Devices
from spadelab.bench.simulation import Simulation
from spadelab.errors import InputError, SpadelabError
from spadelab.extensions import load_class
from spadelab.tomlfiles import suggest
from spadelab_drivers.clock import SystemClock
from spadelab_drivers.errors import DeviceError
from spadelab_drivers.own import OwnCounter, OwnDaq, OwnStage, OwnSwitch, describe_failure, shortcomings
from spadelab_drivers.protocols import Clock, Counter, Daq, SourceSwitch, Stage
from spadelab_sim.stage import SimulatedStage


@dataclass(frozen=True)
class _SimulatedShutter:
    set_on: Callable[[bool], None]


class _ClockedStage(OwnStage):
    """A lab's own stage that was given the bench's clock, and so moves in the bench's time."""


@dataclass(frozen=True)
class _Factory:
    """A function that instantiates a driver, and whether it gives the driver the bench's clock."""

    make: Callable[[], Any]
    passes_clock: bool


def stage_clock(stage: Stage, bench_clock: Clock) -> Clock:
    """Return the clock on which to wait for a stage.

    A lab's own stage moves in real time, even on a simulated bench, unless it was given the bench's clock.
    """
    in_real_time = isinstance(stage, OwnStage) and not isinstance(stage, _ClockedStage)
    return SystemClock() if in_real_time else bench_clock


def with_own_drivers(
    config: BenchConfig, devices: Devices, simulation: Simulation | None, beside: Path | None
) -> Devices:
    """Return `devices` with the lab's own drivers in place. Their modules are looked for in `beside`.

    If the bench file has `simulated = true`, the classes run and the simulated beams follow them. If it
    describes hardware and is only being simulated, the classes would drive that hardware, so they are not
    even imported, and the simulated devices are used.

    A class whose constructor has a `clock` parameter gets `devices.clock`, unless its options set that key.
    """
    sources = list(enumerate(config.both_sources))
    stages: list[Stage] = list(devices.stages)
    switches: list[SourceSwitch | None] = [None, None]
    if simulation is not None:
        for n, source in sources:
            if source.shutter is not None:
                switches[n] = cast(
                    SourceSwitch, _SimulatedShutter(functools.partial(simulation.set_shutter, n))
                )
        if not config.simulated:
            return replace(devices, switches=tuple(switches))

    # Every class is checked before any is instantiated, since that may open a device.
    factory = functools.partial(_driver_factory, beside=beside, clock=devices.clock)
    own_daq = factory("daq", config.daq, Daq)
    own_counter = factory("counter", config.counter, Counter)
    keys = ("sources.first", "sources.second")
    own_stages = [factory(keys[n], source, Stage) for n, source in sources]
    own_shutters = [factory(f"{keys[n]}.shutter", source.shutter, SourceSwitch) for n, source in sources]
    with contextlib.ExitStack() as made:
        daq = devices.daq
        if own_daq is not None:
            daq = made.enter_context(contextlib.closing(OwnDaq("DAQ", own_daq.make())))
        counter = devices.counter
        if own_counter is not None:
            counter = made.enter_context(contextlib.closing(OwnCounter("Counter", own_counter.make())))
        for n, (own_stage, own_shutter) in enumerate(zip(own_stages, own_shutters, strict=True)):
            if own_stage is not None:
                beam = [cast(SimulatedStage, simulation.devices.stages[n]).carry] if simulation else []
                wrapper = _ClockedStage if own_stage.passes_clock else OwnStage
                stage = wrapper(f"Stage {n + 1}", own_stage.make(), *beam)
                stages[n] = made.enter_context(contextlib.closing(stage))
            if own_shutter is not None:
                light = [simulated.set_on] if (simulated := switches[n]) else []
                switch = OwnSwitch(f"Source {n + 1}", own_shutter.make(), *light)
                switches[n] = made.enter_context(contextlib.closing(switch))
        made.pop_all()
    own_switches = [switch for switch in switches if isinstance(switch, OwnSwitch)]

    def release() -> None:
        for switch in own_switches:
            switch.close()
        devices.release()

    return Devices(devices.clock, daq, (stages[0], stages[1]), release, tuple(switches), counter)


def _driver_factory(
    key: str, section: DriverConfig | None, protocol: type, beside: Path | None, clock: Clock
) -> _Factory | None:
    """Check the class and the options that a section names, and return its factory, or None."""
    if section is None or section.driver is None:
        return None
    where = f"{key}.driver = {section.driver!r}"
    options: dict[str, Any] = dict(section.options or {})
    try:
        driver = load_class(section.driver, beside)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    if lacking := shortcomings(driver, protocol):
        raise InputError(
            f"{where}: {'; '.join(lacking)}. See {protocol.__name__} in spadelab_drivers.protocols."
        )
    signature = inspect.signature(driver)
    if passes_clock := "clock" in signature.parameters and "clock" not in options:
        options["clock"] = clock
    try:
        signature.bind(**options)
    except TypeError as error:
        unknown = [name for name in options if name not in signature.parameters]
        hint = suggest(unknown[0], signature.parameters) if unknown else ""
        raise InputError(
            f"{where}: {key}.options does not fit {driver.__name__}{signature}: {error}.{hint}"
        ) from None

    def make() -> Any:
        try:
            return driver(**options)
        except DeviceError:
            raise
        except (Exception, SystemExit) as error:
            raise SpadelabError(
                f"{where}: making it raised {describe_failure(error)}. Check the device and {key}.options."
            ) from error

    return _Factory(make, passes_clock)
