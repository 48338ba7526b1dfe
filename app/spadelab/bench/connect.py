"""Connects the devices that a bench file describes."""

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
    """Return the backend for the flags --simulate and --wire. Hardware is simulated only on request."""
    if wire and not (simulate or config.simulated):
        raise InputError(
            "--wire runs the real drivers against the simulator. Add --simulate, or drop --wire."
        )
    if wire:
        return Backend.WIRE
    return Backend.SIMULATED if simulate or config.simulated else Backend.HARDWARE


@contextlib.contextmanager
def open_devices(
    config: BenchConfig, backend: Backend, simulation: Simulation | None, beside: Path | None
) -> Iterator[Devices]:
    """Yield the devices of a backend, and close them afterwards.

    Hardware is locked against other processes.
    """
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
    """Return a connected bench that is acquiring samples. Nothing moves and nothing is switched.

    `beside` is the bench file's folder, in which the lab's own drivers are looked for.

    A simulated bench with a `speed` streams at that multiple of real time. Without one it runs as fast as it
    computes, and the same seed gives the same samples. `simulator_state` is from `Bench.snapshot`.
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
