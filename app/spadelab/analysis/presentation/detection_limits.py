"""The faintest companion that a scene of one source would have shown, beside what shot noise alone allows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.constants import Planck, speed_of_light

from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.scene.source_count import SingleSource
from spadelab.arrays import Floats
from spadelab.formatting import fixed, scientific
from spadelab.inference.detection.faintest_companion import detection_limit, direct_imaging_detection_limit

AS_MEASURED = "this bench, with its whole budget"
SHOT_NOISE = "this bench, shot noise only"
CAMERA = "ideal camera, shot noise only"
# Each point is a simulation, so the two lines for comparison have few. The camera's are spaced evenly in
# log d, since its limit is nearly a power of d.
_EVERY_NTH = 3
_CAMERA_SEPARATIONS = np.geomspace(0.04, 1.0, 12)


class LimitLine(NamedTuple):
    """A detection limit against separation."""

    d: Floats
    """The companion's position less the source's, in w0."""
    share: Floats
    """The companion's least share of the power. It is NaN where not even an equal pair would be found."""


@dataclass(frozen=True, eq=False)
class DetectionLimits:
    """The detection limits of one scene, by legend text. Only `AS_MEASURED` is always among them."""

    lines: dict[str, LimitLine]
    position: float
    """The source's position in w0."""
    photons: float
    """The photons that entered the bench, behind any filter, during the reading, or NaN if unknown."""
    wavelength_nm: float | None

    @classmethod
    def of(cls, single: SingleSource, wavelength_nm: float | None, transmission: float = 1.0) -> Self:
        """Simulate the limits of a scene, which takes a second or two. `transmission` is the filter's."""
        d, shares = single.companion_limit
        lines = {AS_MEASURED: _line(d, shares)}
        photons = (
            transmission * single.joules * 1e-9 * (wavelength_nm or math.nan) / (Planck * speed_of_light)
        )
        if photons > 0:
            few = d[::_EVERY_NTH]
            own = detection_limit(
                single.curves,
                few,
                photons,
                position=single.position,
                source=single.response,
                free_brightness=single.free_brightness,
            )
            lines[SHOT_NOISE] = _line(few, own)
            # The camera's limit is the same on both sides, and has no value at d = 0.
            outwards = np.abs(d).max() * _CAMERA_SEPARATIONS
            camera = direct_imaging_detection_limit(outwards, photons)
            lines[CAMERA] = _line(np.r_[-outwards[::-1], 0.0, outwards], np.r_[camera[::-1], np.nan, camera])
        return cls(lines, single.position, photons, wavelength_nm)

    def _summary(self) -> str:
        text = "The faintest companion that is found nine times in ten, at a false-alarm rate of 5%. "
        if not np.isfinite(self.lines[AS_MEASURED].share).any():
            text += "With this budget, not even an equal pair would be found in the calibrated range. "
        if CAMERA in self.lines:
            return text + (
                f"The camera is ideal: it gets all {scientific(self.photons)} photons of this reading (at "
                f"{self.wavelength_nm:g} nm), and has no noise but their shot noise."
            )
        if self.wavelength_nm is None:
            return text + "To compare it with direct imaging, give wavelength_nm in the bench file."
        return text + "The reading's photon number is unknown, so direct imaging is left out."

    @property
    def caption(self) -> str:
        """What the lines are, and how to read them."""
        text = (
            f"{self._summary()} The source is at x = {fixed(self.position)} w₀. The whole budget has the "
            "bench's noise, calibration error and drift, and the sample's height. The companion has the "
            "other calibrated beam, so where the two differ it is found even at zero separation."
        )
        if CAMERA in self.lines:
            text += (
                " The camera's two sources are identical. The gap between the bench's two lines is what its "
                "other noise and its systematic errors cost."
            )
        return text


def _line(d: Floats, shares: Floats) -> LimitLine:
    return LimitLine(d, np.where(np.isfinite(shares), shares, np.nan))


def single_sources(scenes: Sequence[SceneResult]) -> dict[str, SingleSource]:
    """Return the last scene of each label in which one source suffices, by a subject such as "scene 3"."""
    last = {
        scene.data.label: (scene.data.index, scene.sources.single)
        for scene in scenes
        if scene.sources is not None and scene.sources.single is not None
    }
    return {f"scene {n}" + (f" ({label})" if label else ""): single for label, (n, single) in last.items()}
