"""The [simulation.disturbances] section of a bench file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from spadelab.bench.setting_text import setting
from spadelab.tomlfiles import StrictModel
from spadelab_sim.settings import (
    AirConditioning,
    AirCurrents,
    Disturbances,
    Lamp,
    Part,
)


class VibrationConfig(StrictModel):
    """A sinusoidal vibration of the beams or of another part. See `Vibration`."""

    hz: float = setting("Frequency", "Hz", "The frequency of the vibration.", gt=0, le=1e5)
    amplitude: float = setting("Amplitude", "w0", "The peak horizontal displacement.", ge=0, le=0.2)
    source: int | None = setting(
        "Source", "", "1 or 2, if only that beam vibrates.", default=None, ge=1, le=2
    )
    part: Part | None = setting("Part", "", "The part that vibrates, in place of the beams.", default=None)

    @model_validator(mode="after")
    def _moves_one_thing(self) -> Self:
        if self.source is not None and self.part is not None:
            raise ValueError("give either source or part, not both")
        return self


class AirConditioningConfig(StrictModel):
    """A cycle of the room's temperature. See `AirConditioning`."""

    period_s: float = setting(
        "Period",
        "s",
        "The period of the temperature's cycle.",
        default=AirConditioning.period_s,
        ge=10,
        le=1e6,
    )
    max_lag_s: float = setting(
        "Longest lag",
        "s",
        "Each part follows the cycle with its own lag, up to this.",
        default=AirConditioning.max_lag_s,
        ge=0,
        le=1e6,
    )
    demultiplexers: float = setting(
        "Demultiplexer position",
        "w0",
        "The peak displacement of each demultiplexer.",
        default=0.0,
        ge=0,
        le=0.2,
    )
    beams: float = setting(
        "Beam position", "w0", "The peak displacement of each beam.", default=0.0, ge=0, le=0.2
    )
    quadrant: float = setting(
        "Quadrant position",
        "w0",
        "The peak displacement of the quadrant detector.",
        default=0.0,
        ge=0,
        le=0.2,
    )
    gains: float = setting(
        "Detector gain", "relative", "The peak change of each gain.", default=0.0, ge=0, le=0.2
    )
    offset_volts: float = setting(
        "Detector offset", "V", "The peak change of each offset.", default=0.0, ge=0, le=1
    )


class AirCurrentsConfig(StrictModel):
    """Broadband pointing of the beams, before and after the splitter. See `AirCurrents`."""

    beams: float = setting(
        "Before the splitter",
        "w0",
        "The rms displacement of each beam, which every detector sees.",
        default=0.0,
        ge=0,
        le=0.05,
    )
    arms: float = setting(
        "After the splitter",
        "w0",
        "The rms displacement in each arm, which moves both beams alike.",
        default=0.0,
        ge=0,
        le=0.05,
    )
    lowest_hz: float = setting(
        "Lowest frequency", "Hz", "The lower end of the 1/f spectrum.", default=AirCurrents.lowest_hz, ge=1e-4
    )
    highest_hz: float = setting(
        "Highest frequency",
        "Hz",
        "The upper end of the 1/f spectrum.",
        default=AirCurrents.highest_hz,
        le=300,
    )

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if not self.lowest_hz < self.highest_hz:
            raise ValueError("lowest_hz must be below highest_hz")
        return self


class LampConfig(StrictModel):
    """Stray light on one detector or on all. See `Lamp`."""

    microwatts: float = setting(
        "Power", "µW", "The stray light on each detector that it reaches.", ge=0, le=1e4
    )
    signal: str | None = setting(
        "Signal", "", "The only signal that it reaches. If it is not set, it reaches all.", default=None
    )
    flicker: float = setting(
        "Flicker",
        "relative",
        "Its modulation at twice the mains frequency.",
        default=Lamp.flicker,
        ge=0,
        le=1,
    )
    wander: float = setting(
        "Slow change", "relative", "The rms of its slow changes.", default=Lamp.wander, ge=0, le=1
    )
    at_s: float = setting(
        "Start", "s", "The time after power-on at which it is switched on.", default=0.0, ge=0
    )
    duration_s: float | None = setting(
        "Duration", "s", "If it is not set, the lamp stays on.", default=None, gt=0
    )


