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
from spadelab_drivers.errors import DeviceError
from spadelab_drivers.own import OwnDaq, OwnStage, OwnSwitch, describe_failure, shortcomings
from spadelab_drivers.protocols import Daq, SourceSwitch, Stage
from spadelab_sim.stage import SimulatedStage


@dataclass(frozen=True)
class _SimulatedShutter:
    set_on: Callable[[bool], None]


def with_own_drivers(
    config: BenchConfig, devices: Devices, simulation: Simulation | None, beside: Path | None
) -> Devices:
    """Return `devices` with the lab's own drivers in place. Their modules are looked for in `beside`.

    If the bench file has `simulated = true`, the classes run and the simulated beams follow them. If it
    describes hardware and is only being simulated, the classes would drive that hardware, so they are not
    even imported, and the simulated devices are used.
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
    make_daq = _driver_factory("daq", config.daq, Daq, beside)
    keys = ("sources.first", "sources.second")
    make_stages = [_driver_factory(keys[n], source, Stage, beside) for n, source in sources]
    make_switches = [
        _driver_factory(f"{keys[n]}.shutter", source.shutter, SourceSwitch, beside) for n, source in sources
    ]
    with contextlib.ExitStack() as made:
        daq = devices.daq
        if make_daq is not None:
            daq = made.enter_context(contextlib.closing(OwnDaq("DAQ", make_daq())))
        for n, (make_stage, make_switch) in enumerate(zip(make_stages, make_switches, strict=True)):
            if make_stage is not None:
                beam = [cast(SimulatedStage, simulation.devices.stages[n]).carry] if simulation else []
                stage = OwnStage(f"Stage {n + 1}", make_stage(), *beam)
                stages[n] = made.enter_context(contextlib.closing(stage))
            if make_switch is not None:
                light = [simulated.set_on] if (simulated := switches[n]) else []
                switch = OwnSwitch(f"Source {n + 1}", make_switch(), *light)
                switches[n] = made.enter_context(contextlib.closing(switch))
        made.pop_all()
    own_switches = [switch for switch in switches if isinstance(switch, OwnSwitch)]

    def release() -> None:
        for switch in own_switches:
            switch.close()
        devices.release()

    return Devices(devices.clock, daq, (stages[0], stages[1]), release, tuple(switches))


def _driver_factory(
    key: str, section: DriverConfig | None, protocol: type, beside: Path | None
) -> Callable[[], Any] | None:
    """Check the class and the options that a section names, and return a function that instantiates it."""
    if section is None or section.driver is None:
        return None
    where, options = f"{key}.driver = {section.driver!r}", section.options or {}
    try:
        driver = load_class(section.driver, beside)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    if lacking := shortcomings(driver, protocol):
        raise InputError(
            f"{where}: {'; '.join(lacking)}. See {protocol.__name__} in spadelab_drivers.protocols."
        )
    signature = inspect.signature(driver)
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

    return make
