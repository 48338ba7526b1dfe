"""The [simulation] section of a bench file. The twin's own settings document each key."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spadelab.tomlfiles import StrictModel
from spadelab_sim.delivery import Delivery
from spadelab_sim.faults import Fault
from spadelab_sim.settings import Disturbances, Drift, Imperfections, Lamp, Noise, Part

__all__ = ["Fault", "SimulationConfig"]


class OpticsConfig(StrictModel):
    visibility: float = Field(default=Imperfections.visibility, ge=0.5, le=1)
    aberration: float = Field(default=Imperfections.aberration, ge=0, le=0.5)
    crosstalk: float = Field(default=Imperfections.crosstalk, ge=0, le=0.3)
    loss: float = Field(default=Imperfections.loss, ge=0, le=0.6)
    misalignment: float = Field(default=Imperfections.misalignment, ge=0, le=0.3)
    free_phases: bool = Imperfections.free_phases
    throughput: float = Field(default=Imperfections.throughput, gt=0, le=1)


class NoiseConfig(StrictModel):
    electronic_volts: float = Field(default=Noise.electronic_volts, ge=0, le=1)
    converter: bool = Noise.converter
    shot: bool = Noise.shot
    laser: float = Field(default=Noise.laser, ge=0, le=0.1)
    offset_volts: float = Field(default=Noise.offset_volts, ge=0, le=1)
    gain_error: float = Field(default=Noise.gain_error, ge=0, le=0.2)
    stage_jitter_mm: float = Field(default=0.0, ge=0, le=0.1)


class DriftConfig(StrictModel):
    scale: float = Field(default=Drift.scale, ge=0, le=100)
    origin: float = Field(default=Drift.origin, ge=0, le=0.1)
    pointing: float = Field(default=Drift.pointing, ge=0, le=0.1)
    gain: float = Field(default=Drift.gain, ge=0, le=0.1)
    offset_volts: float = Field(default=Drift.offset_volts, ge=0, le=0.1)
    power: float = Field(default=Drift.power, ge=0, le=0.1)
    waist: float = Field(default=Drift.waist, ge=0, le=0.1)
    kick: float = Field(default=Drift.kick, ge=0, le=0.1)


class FaultConfig(StrictModel):
    kind: Fault
    at_s: float = Field(ge=0)
    duration_s: float | None = Field(default=None, gt=0)
    source: int = Field(default=1, ge=1, le=2)


class VibrationConfig(StrictModel):
    hz: float = Field(gt=0, le=1e5)
    amplitude: float = Field(ge=0, le=0.2)
    source: int | None = Field(default=None, ge=1, le=2)


class LampConfig(StrictModel):
    microwatts: float = Field(ge=0, le=1e4)
    signal: str | None = None
    flicker: float = Field(default=Lamp.flicker, ge=0, le=1)
    wander: float = Field(default=Lamp.wander, ge=0, le=1)
    at_s: float = Field(default=0.0, ge=0)
    duration_s: float | None = Field(default=None, gt=0)


class KnockConfig(StrictModel):
    at_s: float = Field(ge=0)
    size: float = Field(ge=-1, le=1)
    part: Part = Part.SECOND_DEMULTIPLEXER


class JumpConfig(StrictModel):
    signal: str
    at_s: float = Field(ge=0)
    gain: float = Field(default=1.0, ge=0, le=1e4)
    offset_volts: float = Field(default=0.0, ge=-10, le=10)


class DisturbancesConfig(StrictModel):
    hum_volts: float = Field(default=0.0, ge=0, le=1)
    mains_hz: float = Field(default=Disturbances.mains_hz, ge=10, le=1000)
    mains_wander_hz: float = Field(default=Disturbances.mains_wander_hz, ge=0, le=1)
    hum_harmonics: tuple[Annotated[float, Field(ge=0, le=10)], ...] = Field(
        default=Disturbances.hum_harmonics, max_length=40
    )
    hum_signals: tuple[str, ...] | None = None
    nonlinearity: float = Field(default=0.0, ge=0, le=0.2)
    quadrant_drift: float = Field(default=0.0, ge=0, le=0.1)
    vibration: tuple[VibrationConfig, ...] = ()
    stray_light: tuple[LampConfig, ...] = ()
    knocks: tuple[KnockConfig, ...] = ()
    jumps: tuple[JumpConfig, ...] = ()


class DeliveryConfig(StrictModel):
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
    shutter_delay_s: float = Field(default=0.0, ge=0, le=60)
    shutter_leak: float = Field(default=0.0, ge=0, le=1)
    on_is_high: bool | None = None
    stage_sign: Literal[-1, 1] | None = None
    w0_per_mm: float | None = Field(default=None, ge=0.01, le=1000)


class ActualSignal(StrictModel):
    """Each key replaces the layout's key of the same name; `input` only in the measurement layout."""

    input: int | None = Field(default=None, ge=0)
    gain_db: float | None = None
    volts_per_watt: float | None = Field(default=None, gt=0)
    transmission: float | None = Field(default=None, ge=0, le=100)
    dark_volts: float | None = Field(default=None, ge=-10, le=10)


class ActualConfig(StrictModel):
    """How the table really is, whatever the rest of the file believes. Correcting that changes none of it."""

    first: ActualSource = ActualSource()
    second: ActualSource = ActualSource()
    signals: dict[str, ActualSignal] = Field(default_factory=dict)


class SimulationConfig(StrictModel):
    wire_speed: float = Field(default=3.0, gt=0, le=20)
    """Bench seconds per real second with --wire."""
    optics: OpticsConfig = OpticsConfig()
    noise: NoiseConfig = NoiseConfig()
    drift: DriftConfig = DriftConfig()
    faults: tuple[FaultConfig, ...] = ()
    disturbances: DisturbancesConfig = DisturbancesConfig()
    delivery: DeliveryConfig = DeliveryConfig()
    actual: ActualConfig = ActualConfig()
    clock: Literal["zero", "unix"] = "zero"
    """Where its clock starts: at zero, or at the present Unix time as a real bench's does."""

    def without_scheduled_events(self) -> Self:
        """With its lasting troubles, but nothing that is set to happen at some time."""
        lamps = tuple(each for each in self.disturbances.stray_light if not (each.at_s or each.duration_s))
        lasting = self.disturbances.model_copy(update={"knocks": (), "jumps": (), "stray_light": lamps})
        return self.model_copy(update={"faults": (), "disturbances": lasting, "clock": "zero"})
