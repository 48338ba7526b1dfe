"""Builds the simulated bench that a bench file describes."""

import math
import time
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

from spadelab.bench.config import MEASUREMENT, BenchConfig, SourceConfig
from spadelab.bench.devices import Devices
from spadelab.bench.fixed_mount import FixedMount
from spadelab.bench.simulated_detectors import true_cabling, true_filter_transmission
from spadelab.bench.simulation_config import ActualSource, DisturbancesConfig
from spadelab.errors import InputError
from spadelab.tomlfiles import suggest
from spadelab_sim.counter import SimulatedCounter, compiled_events
from spadelab_sim.daq import SimulatedDaq
from spadelab_sim.delivery import Delivery
from spadelab_sim.settings import (
    AirConditioning,
    AirCurrents,
    Disturbances,
    Drift,
    Imperfections,
    Jump,
    Knock,
    Lamp,
    Noise,
    PhotonCounter,
    SourceWiring,
    Vibration,
)
from spadelab_sim.stage import SimulatedStage
from spadelab_sim.twin import Twin


class Simulation:
    """A simulated bench: its devices, its `ManualControls`, and its true state."""

    def __init__(self, config: BenchConfig, seed: int, speed: float | None = None) -> None:
        settings = self._settings = config.simulation
        _require_known_signals(config)
        self._cabling = {name: true_cabling(config, name, seed) for name in config.layouts}
        first, second = config.both_sources
        twin = self._twin = Twin(
            seed,
            [_wiring(first, settings.actual.first), _wiring(second, settings.actual.second)],
            imperfections=Imperfections(**settings.optics.model_dump()),
            noise=Noise(**settings.noise.model_dump(exclude={"stage_jitter_mm", "counter_error"})),
            drift=Drift(**settings.drift.model_dump()),
            speed=speed,
            disturbances=_disturbances(settings.disturbances),
            started_s=time.time() if settings.clock == "unix" else 0.0,
            filter_transmission=true_filter_transmission(config, seed),
        )
        self.clock, self.faults = twin.clock, twin.faults
        self.knob_labels: Mapping[str, str] = twin.knob_labels
        """The label of each mount's and attenuator's knob, by its name."""
        self.turn, self.open_enclosure, self.set_shutter = twin.turn, twin.open_enclosure, twin.set_shutter
        self.set_sample, self.true_sample = twin.set_sample, twin.true_sample
        self.set_filter, self.bright_light_s = twin.set_filter, twin.bright_light_s
        self.filter_transmission = twin.filter_transmission
        """The filter's true transmission. For scoring only."""
        self._schedule_faults()
        jitter_mm = settings.noise.stage_jitter_mm
        stages = [
            SimulatedStage(twin, n, jitter_mm) if source.movable else FixedMount()
            for n, source in enumerate(config.both_sources)
        ]
        daq = SimulatedDaq(
            twin, config.daq.buffer_s, Delivery(**settings.delivery.model_dump()), config.daq.inputs
        )
        counter = None
        if config.has_counters:
            compiled_events()  # Now, since it would stall the first read.
            used = (each.counter or 0 for layout in config.layouts.values() for each in layout.values())
            counter = SimulatedCounter(daq, max(config.daq.counters, max(used) + 1))
        self.devices = Devices(twin.clock, daq, (stages[0], stages[1]), counter=counter)
        self.set_filter(config.is_counted(MEASUREMENT))
        self.plug(MEASUREMENT)

    def knob(self, name: str) -> float:
        """Return a knob's position, from −1 to 1."""
        return self._twin.knobs[name]

    def shutters_open(self) -> tuple[bool, ...]:
        """Return whether each source's shutter is open or opening."""
        return tuple(shutter.target > 0 for shutter in self._twin.shutters)

    def plug(self, layout: str) -> None:
        """Connect the cables as in this layout."""
        self.plugged = layout
        self._twin.plug(self._cabling[layout].inputs, self._cabling[layout].counters)

    def filter_is_in(self) -> bool:
        """Return whether the operator has put the filter in."""
        return self._twin.filter_in

    def true_counters(self, layout: str = MEASUREMENT) -> dict[str, PhotonCounter]:
        """Return the true figures of a layout's single-photon detectors, by signal. For scoring only."""
        return {each.signal: each for each in self._cabling[layout].counters.values()}

    def sample_in_beam(self) -> tuple[tuple[float, ...], ...]:
        """Return the points of the sample, or none if there is no sample or it is set aside."""
        return self._twin.sample_in_beam()

    def set_sample_aside(self, aside: bool) -> None:
        """Take the sample out of the beam without forgetting it, or put it back."""
        self._twin.sample_aside = aside

    def truth(self, during_s: tuple[float, float] | None = None) -> tuple[float, ...]:
        """Return the true x1, x2, p and second demultiplexer's x, with lengths in w0. For scoring only.

        They are means over `during_s`, a reading's start and end, or else the present values at rest.
        """
        return astuple(self._twin.truth(during_s))

    def true_zeros(self) -> tuple[float, ...]:
        """Return where each beam now gives the least HG10, in the frame of `truth`. For scoring only."""
        return self._twin.true_zeros()

    def snapshot(self) -> dict[str, Any]:
        """Return the state as JSON values, for `restore`."""
        return {**self._twin.snapshot(), "layout": self.plugged}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from a state that `snapshot` returned. Raises `InputError` if it is damaged."""
        started_s = self._twin.started_s
        try:
            self._twin.restore(state)
            self.plug(state["layout"])
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"The simulator_state in the run's run.json, or in one of its steps, is damaged ({error!r}). "
                "Restore the run from a copy."
            ) from error
        if self._twin.started_s != started_s:
            self.faults.clear(math.inf)
            self._schedule_faults()

    def _schedule_faults(self) -> None:
        for fault in self._settings.faults:
            at_s = self._twin.started_s + fault.at_s
            self.faults.inject(fault.kind, fault.source - 1, at_s=at_s, duration_s=fault.duration_s)


def _wiring(source: SourceConfig, actual: ActualSource) -> SourceWiring:
    return SourceWiring(
        source.line if source.switch == "line" else None,
        source.on_is_high if actual.on_is_high is None else actual.on_is_high,
        source.attenuator_output,
        source.nominal_w0_per_mm,
        actual.w0_per_mm or source.w0_per_mm,
        actual.stage_sign or source.direction,
        actual.shutter_delay_s,
        actual.shutter_leak,
        source.movable,
    )


def _disturbances(config: DisturbancesConfig) -> Disturbances:
    values = config.model_dump()
    for key, kind in {"vibration": Vibration, "stray_light": Lamp, "knocks": Knock, "jumps": Jump}.items():
        values[key] = tuple(kind(**each) for each in values[key])
    values["air_conditioning"] = AirConditioning(**values["air_conditioning"])
    values["air_currents"] = AirCurrents(**values["air_currents"])
    return Disturbances(**values)


def _require_known_signals(config: BenchConfig) -> None:
    wired = {signal: name for name, layout in config.layouts.items() for signal in layout}
    for signal, name in wired.items():
        if not Twin.has_signal(signal):
            raise InputError(
                f"The simulator has no signal {signal}, which layouts.{name} names. It knows total, the "
                "quadrant's signals, and HGnm and HGnm_2nd with n + m up to 3."
            )
    troubles = config.simulation.disturbances
    named = {
        "disturbances.hum_signals": list(troubles.hum_signals or ()),
        "disturbances.stray_light": [each.signal for each in troubles.stray_light if each.signal is not None],
        "disturbances.jumps": [each.signal for each in troubles.jumps],
        "actual.signals": list(config.simulation.actual.signals),
    }
    for key, signals in named.items():
        for signal in signals:
            if signal not in wired:
                raise InputError(
                    f"simulation.{key} names {signal!r}, which no layout has.{suggest(signal, wired)}"
                )
