"""The real drivers for a bench file. Each connects on its first use."""

from typing import Any

from spadelab.bench.config import BenchConfig
from spadelab.bench.devices import Devices
from spadelab.bench.fixed_mount import FixedMount
from spadelab_drivers.clock import SystemClock
from spadelab_drivers.ni_counter import NiCounter
from spadelab_drivers.ni_daq import NiDaq
from spadelab_drivers.pi_stage import PiController, PiStage


def hardware_devices(config: BenchConfig, grpc_options: Any = None) -> Devices:
    """Return the NI DAQ, its counters and the PI stages. `grpc_options` points nidaqmx at an emulator."""
    shared = {
        "buffer_s": config.daq.buffer_s,
        "read_margin_s": config.daq.read_margin_s,
        "grpc_options": grpc_options,
    }
    daq = NiDaq(config.daq.device, clock_output=config.daq.clock_output, **shared)
    counter = NiCounter(config.daq.device, max_rate_hz=config.daq.max_counter_clock_hz, **shared)
    controllers = {name: PiController(**each.model_dump()) for name, each in config.controllers.items()}
    # The stage of a source with a driver of its own is replaced before it is used.
    first, second = (
        PiStage(controllers[source.controller], str(source.axis)) if source.on_pi_stage else FixedMount()
        for source in config.both_sources
    )
    return Devices(SystemClock(), daq, (first, second), counter=counter if config.has_counters else None)
