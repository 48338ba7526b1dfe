"""The [uncertainty] table of a bench file: the priors of the measurement model.

Every value is a standard deviation. They describe an ordinary optical table in an air-conditioned room. The
sizes of drift are refitted to each run, where a prior counts as one observation; the others stay as they are
given.
"""

from typing import Annotated

from pydantic import Field, model_validator

from spadelab.bench.setting_text import setting
from spadelab.tomlfiles import StrictModel

Size = Annotated[float, Field(ge=1e-12, le=1)]


class DriftPrior(StrictModel):
    """The three parts of a drifting quantity, each in that quantity's unit."""

    white: Size = setting("Change between readings", "", "The random change from one reading to the next.")
    walk: Size = setting("Random walk in a minute", "", "The random walk's change in one minute.")
    rate: Size = setting(
        "Steady drift in a minute",
        "",
        "The steady change in one minute. It keeps its sign for about rate_time_s.",
    )


class UncertaintyConfig(StrictModel):
    """The priors of the measurement model, each with its unit and its reason."""

    demultiplexer: DriftPrior = setting(
        "Demultiplexer position",
        "w0",
        "In w0, for each demultiplexer's position. A walk of 1 µm a minute explains the paper's bias. The "
        "rate is that of ±3 µm in a room's 10-minute cycle.",
        default=DriftPrior(white=3e-5, walk=3e-3, rate=4.5e-3),
    )
    pointing: DriftPrior = setting(
        "Beam pointing",
        "w0",
        "In w0, for each beam against its stage. A fibre collimator is several times steadier than a mount.",
        default=DriftPrior(white=3e-5, walk=2e-4, rate=9e-4),
    )
    quadrant: DriftPrior = setting(
        "Quadrant position",
        "w0",
        "In w0, for the quadrant detector's position. It is taken to be as steady as a beam.",
        default=DriftPrior(white=3e-5, walk=2e-4, rate=9e-4),
    )
    common: DriftPrior = setting(
        "Common motion",
        "w0",
        "In w0, for the beams and all detectors together. No reading can show it, so it is never refitted.",
        default=DriftPrior(white=1e-5, walk=2e-4, rate=4e-4),
    )
    quadrant_scale: DriftPrior = setting(
        "Quadrant response",
        "relative",
        "Relative, for the quadrant's response: the gain of its X output against that of its sum.",
        default=DriftPrior(white=1e-5, walk=1e-4, rate=1e-4),
    )
    waist: DriftPrior = setting(
        "Beam waist",
        "relative",
        "Relative, for the beams' waist, which follows the focus. It changes the curves and the quadrant.",
        default=DriftPrior(white=2e-6, walk=3e-4, rate=3e-4),
    )
    gain: DriftPrior = setting(
        "Detector gain",
        "relative",
        "Relative, for each channel's gain. The rate is that of ±0.1% in the same cycle.",
        default=DriftPrior(white=1e-5, walk=2e-4, rate=4.5e-4),
    )
    transmission: DriftPrior = setting(
        "Fibre transmission",
        "relative",
        "Relative, for each laser in each mode's fibre. Etalon fringes move with the wavelength.",
        default=DriftPrior(white=1e-5, walk=1e-4, rate=2e-4),
    )
    offset_volts: DriftPrior = setting(
        "Detector offset",
        "V",
        "In V, for each channel's offset. The rate is that of ±0.2 mV in the same cycle.",
        default=DriftPrior(white=5e-6, walk=5e-5, rate=9e-5),
    )
    dark_khz: DriftPrior = setting(
        "Dark count rate",
        "1000/s",
        "In 1,000 counts per second, for each counter's dark rate: ±1% of 200 in the same cycle.",
        default=DriftPrior(white=1e-4, walk=1e-3, rate=1e-3),
    )
    shape: DriftPrior = setting(
        "Mode amplitude",
        "relative",
        "For each mode's field amplitude, as a share of the beam's. Height and tilt change it.",
        default=DriftPrior(white=2e-6, walk=3e-5, rate=4e-5),
    )
    power: Size = setting(
        "Laser power noise",
        "relative",
        "Relative, for each laser's power from one reading to the next: the noise of a telecom diode laser.",
        default=3e-4,
    )
    interference: Size = setting(
        "Mutual coherence",
        "",
        "The mutual coherence of the two sources during a reading. Separate lasers have almost none.",
        default=1e-5,
    )
    nonlinearity: Size = setting(
        "Detector nonlinearity",
        "relative",
        "Relative, at each channel's full scale, until a test measures it: a data sheet's usual limit.",
        default=0.01,
    )
    scale: Size = setting(
        "Stage scale",
        "relative",
        "Relative, for each stage's scale. A yaw of 20 µrad/mm tilts a beam, which reads as 0.3% more "
        "travel.",
        default=0.002,
    )
    aberration: Size = setting(
        "Beam aberration",
        "relative",
        "A beam's field amplitude in one higher mode: 1% of its power, spread over ten modes.",
        default=0.03,
    )
    coupling: Size = setting(
        "Coupling into the modes",
        "relative",
        "Relative, for the share of each source's power that the modes collect. It counts only without a "
        "total-power detector. A beam that overlaps the other by 0.99 may put 2% into modes that have no "
        "detector.",
        default=0.02,
    )
    rate_time_s: float = setting(
        "Persistence of a drift",
        "s",
        "In s, how long a rate of drift persists. A room's air conditioning cycles in 10 to 20 minutes.",
        default=200.0,
        ge=1,
        le=1e6,
    )
    smooth_time_s: float = setting(
        "Smoothing time",
        "s",
        "In s. A mount has thermal inertia, so its random walk may be smooth over this time.",
        default=5.0,
        ge=0.1,
        le=1e3,
    )
    longest_gap_s: float = setting(
        "Longest growth of drift",
        "s",
        "In s. A room's temperature is bounded, so a longer time without a reading adds no further drift.",
        default=3600.0,
        ge=1,
    )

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
