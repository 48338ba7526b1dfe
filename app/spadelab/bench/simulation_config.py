"""The [simulation] section of a bench file. The defaults come from the classes of `spadelab_sim`."""

from typing import Literal, Self

from pydantic import model_validator

from spadelab.bench.disturbances_config import DisturbancesConfig
from spadelab.bench.setting_text import setting
from spadelab.tomlfiles import StrictModel
from spadelab_sim.delivery import Delivery
from spadelab_sim.faults import Fault
from spadelab_sim.settings import (
    Drift,
    Imperfections,
    Noise,
)

__all__ = ["DisturbancesConfig", "Fault", "SimulationConfig"]


class OpticsConfig(StrictModel):
    """The imperfections of the beams and the demultiplexers. See `Imperfections`."""

    visibility: float = setting(
        "Visibility",
        "",
        "The overlap of the two beams' fields. 1 gives identical beams.",
        default=Imperfections.visibility,
        ge=0.5,
        le=1,
    )
    aberration: float = setting(
        "Aberration",
        "relative",
        "The amplitude outside HG00 that both beams share.",
        default=Imperfections.aberration,
        ge=0,
        le=0.5,
    )
    crosstalk: float = setting(
        "Crosstalk",
        "relative",
        "The rms amplitude coupling between two ports of a demultiplexer.",
        default=Imperfections.crosstalk,
        ge=0,
        le=0.3,
    )
    loss: float = setting(
        "Port loss",
        "relative",
        "The mean share of its light that a port loses.",
        default=Imperfections.loss,
        ge=0,
        le=0.6,
    )
    misalignment: float = setting(
        "Misalignment at power-on",
        "",
        "The typical size of the errors of offset, tilt and waist.",
        default=Imperfections.misalignment,
        ge=0,
        le=0.3,
    )
    free_phases: bool = setting(
        "Random phases",
        "",
        "Whether the phases of the beams' HG20 and HG30 parts are fully random.",
        default=Imperfections.free_phases,
    )
    throughput: float = setting(
        "Throughput",
        "",
        "The share of the light that passes each demultiplexer, before its ports' loss.",
        default=Imperfections.throughput,
        gt=0,
        le=1,
    )


class NoiseConfig(StrictModel):
    """The noise of the detectors, the lasers and the stages. See `Noise`."""

    electronic_volts: float = setting(
        "Electronic noise",
        "V",
        "The rms noise at each detector's output.",
        default=Noise.electronic_volts,
        ge=0,
        le=1,
    )
    converter: bool = setting(
        "Converter noise",
        "",
        "Whether the DAQ adds its own noise and rounds to 16 bits.",
        default=Noise.converter,
    )
    shot: bool = setting("Shot noise", "", "Whether the detectors have shot noise.", default=Noise.shot)
    laser: float = setting(
        "Laser noise", "relative", "The rms noise of each source's power.", default=Noise.laser, ge=0, le=0.1
    )
    offset_volts: float = setting(
        "Spread of the offsets",
        "V",
        "The standard deviation from which each detector's offset is drawn.",
        default=Noise.offset_volts,
        ge=0,
        le=1,
    )
    gain_error: float = setting(
        "Spread of the gains",
        "relative",
        "The standard deviation of each true gain about the nominal one.",
        default=Noise.gain_error,
        ge=0,
        le=0.2,
    )
    stage_jitter_mm: float = setting(
        "Stage jitter",
        "mm",
        "The rms hunting of the position that each stage reports.",
        default=0.0,
        ge=0,
        le=0.1,
    )
    counter_error: float = setting(
        "Error of the counters' figures",
        "",
        "A factor on how far the true figures of the counted detectors and the filter are from the stated.",
        default=1.0,
        ge=0,
        le=5,
    )


