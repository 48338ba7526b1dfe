"""The [simulation] section of a bench file.

These classes only set limits. The classes of `spadelab_sim` that they name give each key's meaning and unit.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spadelab.tomlfiles import StrictModel
from spadelab_sim.delivery import Delivery
from spadelab_sim.faults import Fault
from spadelab_sim.settings import (
    AirConditioning,
    AirCurrents,
    Disturbances,
    Drift,
    Imperfections,
    Lamp,
    Noise,
    Part,
)

__all__ = ["Fault", "SimulationConfig"]


class OpticsConfig(StrictModel):
    """The imperfections of the beams and the demultiplexers. See `Imperfections`."""

    visibility: float = Field(default=Imperfections.visibility, ge=0.5, le=1)
    aberration: float = Field(default=Imperfections.aberration, ge=0, le=0.5)
    crosstalk: float = Field(default=Imperfections.crosstalk, ge=0, le=0.3)
    loss: float = Field(default=Imperfections.loss, ge=0, le=0.6)
    misalignment: float = Field(default=Imperfections.misalignment, ge=0, le=0.3)
    free_phases: bool = Imperfections.free_phases
    throughput: float = Field(default=Imperfections.throughput, gt=0, le=1)


class NoiseConfig(StrictModel):
    """The noise of the detectors, the lasers and the stages. See `Noise`."""

    electronic_volts: float = Field(default=Noise.electronic_volts, ge=0, le=1)
    converter: bool = Noise.converter
    shot: bool = Noise.shot
    laser: float = Field(default=Noise.laser, ge=0, le=0.1)
    offset_volts: float = Field(default=Noise.offset_volts, ge=0, le=1)
    gain_error: float = Field(default=Noise.gain_error, ge=0, le=0.2)
    stage_jitter_mm: float = Field(default=0.0, ge=0, le=0.1)
    counter_error: float = Field(default=1.0, ge=0, le=5)
    """A factor on how far the true figures of the counted detectors and the filter are from the stated."""


class DriftConfig(StrictModel):
    """The sizes of the slow drifts. See `Drift`."""

    scale: float = Field(default=Drift.scale, ge=0, le=100)
    origin: float = Field(default=Drift.origin, ge=0, le=0.1)
    pointing: float = Field(default=Drift.pointing, ge=0, le=0.1)
    gain: float = Field(default=Drift.gain, ge=0, le=0.1)
    offset_volts: float = Field(default=Drift.offset_volts, ge=0, le=0.1)
    power: float = Field(default=Drift.power, ge=0, le=0.1)
    waist: float = Field(default=Drift.waist, ge=0, le=0.1)
    kick: float = Field(default=Drift.kick, ge=0, le=0.1)


class FaultConfig(StrictModel):
    """A fault that begins `at_s` after the start, and lasts for `duration_s` or until it is cleared."""

    kind: Fault
    at_s: float = Field(ge=0)
    duration_s: float | None = Field(default=None, gt=0)
    source: int = Field(default=1, ge=1, le=2)


class VibrationConfig(StrictModel):
    """A sinusoidal vibration of the beams or of another part. See `Vibration`."""

    hz: float = Field(gt=0, le=1e5)
    amplitude: float = Field(ge=0, le=0.2)
    source: int | None = Field(default=None, ge=1, le=2)
    part: Part | None = None

    @model_validator(mode="after")
    def _moves_one_thing(self) -> Self:
        if self.source is not None and self.part is not None:
            raise ValueError("give either source or part, not both")
        return self


class AirConditioningConfig(StrictModel):
    """A cycle of the room's temperature. See `AirConditioning`."""

    period_s: float = Field(default=AirConditioning.period_s, ge=10, le=1e6)
    max_lag_s: float = Field(default=AirConditioning.max_lag_s, ge=0, le=1e6)
    demultiplexers: float = Field(default=0.0, ge=0, le=0.2)
    beams: float = Field(default=0.0, ge=0, le=0.2)
    quadrant: float = Field(default=0.0, ge=0, le=0.2)
    gains: float = Field(default=0.0, ge=0, le=0.2)
    offset_volts: float = Field(default=0.0, ge=0, le=1)


class AirCurrentsConfig(StrictModel):
    """Broadband pointing of the beams, before and after the splitter. See `AirCurrents`."""

    beams: float = Field(default=0.0, ge=0, le=0.05)
    arms: float = Field(default=0.0, ge=0, le=0.05)
    lowest_hz: float = Field(default=AirCurrents.lowest_hz, ge=1e-4)
    highest_hz: float = Field(default=AirCurrents.highest_hz, le=300)

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if not self.lowest_hz < self.highest_hz:
            raise ValueError("lowest_hz must be below highest_hz")
        return self


class LampConfig(StrictModel):
    """Stray light on one detector or on all. See `Lamp`."""

    microwatts: float = Field(ge=0, le=1e4)
    signal: str | None = None
    flicker: float = Field(default=Lamp.flicker, ge=0, le=1)
    wander: float = Field(default=Lamp.wander, ge=0, le=1)
    at_s: float = Field(default=0.0, ge=0)
    duration_s: float | None = Field(default=None, gt=0)


class KnockConfig(StrictModel):
    """A sudden displacement of one part of the optics. See `Knock`."""

    at_s: float = Field(ge=0)
    size: float = Field(ge=-1, le=1)
    part: Part = Part.SECOND_DEMULTIPLEXER


