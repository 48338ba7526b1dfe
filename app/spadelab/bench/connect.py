"""From a bench file to a connected bench."""

import contextlib
import secrets
from collections.abc import Mapping
from typing import Any

from spadelab.bench.bench import Backend, Bench
from spadelab.bench.config import BenchConfig
from spadelab.bench.hardware import hardware_devices
from spadelab.bench.ownership import claim_hardware
from spadelab.bench.simulation import Simulation
from spadelab.errors import InputError


def choose_backend(config: BenchConfig, simulate: bool = False, wire: bool = False) -> Backend:
    """A hardware bench is simulated only on request."""
    if wire and not (simulate or config.simulated):
        raise InputError("--wire runs the real drivers against the twin. Add --simulate, or drop --wire.")
    if wire:
        return Backend.WIRE
    return Backend.SIMULATED if simulate or config.simulated else Backend.HARDWARE


def connect(
    config: BenchConfig,
    backend: Backend,
    *,
    seed: int | None = None,
    speed: float | None = None,
    simulator_state: Mapping[str, Any] | None = None,
) -> Bench:
    """Nothing moves and nothing is switched.

    A simulation with a `speed` streams live at that multiple of real time. Without one it runs as fast as it
    computes, and the same seed gives the same samples.
    """
    with contextlib.ExitStack() as cleanup:
        simulation = None
        if backend is Backend.HARDWARE:
            seed = None
            cleanup.enter_context(claim_hardware(config))
            devices = hardware_devices(config)
        else:
            seed = secrets.randbelow(1_000_000) if seed is None else seed
            if backend is Backend.WIRE:
                speed = speed or config.simulation.wire_speed
            simulation = Simulation(config, seed, speed)
            if simulator_state is not None:
                simulation.restore(simulator_state)
            devices = simulation.devices
            if backend is Backend.WIRE:
                from spadelab.bench.wire import wire_devices

                devices = wire_devices(config, devices)
        cleanup.callback(devices.close)
        bench = Bench(config, backend, devices, simulation, seed)
        cleanup.callback(bench.stream.stop)
        bench.start()
        bench.on_close = cleanup.pop_all().close
        return bench
