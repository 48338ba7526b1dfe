"""The real drivers and vendor packages, connected on loopback to emulators of the simulated devices."""

import contextlib
import dataclasses
from typing import cast

from spadelab.bench.config import BenchConfig, ControllerConfig
from spadelab.bench.devices import Devices
from spadelab.bench.hardware import hardware_devices
from spadelab.errors import SpadelabError
from spadelab_sim.daq import SimulatedDaq
from spadelab_sim.wire import LOOPBACK
from spadelab_sim.wire.daqmx import DaqmxDevice
from spadelab_sim.wire.gcs import GcsController
from spadelab_sim.wire.gcs_server import GcsServer


class Wire:
    """The emulators' servers, and in `devices` the real drivers that are connected to them.

    Closing `devices` stops the servers. No address in the bench file is contacted.
    """

    def __init__(self, config: BenchConfig, simulated: Devices) -> None:
        try:
            from spadelab_sim.wire.daqmx_server import DaqmxServer
        except ImportError as error:
            raise SpadelabError(
                f"--wire needs gRPC, which is optional and cannot be imported ({error}). "
                'Install it with: pip install "nidaqmx[grpc]"'
            ) from error

        config = _with_pi_stages(config)
        with contextlib.ExitStack() as servers:
            device = DaqmxDevice(cast(SimulatedDaq, simulated.daq), config.daq.device, simulated.counter)
            self.daq_server = DaqmxServer(device)
            servers.callback(self.daq_server.close)
            self.gcs_servers: dict[str, GcsServer] = {}
            controllers = {}
            for number, (name, settings) in enumerate(config.controllers.items(), start=1):
                stages = {
                    source.axis: stage
                    for source, stage in zip(config.both_sources, simulated.stages, strict=True)
                    if source.controller == name and source.axis is not None
                }
                server = self.gcs_servers[name] = GcsServer(GcsController(stages, number))
                servers.callback(server.close)
                on_loopback = {"connection": "tcp", "address": LOOPBACK, "tcp_port": server.port}
                controllers[name] = settings.model_copy(update=on_loopback)
            drivers = hardware_devices(
                config.model_copy(update={"controllers": controllers}), self.daq_server.options
            )
            self.devices = dataclasses.replace(
                drivers, clock=simulated.clock, release=servers.pop_all().close
            )


def _with_pi_stages(config: BenchConfig) -> BenchConfig:
    """Return the settings with an emulated PI controller in place of each of the lab's own stage drivers."""
    own = {key: source for key, source in config.sources if source.driver is not None}
    sources = {
        key: each.model_copy(update={"controller": f"own {key}", "axis": "1", "driver": None})
        for key, each in own.items()
    }
    controllers = config.controllers | {each.controller: ControllerConfig() for each in sources.values()}
    return config.model_copy(
        update={"sources": config.sources.model_copy(update=sources), "controllers": controllers}
    )


def wire_devices(config: BenchConfig, simulated: Devices) -> Devices:
    """Return the real drivers, connected to emulators of the `simulated` devices."""
    return Wire(config, simulated).devices
