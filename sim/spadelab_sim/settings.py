"""The settings that describe a simulated bench. Lengths are in w0, and "rms" is root-mean-square."""

from dataclasses import dataclass
from enum import StrEnum

BLINDING_HZ = 1e8
"""The rate of detected photons above which light counts as bright for a single-photon detector.

It is a chosen value, some 30 dB above the usual rates. A detector goes blind or saturates there.
"""


@dataclass(frozen=True)
class Imperfections:
    """How the beams and the demultiplexers differ from ideal ones."""

    visibility: float = 0.99
    """The overlap of the two beams' fields; 1 gives identical beams."""
    aberration: float = 0.08
    """The amplitude outside HG00 that both beams share."""
    crosstalk: float = 0.01
    """The rms amplitude coupling between two ports of a demultiplexer."""
    loss: float = 0.05
    """The mean fraction of its light that a port loses."""
    misalignment: float = 0.12
    """The typical size of the offset, tilt and waist errors at power-on."""
    free_phases: bool = False
    """Whether the phases of the beams' HG20 and HG30 parts are fully random, and not within ±0.3 rad."""
    throughput: float = 1.0
    """The fraction of the light that passes each demultiplexer, before its ports' own loss."""


@dataclass(frozen=True)
class Noise:
    """The noise of the sources, the detectors and the DAQ, and the detectors' fixed errors."""

    electronic_volts: float = 0.0001
    """The rms electronic noise at each detector's output."""
    converter: bool = True
    """Whether the DAQ adds its own noise and rounds to 16 bits."""
    shot: bool = True
    """Whether the detectors have shot noise."""
    laser: float = 0.0003
    """The relative rms noise of each source's power."""
    offset_volts: float = 0.005
    """The standard deviation from which each detector's fixed offset is drawn."""
    gain_error: float = 0.01
    """The relative standard deviation of each detector's true gain about its nominal one."""


@dataclass(frozen=True)
class Drift:
    """The rms change of each quantity in one minute. It grows roughly as √time for about an hour."""

    scale: float = 1.0
    """A factor on every other field; 0 gives a perfectly stable bench."""
    origin: float = 0.0035
    """The drift of each demultiplexer's position, in w0."""
    pointing: float = 0.0002
    """The drift of each beam's position, in w0."""
    gain: float = 0.0002
    """The relative drift of each detector's gain."""
    offset_volts: float = 0.00005
    power: float = 0.0003
    """The relative drift of each source's power."""
    waist: float = 0.0
    """The relative drift of the beams' waist."""
    kick: float = 0.003
    """The rms jump in w0 of each demultiplexer when the enclosure is opened. Half relaxes within minutes."""


class Part(StrEnum):
    """The parts of the table that a disturbance can move."""

    FIRST_DEMULTIPLEXER = "first_demultiplexer"
    SECOND_DEMULTIPLEXER = "second_demultiplexer"
    SOURCE1 = "source1"
    SOURCE2 = "source2"
    SOURCES = "sources"
    QUADRANT = "quadrant"


@dataclass(frozen=True)
class Vibration:
    """A sinusoidal vibration of the beams, or of another part, at one frequency."""

    hz: float
    amplitude: float
    """The peak horizontal displacement, in w0."""
    source: int | None = None
    """1 or 2 if only that beam vibrates, and None if both do."""
    part: Part | None = None
    """The part that vibrates. It is given in place of `source`."""


@dataclass(frozen=True)
class AirConditioning:
    """A sinusoidal cycle of the room's temperature. Each part follows it with its own sign and lag."""

    period_s: float = 600.0
    max_lag_s: float = 120.0
    """Each part's lag is drawn uniformly between 0 and this."""
    demultiplexers: float = 0.0
    """The peak horizontal displacement of each demultiplexer, in w0."""
    beams: float = 0.0
    """The peak horizontal displacement of each beam, in w0."""
    quadrant: float = 0.0
    """The peak horizontal displacement of the quadrant detector, in w0."""
    gains: float = 0.0
    """The peak relative change of each detector's gain."""
    offset_volts: float = 0.0
    """The peak change of each detector's offset."""


@dataclass(frozen=True)
class AirCurrents:
    """Random horizontal pointing, with a 1/f power spectrum from `lowest_hz` to `highest_hz`."""

    beams: float = 0.0
    """The rms displacement in w0 of each beam before the splitter, which every detector sees."""
    arms: float = 0.0
    """The rms displacement in w0 in each arm after the splitter: two demultiplexers' and the quadrant's.

    The arms are independent, and each moves both beams alike.
    """
    lowest_hz: float = 0.1
    highest_hz: float = 30.0