class JumpConfig(StrictModel):
    """A sudden change of one detector's gain or offset. See `Jump`."""

    signal: str
    at_s: float = Field(ge=0)
    gain: float = Field(default=1.0, ge=0, le=1e4)
    offset_volts: float = Field(default=0.0, ge=-10, le=10)


class DisturbancesConfig(StrictModel):
    """Mains hum, nonlinearity, moving optics, stray light and sudden changes. See `Disturbances`."""

    hum_volts: float = Field(default=0.0, ge=0, le=1)
    mains_hz: float = Field(default=Disturbances.mains_hz, ge=10, le=1000)
    mains_wander_hz: float = Field(default=Disturbances.mains_wander_hz, ge=0, le=1)
    hum_harmonics: tuple[Annotated[float, Field(ge=0, le=10)], ...] = Field(
        default=Disturbances.hum_harmonics, max_length=40
    )
    hum_signals: tuple[str, ...] | None = None
    nonlinearity: float = Field(default=0.0, ge=0, le=0.5)
    quadrant_drift: float = Field(default=0.0, ge=0, le=0.1)
    stage_yaw_urad_per_mm: float = Field(default=0.0, ge=0, le=1000)
    air_conditioning: AirConditioningConfig = AirConditioningConfig()
    air_currents: AirCurrentsConfig = AirCurrentsConfig()
    vibration: tuple[VibrationConfig, ...] = ()
    stray_light: tuple[LampConfig, ...] = ()
    knocks: tuple[KnockConfig, ...] = ()
    jumps: tuple[JumpConfig, ...] = ()


class DeliveryConfig(StrictModel):
    """The delays with which the DAQ's samples reach the computer. See `Delivery`."""

    late_s: float = Field(default=0.0, ge=0, le=10)
    transfer_bytes: int = Field(default=0, ge=0, le=2**20)
    stall_s: float = Field(default=0.0, ge=0)
    stall_every_s: float = Field(default=Delivery.stall_every_s, gt=0)
    clock_ppm: float = Field(default=0.0, ge=-5000, le=5000)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        Delivery(**self.model_dump())
        return self


class ActualSource(StrictModel):
    """How a source's shutter and stage really behave. See `SourceWiring`."""

    shutter_delay_s: float = Field(default=0.0, ge=0, le=60)
    shutter_leak: float = Field(default=0.0, ge=0, le=1)
    on_is_high: bool | None = None
    stage_sign: Literal[-1, 1] | None = None
    w0_per_mm: float | None = Field(default=None, ge=0.01, le=1000)


class ActualSignal(StrictModel):
    """How a signal is really wired.

    Each key overrides the layouts' key; `input` and `counter` only in the measurement and bright layouts.
    """

    input: int | None = Field(default=None, ge=0)
    gain_db: float | None = None
    volts_per_watt: float | None = Field(default=None, gt=0)
    transmission: float | None = Field(default=None, ge=0, le=100)
    bandwidth_hz: float | None = Field(default=None, gt=0)
    dark_volts: float | None = Field(default=None, ge=-10, le=10)
    counter: int | None = Field(default=None, ge=0)
    efficiency: float | None = Field(default=None, ge=0, le=1)
    dead_time_s: float | None = Field(default=None, ge=0, le=1e-3)
    afterpulsing: float | None = Field(default=None, ge=0, le=0.9)
    afterpulse_s: float | None = Field(default=None, ge=0, le=1e-3)
    dark_hz: float | None = Field(default=None, ge=0, le=1e7)
    in_bright_light: Literal["blind", "saturated"] = "blind"
    """Whether a single-photon detector then counts nothing, or once in every dead time."""


class ActualConfig(StrictModel):
    """How the simulated bench really is, whatever the rest of the file says.

    It simulates a wrong bench file.
    """

    first: ActualSource = ActualSource()
    second: ActualSource = ActualSource()
    signals: dict[str, ActualSignal] = Field(default_factory=dict)
    attenuation_db: float | None = Field(default=None, ge=0, le=200)
    """The filter's true attenuation, or None to draw it from the seed."""


class SimulationConfig(StrictModel):
    """All settings of the simulated bench."""

    wire_speed: float = Field(default=3.0, gt=0, le=20)
    """The simulator's speed with --wire, as a multiple of real time."""
    optics: OpticsConfig = OpticsConfig()
    noise: NoiseConfig = NoiseConfig()
    drift: DriftConfig = DriftConfig()
    faults: tuple[FaultConfig, ...] = ()
    disturbances: DisturbancesConfig = DisturbancesConfig()
    delivery: DeliveryConfig = DeliveryConfig()
    actual: ActualConfig = ActualConfig()
    clock: Literal["zero", "unix"] = "zero"
    """Where the simulated clock starts: at zero, or at the present Unix time as a real bench's does."""

    def without_scheduled_events(self) -> Self:
        """Return a copy with the permanent disturbances, but without faults, knocks, jumps or timed stray
        light.
        """
        lamps = tuple(each for each in self.disturbances.stray_light if not (each.at_s or each.duration_s))
        lasting = self.disturbances.model_copy(update={"knocks": (), "jumps": (), "stray_light": lamps})
        return self.model_copy(update={"faults": (), "disturbances": lasting, "clock": "zero"})