class DriftConfig(StrictModel):
    """The sizes of the slow drifts. See `Drift`."""

    scale: float = setting(
        "Overall factor",
        "",
        "It multiplies every drift, so 0 gives a stable bench.",
        default=Drift.scale,
        ge=0,
        le=100,
    )
    origin: float = setting(
        "Demultiplexer position",
        "w0",
        "The rms change of each demultiplexer's position in a minute.",
        default=Drift.origin,
        ge=0,
        le=0.1,
    )
    pointing: float = setting(
        "Beam pointing",
        "w0",
        "The rms change of each beam's position in a minute.",
        default=Drift.pointing,
        ge=0,
        le=0.1,
    )
    gain: float = setting(
        "Detector gain",
        "relative",
        "The rms change of each gain in a minute.",
        default=Drift.gain,
        ge=0,
        le=0.1,
    )
    offset_volts: float = setting(
        "Detector offset",
        "V",
        "The rms change of each offset in a minute.",
        default=Drift.offset_volts,
        ge=0,
        le=0.1,
    )
    power: float = setting(
        "Source power",
        "relative",
        "The rms change of each source's power in a minute.",
        default=Drift.power,
        ge=0,
        le=0.1,
    )
    waist: float = setting(
        "Beam waist",
        "relative",
        "The rms change of the waist in a minute.",
        default=Drift.waist,
        ge=0,
        le=0.1,
    )
    kick: float = setting(
        "Jump on opening the enclosure",
        "w0",
        "The rms jump of each demultiplexer. Half of it relaxes within minutes.",
        default=Drift.kick,
        ge=0,
        le=0.1,
    )


class FaultConfig(StrictModel):
    """A fault that begins `at_s` after the start, and lasts for `duration_s` or until it is cleared."""

    kind: Fault = setting("Kind of fault", "", "What goes wrong.")
    at_s: float = setting("Start", "s", "The time after power-on at which it begins.", ge=0)
    duration_s: float | None = setting(
        "Duration", "s", "If it is not set, the fault lasts until it is cleared.", default=None, gt=0
    )
    source: int = setting("Source", "", "The source or stage that it strikes: 1 or 2.", default=1, ge=1, le=2)


class DeliveryConfig(StrictModel):
    """The delays with which the DAQ's samples reach the computer. See `Delivery`."""

    late_s: float = setting(
        "Delay", "s", "Every sample reaches the computer this late.", default=0.0, ge=0, le=10
    )
    transfer_bytes: int = setting(
        "Transfer size",
        "bytes",
        "The DAQ holds samples back until it has this much.",
        default=0,
        ge=0,
        le=2**20,
    )
    stall_s: float = setting(
        "Length of a stall", "s", "Nothing arrives for this long, in each stall.", default=0.0, ge=0
    )
    stall_every_s: float = setting(
        "Time between stalls",
        "s",
        "The period at which the transfer stalls.",
        default=Delivery.stall_every_s,
        gt=0,
    )
    clock_ppm: float = setting(
        "Clock error",
        "ppm",
        "How much faster the sample clock runs than the computer's.",
        default=0.0,
        ge=-5000,
        le=5000,
    )

    @model_validator(mode="after")
    def _possible(self) -> Self:
        Delivery(**self.model_dump())
        return self


class ActualSource(StrictModel):
    """How a source's shutter and stage really behave. See `SourceWiring`."""

    shutter_delay_s: float = setting(
        "Shutter delay",
        "s",
        "The time from the command until the blade begins to move.",
        default=0.0,
        ge=0,
        le=60,
    )
    shutter_leak: float = setting(
        "Shutter leak",
        "relative",
        "The share of the power that passes the closed shutter.",
        default=0.0,
        ge=0,
        le=1,
    )
    on_is_high: bool | None = setting(
        "A high level opens it",
        "",
        "The shutter's true polarity. If it is not set, it is as stated.",
        default=None,
    )
    stage_sign: Literal[-1, 1] | None = setting(
        "Stage direction",
        "",
        "The true sign of the stage's scale. If it is not set, it is drawn at random.",
        default=None,
    )
    w0_per_mm: float | None = setting(
        "Stage scale",
        "w0/mm",
        "The true size of the stage's scale. If it is not set, it is drawn at random.",
        default=None,
        ge=0.01,
        le=1000,
    )


