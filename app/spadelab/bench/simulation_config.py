"""The [simulation] section of a bench file. The twin's own settings document each key."""

from pydantic import Field

from spadelab.tomlfiles import StrictModel
from spadelab_sim.faults import Fault
from spadelab_sim.settings import Drift, Imperfections, Noise

__all__ = ["Fault", "SimulationConfig"]


class OpticsConfig(StrictModel):
    visibility: float = Field(Imperfections.visibility, ge=0.5, le=1)
    aberration: float = Field(Imperfections.aberration, ge=0, le=0.5)
    crosstalk: float = Field(Imperfections.crosstalk, ge=0, le=0.3)
    loss: float = Field(Imperfections.loss, ge=0, le=0.6)
    misalignment: float = Field(Imperfections.misalignment, ge=0, le=0.3)


class NoiseConfig(StrictModel):
    electronic_volts: float = Field(Noise.electronic_volts, ge=0, le=1)
    converter: bool = Noise.converter
    shot: bool = Noise.shot
    laser: float = Field(Noise.laser, ge=0, le=0.1)
    offset_volts: float = Field(Noise.offset_volts, ge=0, le=1)
    gain_error: float = Field(Noise.gain_error, ge=0, le=0.2)


class DriftConfig(StrictModel):
    scale: float = Field(Drift.scale, ge=0, le=100)
    origin: float = Field(Drift.origin, ge=0, le=0.1)
    pointing: float = Field(Drift.pointing, ge=0, le=0.1)
    gain: float = Field(Drift.gain, ge=0, le=0.1)
    offset_volts: float = Field(Drift.offset_volts, ge=0, le=0.1)
    power: float = Field(Drift.power, ge=0, le=0.1)
    waist: float = Field(Drift.waist, ge=0, le=0.1)
    kick: float = Field(Drift.kick, ge=0, le=0.1)


class FaultConfig(StrictModel):
    kind: Fault
    at_s: float = Field(ge=0)
    duration_s: float | None = Field(None, gt=0)
    source: int = Field(1, ge=1, le=2)


class SimulationConfig(StrictModel):
    wire_speed: float = Field(3.0, gt=0, le=20)
    """Bench seconds per real second with --wire."""
    optics: OpticsConfig = OpticsConfig()
    noise: NoiseConfig = NoiseConfig()
    drift: DriftConfig = DriftConfig()
    faults: tuple[FaultConfig, ...] = ()
