"""The [simulation] section of a bench file. The twin's own settings document each key."""

from pydantic import Field

from spadelab.tomlfiles import StrictModel
from spadelab_sim.faults import Fault
from spadelab_sim.settings import Drift, Imperfections, Noise

__all__ = ["Fault", "SimulationConfig"]


class OpticsConfig(StrictModel):
    visibility: float = Field(default=Imperfections.visibility, ge=0.5, le=1)
    aberration: float = Field(default=Imperfections.aberration, ge=0, le=0.5)
    crosstalk: float = Field(default=Imperfections.crosstalk, ge=0, le=0.3)
    loss: float = Field(default=Imperfections.loss, ge=0, le=0.6)
    misalignment: float = Field(default=Imperfections.misalignment, ge=0, le=0.3)


class NoiseConfig(StrictModel):
    electronic_volts: float = Field(default=Noise.electronic_volts, ge=0, le=1)
    converter: bool = Noise.converter
    shot: bool = Noise.shot
    laser: float = Field(default=Noise.laser, ge=0, le=0.1)
    offset_volts: float = Field(default=Noise.offset_volts, ge=0, le=1)
    gain_error: float = Field(default=Noise.gain_error, ge=0, le=0.2)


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


class SimulationConfig(StrictModel):
    wire_speed: float = Field(default=3.0, gt=0, le=20)
    """Bench seconds per real second with --wire."""
    optics: OpticsConfig = OpticsConfig()
    noise: NoiseConfig = NoiseConfig()
    drift: DriftConfig = DriftConfig()
    faults: tuple[FaultConfig, ...] = ()
