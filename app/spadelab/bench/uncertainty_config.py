"""The [uncertainty] table of a bench file: the priors of the measurement model.

Every value is a standard deviation. They describe an ordinary optical table in an air-conditioned room. The
sizes of drift are refitted to each run, where a prior counts as one observation; the others stay as they are
given.
"""

from typing import Annotated

from pydantic import Field, model_validator

from spadelab.tomlfiles import StrictModel

Size = Annotated[float, Field(ge=1e-12, le=1)]


class DriftPrior(StrictModel):
    """The three parts of a drifting quantity, each in that quantity's unit."""

    white: Size
    """The scatter from one reading to the next."""
    walk: Size
    """The random walk's change in one minute."""
    rate: Size
    """The steady change in one minute. It keeps its sign for about `rate_time_s`."""


class UncertaintyConfig(StrictModel):
    """The priors of the measurement model, each with its unit and its reason."""

    demultiplexer: DriftPrior = DriftPrior(white=3e-5, walk=3e-3, rate=4.5e-3)
    """In w0, for each demultiplexer's position.

    A walk of 1 µm a minute explains the paper's bias. The rate is that of ±3 µm in a room's 10-minute cycle.
    """
    pointing: DriftPrior = DriftPrior(white=3e-5, walk=2e-4, rate=9e-4)
    """In w0, for each beam against its stage. A fibre collimator is several times steadier than a mount."""
    quadrant: DriftPrior = DriftPrior(white=3e-5, walk=2e-4, rate=9e-4)
    """In w0, for the quadrant detector's position. It is taken to be as steady as a beam."""
    common: DriftPrior = DriftPrior(white=1e-5, walk=2e-4, rate=4e-4)
    """In w0, for the beams and all detectors together. No reading can show it, so it is never refitted."""
    quadrant_scale: DriftPrior = DriftPrior(white=1e-5, walk=1e-4, rate=1e-4)
    """Relative, for the quadrant's response: the gain of its X output against that of its sum."""
    waist: DriftPrior = DriftPrior(white=2e-6, walk=3e-4, rate=3e-4)
    """Relative, for the beams' waist, which follows the focus. It changes the curves and the quadrant."""
    gain: DriftPrior = DriftPrior(white=1e-5, walk=2e-4, rate=4.5e-4)
    """Relative, for each channel's gain. The rate is that of ±0.1% in the same cycle."""
    transmission: DriftPrior = DriftPrior(white=1e-5, walk=1e-4, rate=2e-4)
    """Relative, for each laser in each mode's fibre. Etalon fringes move with the wavelength."""
    offset_volts: DriftPrior = DriftPrior(white=5e-6, walk=5e-5, rate=9e-5)
    """In V, for each channel's offset. The rate is that of ±0.2 mV in the same cycle."""
    dark_khz: DriftPrior = DriftPrior(white=1e-4, walk=1e-3, rate=1e-3)
    """In 1,000 counts per second, for each counter's dark rate: ±1% of 200 in the same cycle."""
    shape: DriftPrior = DriftPrior(white=2e-6, walk=3e-5, rate=4e-5)
    """For each mode's field amplitude, as a share of the beam's. Height and tilt change it."""
    power: Size = 3e-4
    """Relative, for each laser's power from one reading to the next: the noise of a telecom diode laser."""
    interference: Size = 1e-5
    """The mutual coherence of the two sources during a reading. Separate lasers have almost none."""
    nonlinearity: Size = 0.01
    """Relative, at each channel's full scale, until a test measures it: a data sheet's usual limit."""
    scale: Size = 0.002
    """Relative, for each stage's scale. A yaw of 20 µrad/mm tilts a beam, which reads as 0.3% more travel."""
    aberration: Size = 0.03
    """A beam's field amplitude in one higher mode: 1% of its power, spread over ten modes."""
    coupling: Size = 0.02
    """Relative, for the share of each source's power that the modes collect. It counts only without a
    total-power detector. A beam that overlaps the other by 0.99 may put 2% into modes that have no detector.
    """
    rate_time_s: float = Field(default=200.0, ge=1, le=1e6)
    """In s, how long a rate of drift persists. A room's air conditioning cycles in 10 to 20 minutes."""
    smooth_time_s: float = Field(default=5.0, ge=0.1, le=1e3)
    """In s. A mount has thermal inertia, so its random walk may be smooth over this time."""
    longest_gap_s: float = Field(default=3600.0, ge=1)
    """In s. A room's temperature is bounded, so a longer time without a reading adds no further drift."""

    @model_validator(mode="before")
    @classmethod
    def _complete_each_drift(cls, data: object) -> object:
        """A bench file may give one part of a drift, and keep the defaults of the other two."""
        if not isinstance(data, dict):
            return data
        defaults = {key: field.default for key, field in cls.model_fields.items()}
        return {
            key: defaults[key].model_dump() | value
            if isinstance(value, dict) and isinstance(defaults.get(key), DriftPrior)
            else value
            for key, value in data.items()
        }
