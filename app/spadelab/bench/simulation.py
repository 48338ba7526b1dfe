"""The twin behind a bench file, and what a person at the table could do to it."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.bench.devices import Devices
from spadelab.errors import InputError
from spadelab_sim.daq import SimulatedDaq
from spadelab_sim.settings import Detector, Drift, Imperfections, Noise, SourceWiring
from spadelab_sim.stage import SimulatedStage
from spadelab_sim.twin import KNOBS, Twin


class Simulation:
    knob_labels: Mapping[str, str] = KNOBS
    """Every mount and attenuator turns from −1 to 1."""

    def __init__(self, config: BenchConfig, seed: int, speed: float | None = None) -> None:
        self._config, settings = config, config.simulation
        for name, layout in config.layouts.items():
            for signal in layout:
                if not Twin.has_signal(signal):
                    raise InputError(
                        f"The twin cannot simulate {signal} in layouts.{name}. It knows total, the "
                        "quadrant's signals, and HGnm and HGnm_2nd with n + m up to 3."
                    )
        wiring = [
            SourceWiring(
                source.line if source.switch == "line" else None,
                source.on_is_high,
                source.attenuator_output,
                source.nominal_w0_per_mm,
            )
            for source in config.both_sources
        ]
        twin = self._twin = Twin(
            seed,
            wiring,
            imperfections=Imperfections(**settings.optics.model_dump()),
            noise=Noise(**settings.noise.model_dump()),
            drift=Drift(**settings.drift.model_dump()),
            speed=speed,
        )
        self.clock, self.faults = twin.clock, twin.faults
        self.turn, self.open_enclosure, self.set_shutter = twin.turn, twin.open_enclosure, twin.set_shutter
        for fault in settings.faults:
            self.faults.inject(fault.kind, fault.source - 1, at_s=fault.at_s, duration_s=fault.duration_s)
        stages = SimulatedStage(twin, 0), SimulatedStage(twin, 1)
        self.devices = Devices(twin.clock, SimulatedDaq(twin, config.daq.buffer_s), stages)
        self.plug(MEASUREMENT)

    def knob(self, name: str) -> float:
        return self._twin.knobs[name]

    def shutters_open(self) -> tuple[bool, ...]:
        """What a person would see by looking."""
        return tuple(shutter.target > 0 for shutter in self._twin.shutters)

    def plug(self, layout: str) -> None:
        """Put the cables where a layout wants them."""
        self.plugged = layout
        self._twin.patch = {
            each.input: Detector(signal, *astuple(each.photodiode()))
            for signal, each in self._config.layouts[layout].items()
        }

    def truth(self) -> tuple[float, ...]:
        """x1, x2, p and the second demultiplexer's x. For scoring only."""
        return astuple(self._twin.truth())

    def snapshot(self) -> dict[str, Any]:
        return {**self._twin.snapshot(), "layout": self.plugged}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._twin.restore(state)
        self.plug(state["layout"])