@dataclass(frozen=True)
class Lamp:
    """Stray light, which reaches the detectors whether the shutters are open or not."""

    microwatts: float
    signal: str | None = None
    """The only signal that receives the light, or None for every detector."""
    flicker: float = 0.3
    """The relative amplitude of its modulation at twice the mains frequency."""
    wander: float = 0.1
    """The relative rms of its slow changes."""
    at_s: float = 0.0
    duration_s: float | None = None


@dataclass(frozen=True)
class Knock:
    """A sudden, permanent horizontal displacement of one part by `size`, in w0."""

    at_s: float
    size: float
    part: Part = Part.SECOND_DEMULTIPLEXER


@dataclass(frozen=True)
class Jump:
    """A sudden, permanent change of a detector: `gain` multiplies its gain, and `offset_volts` is added."""

    signal: str
    at_s: float
    gain: float = 1.0
    offset_volts: float = 0.0


@dataclass(frozen=True)
class Disturbances:
    """The disturbances of a real table, all off by default. Times count from the bench's power-on."""

    hum_volts: float = 0.0
    """The amplitude of the mains fundamental on each cable."""
    mains_hz: float = 50.0
    mains_wander_hz: float = 0.02
    """The rms of the slow changes of the mains frequency."""
    hum_harmonics: tuple[float, ...] = (0.1, 0.3, 0.0, 0.1)
    """The amplitudes of the second, third and later harmonics, relative to the fundamental."""
    hum_signals: tuple[str, ...] | None = None
    """The signals that pick up hum, or None for all."""
    nonlinearity: float = 0.0
    """The fraction by which a detector reads low at its full scale."""
    quadrant_drift: float = 0.0
    """The quadrant's rms drift in one minute, in w0: partly a steady creep, partly a random walk."""
    stage_yaw_urad_per_mm: float = 0.0
    """The angle by which each stage tilts its beam as it travels. Its sign is drawn from the seed."""
    air_conditioning: AirConditioning = AirConditioning()
    air_currents: AirCurrents = AirCurrents()
    vibration: tuple[Vibration, ...] = ()
    stray_light: tuple[Lamp, ...] = ()
    knocks: tuple[Knock, ...] = ()
    jumps: tuple[Jump, ...] = ()


@dataclass(frozen=True)
class Detector:
    """The detector on one cable, and the optical signal that it measures."""

    signal: str
    volts_per_watt: float
    saturation_volts: float
    bandwidth_hz: float
    offset_volts: float | None = None
    """The detector's offset, or None to draw it from the seed."""
    transmission: float = 1.0
    """The fraction of the signal's power that reaches the detector. `volts_per_watt` includes it."""


@dataclass(frozen=True)
class PhotonCounter:
    """The single-photon detector on one counter, and the optical signal that it measures."""

    signal: str
    hz_per_watt: float
    """The photons detected per second for one watt in its signal, behind the filter."""
    dead_time_s: float = 0.0
    """The non-paralysable dead time after each count."""
    afterpulsing: float = 0.0
    """The chance that a count arms an afterpulse. A photon that comes first cancels it."""
    afterpulse_s: float = 0.0
    """The mean of an afterpulse's exponential delay after the dead time has ended."""
    dark_hz: float = 0.0
    """The dark rate, before dead time and afterpulsing."""
    goes_blind: bool = True
    """Whether it counts nothing in bright light. Otherwise it counts once in every dead time."""


@dataclass(frozen=True)
class SourceWiring:
    """How one source's shutter, attenuator and stage really behave and are connected."""

    line: str | None = None
    """The digital line that drives its shutter; None if a person blocks the beam."""
    on_is_high: bool = True
    attenuator_output: int | None = None
    """The analog output that drives its attenuator, or None if that is turned only by hand."""
    nominal_w0_per_mm: float = 1.25
    """The stage's nominal scale. By default the true one is drawn within 12% of this, with either sign."""
    w0_per_mm: float | None = None
    """The magnitude of the true scale, or None to draw it from the seed."""
    stage_sign: int | None = None
    """The sign of the true scale, or None to draw it from the seed."""
    shutter_delay_s: float = 0.0
    """The time from the command until the blade begins to move."""
    shutter_leak: float = 0.0
    """The fraction of the power that passes the closed shutter."""
    movable: bool = True
    """Whether the source has a stage. If not, a knob moves its beam across."""
