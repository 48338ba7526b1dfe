"""What describes a simulated bench. Lengths are in w0."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Imperfections:
    visibility: float = 0.99
    """Overlap of the two beams' fields."""
    aberration: float = 0.08
    """Amplitude outside HG00 that both beams share."""
    crosstalk: float = 0.01
    """Root-mean-square amplitude coupling between two ports of a demultiplexer."""
    loss: float = 0.05
    """Mean fraction that a port loses."""
    misalignment: float = 0.12
    """Size of the offset, tilt and waist errors at power-on."""


@dataclass(frozen=True)
class Noise:
    electronic_volts: float = 0.0001
    """Root-mean-square, at each detector's output."""
    converter: bool = True
    """The DAQ's own noise, and its 16 bits."""
    shot: bool = True
    laser: float = 0.0003
    """Relative root-mean-square of each source's power."""
    offset_volts: float = 0.005
    gain_error: float = 0.01
    """How far each detector's true gain is from its nominal one."""


@dataclass(frozen=True)
class Drift:
    """Root-mean-square change over one minute. It grows about as the root of time, for an hour or so."""

    scale: float = 1.0
    """Multiplies everything here; 0 gives a perfectly stable bench."""
    origin: float = 0.0035
    pointing: float = 0.0002
    gain: float = 0.0002
    offset_volts: float = 0.00005
    power: float = 0.0003
    waist: float = 0.0
    kick: float = 0.003
    """Jump of each demultiplexer when the enclosure is opened. Half of it relaxes within minutes."""


@dataclass(frozen=True)
class Detector:
    """What a cable carries: one signal, through one detector."""

    signal: str
    volts_per_watt: float
    saturation_volts: float
    bandwidth_hz: float


@dataclass(frozen=True)
class SourceWiring:
    line: str | None = None
    """The digital line that drives its shutter; None if a person blocks the beam."""
    on_is_high: bool = True
    attenuator_output: int | None = None
    nominal_w0_per_mm: float = 1.25
    """The true scale is hidden, within 12% of this and of either sign."""