class ActualSignal(StrictModel):
    """How a signal is really wired.

    Each key overrides the layouts' key; `input` and `counter` only in the measurement and bright layouts.
    """

    input: int | None = setting(
        "Analog input", "", "The input that the cable is really on, counted from 0.", default=None, ge=0
    )
    gain_db: float | None = setting(
        "Gain switch", "dB", "The true position of the gain switch.", default=None
    )
    volts_per_watt: float | None = setting(
        "Response", "V/W", "The photodiode's true output per optical power.", default=None, gt=0
    )
    transmission: float | None = setting(
        "Transmission",
        "",
        "The share of the signal that really reaches the detector.",
        default=None,
        ge=0,
        le=100,
    )
    bandwidth_hz: float | None = setting(
        "Bandwidth", "Hz", "The photodiode's true bandwidth.", default=None, gt=0
    )
    dark_volts: float | None = setting(
        "Offset", "V", "The photodiode's true output in the dark.", default=None, ge=-10, le=10
    )
    counter: int | None = setting(
        "Counter", "", "The counter that the cable is really on, counted from 0.", default=None, ge=0
    )
    efficiency: float | None = setting(
        "Detection efficiency", "", "The true chance that a photon is counted.", default=None, ge=0, le=1
    )
    dead_time_s: float | None = setting(
        "Dead time", "s", "The true dead time after each count.", default=None, ge=0, le=1e-3
    )
    afterpulsing: float | None = setting(
        "Afterpulse probability",
        "",
        "The true chance that a count arms an afterpulse.",
        default=None,
        ge=0,
        le=0.9,
    )
    afterpulse_s: float | None = setting(
        "Afterpulse delay", "s", "The true mean delay of an afterpulse.", default=None, ge=0, le=1e-3
    )
    dark_hz: float | None = setting(
        "Dark count rate", "1/s", "The true rate without light.", default=None, ge=0, le=1e7
    )
    in_bright_light: Literal["blind", "saturated"] = setting(
        "In bright light",
        "",
        "Whether a single-photon detector then counts nothing, or once in every dead time.",
        default="blind",
    )


class ActualConfig(StrictModel):
    """How the simulated bench really is, whatever the rest of the file says.

    It simulates a wrong bench file.
    """

    first: ActualSource = setting(
        "Source 1", "", "How source 1's shutter and stage really behave.", default=ActualSource()
    )
    second: ActualSource = setting(
        "Source 2", "", "How source 2's shutter and stage really behave.", default=ActualSource()
    )
    signals: dict[str, ActualSignal] = setting(
        "Signals", "", "How each signal is really wired.", default_factory=dict
    )
    attenuation_db: float | None = setting(
        "Filter attenuation",
        "dB",
        "The filter's true attenuation. If it is not set, it is drawn at random.",
        default=None,
        ge=0,
        le=200,
    )


class SimulationConfig(StrictModel):
    """All settings of the simulated bench."""

    wire_speed: float = setting(
        "Speed with --wire",
        "× real time",
        "How fast the simulator runs behind the real drivers.",
        default=3.0,
        gt=0,
        le=20,
    )
    optics: OpticsConfig = setting(
        "Optics", "", "The imperfections of the beams and the demultiplexers.", default=OpticsConfig()
    )
    noise: NoiseConfig = setting(
        "Noise", "", "The noise of the detectors, the lasers and the stages.", default=NoiseConfig()
    )
    drift: DriftConfig = setting("Drift", "", "The sizes of the slow drifts.", default=DriftConfig())
    faults: tuple[FaultConfig, ...] = setting(
        "Faults", "", "A list of faults that begin at set times.", default=()
    )
    disturbances: DisturbancesConfig = setting(
        "Disturbances",
        "",
        "Hum, nonlinearity, moving optics, stray light and sudden changes.",
        default=DisturbancesConfig(),
    )
    delivery: DeliveryConfig = setting(
        "Delivery of samples",
        "",
        "The delays with which the DAQ's samples reach the computer.",
        default=DeliveryConfig(),
    )
    actual: ActualConfig = setting(
        "True wiring",
        "",
        "How the simulated bench really is, to rehearse a bench file that is wrong.",
        default=ActualConfig(),
    )
    clock: Literal["zero", "unix"] = setting(
        "Start of the clock",
        "",
        "Where the simulated clock starts: at zero, or at the present Unix time as a real bench's does.",
        default="zero",
    )

    def without_scheduled_events(self) -> Self:
        """Return a copy with the permanent disturbances, but without faults, knocks, jumps or timed stray
        light.
        """
        lamps = tuple(each for each in self.disturbances.stray_light if not (each.at_s or each.duration_s))
        lasting = self.disturbances.model_copy(update={"knocks": (), "jumps": (), "stray_light": lamps})
        return self.model_copy(update={"faults": (), "disturbances": lasting, "clock": "zero"})