class KnockConfig(StrictModel):
    """A sudden displacement of one part of the optics. See `Knock`."""

    at_s: float = setting("Time", "s", "The time of the knock after power-on.", ge=0)
    size: float = setting("Displacement", "w0", "How far the part moves sideways, for good.", ge=-1, le=1)
    part: Part = setting("Part", "", "The part that is knocked.", default=Part.SECOND_DEMULTIPLEXER)


class JumpConfig(StrictModel):
    """A sudden change of one detector's gain or offset. See `Jump`."""

    signal: str = setting("Signal", "", "The signal whose detector changes.")
    at_s: float = setting("Time", "s", "The time of the jump after power-on.", ge=0)
    gain: float = setting("Gain factor", "", "It multiplies the detector's gain.", default=1.0, ge=0, le=1e4)
    offset_volts: float = setting(
        "Added offset", "V", "It is added to the detector's offset.", default=0.0, ge=-10, le=10
    )


class DisturbancesConfig(StrictModel):
    """Mains hum, nonlinearity, moving optics, stray light and sudden changes. See `Disturbances`."""

    hum_volts: float = setting(
        "Mains hum", "V", "The amplitude of the mains fundamental on each cable.", default=0.0, ge=0, le=1
    )
    mains_hz: float = setting(
        "Mains frequency",
        "Hz",
        "The mean frequency of the mains.",
        default=Disturbances.mains_hz,
        ge=10,
        le=1000,
    )
    mains_wander_hz: float = setting(
        "Wander of the mains",
        "Hz",
        "The rms of the slow changes of its frequency.",
        default=Disturbances.mains_wander_hz,
        ge=0,
        le=1,
    )
    hum_harmonics: tuple[Annotated[float, Field(ge=0, le=10)], ...] = setting(
        "Harmonics of the hum",
        "relative",
        "The amplitudes of the second and later harmonics.",
        default=Disturbances.hum_harmonics,
        max_length=40,
    )
    hum_signals: tuple[str, ...] | None = setting(
        "Signals with hum", "", "The signals that pick up hum. If it is not set, all do.", default=None
    )
    nonlinearity: float = setting(
        "Detector nonlinearity",
        "relative",
        "The share by which a detector reads low at its full scale.",
        default=0.0,
        ge=0,
        le=0.5,
    )
    quadrant_drift: float = setting(
        "Quadrant drift",
        "w0",
        "The rms movement of the quadrant detector in a minute.",
        default=0.0,
        ge=0,
        le=0.1,
    )
    stage_yaw_urad_per_mm: float = setting(
        "Stage yaw",
        "µrad/mm",
        "The angle by which each stage tilts its beam as it travels.",
        default=0.0,
        ge=0,
        le=1000,
    )
    air_conditioning: AirConditioningConfig = setting(
        "Air conditioning",
        "",
        "A sinusoidal cycle of the room's temperature.",
        default=AirConditioningConfig(),
    )
    air_currents: AirCurrentsConfig = setting(
        "Air currents", "", "Random pointing of the beams, with a 1/f spectrum.", default=AirCurrentsConfig()
    )
    vibration: tuple[VibrationConfig, ...] = setting(
        "Vibrations", "", "A list of sinusoidal vibrations.", default=()
    )
    stray_light: tuple[LampConfig, ...] = setting(
        "Stray light", "", "A list of lamps whose light reaches the detectors.", default=()
    )
    knocks: tuple[KnockConfig, ...] = setting("Knocks", "", "A list of sudden displacements.", default=())
    jumps: tuple[JumpConfig, ...] = setting(
        "Detector jumps", "", "A list of sudden changes of a gain or an offset.", default=()
    )
