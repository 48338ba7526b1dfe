"""From a bench file to a connected bench."""

import contextlib
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from spadelab.bench.bench import Backend, Bench
from spadelab.bench.config import BenchConfig
from spadelab.bench.devices import Devices
from spadelab.bench.hardware import hardware_devices
from spadelab.bench.own_drivers import with_own_drivers
from spadelab.bench.ownership import claim_hardware
from spadelab.bench.simulation import Simulation
from spadelab.errors import InputError
from spadelab.system.process import stop_on_termination


def choose_backend(config: BenchConfig, simulate: bool = False, wire: bool = False) -> Backend:
    """A hardware bench is simulated only on request."""
    if wire and not (simulate or config.simulated):
        raise InputError("--wire runs the real drivers against the twin. Add --simulate, or drop --wire.")
    if wire:
        return Backend.WIRE
    return Backend.SIMULATED if simulate or config.simulated else Backend.HARDWARE


@contextlib.contextmanager
def open_devices(
    config: BenchConfig, backend: Backend, simulation: Simulation | None, beside: Path | None
) -> Iterator[Devices]:
    with claim_hardware(config) if simulation is None else contextlib.nullcontext():
        devices = hardware_devices(config) if simulation is None else simulation.devices
        if backend is Backend.WIRE:
            from spadelab.bench.wire import wire_devices

            devices = wire_devices(config, devices)
        try:
            devices = with_own_drivers(config, devices, simulation, beside)
            yield devices
        finally:
            devices.close()


def connect(
    config: BenchConfig,
    backend: Backend,
    *,
    seed: int | None = None,
    speed: float | None = None,
    simulator_state: Mapping[str, Any] | None = None,
    beside: Path | None = None,
) -> Bench:
    """Nothing moves and nothing is switched. `beside` is the bench file's folder, where its drivers may lie.

    A simulation with a `speed` streams live at that multiple of real time. Without one it runs as fast as it
    computes, and the same seed gives the same samples.
    """
    with contextlib.ExitStack() as cleanup:
        simulation = None
        if backend is Backend.HARDWARE:
            seed = None
        else:
            seed = secrets.randbelow(1_000_000) if seed is None else seed
            if backend is Backend.WIRE:
                speed = speed or config.simulation.wire_speed
            simulation = Simulation(config, seed, speed)
            if simulator_state is not None:
                simulation.restore(simulator_state)
        devices = cleanup.enter_context(open_devices(config, backend, simulation, beside))
        bench = Bench(config, backend, devices, simulation, seed)
        cleanup.callback(bench.stream.stop)
        cleanup.enter_context(stop_on_termination(bench.stop_for_good))
        bench.start()
        bench.on_close = cleanup.pop_all().close
        return bench
