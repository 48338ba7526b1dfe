"""The results of scenes as arrays for plots, with remarks on features that may look like errors."""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from spadelab.analysis.scene.data import SceneResult
from spadelab.arrays import Floats

Mask = NDArray[np.bool_]

# Chosen limits for a remark: the scatter over its bound, and the share of an interval that counts as its
# edge.
_BELOW_BOUND = 0.9
_EDGE_OF_WIDTH = 0.05


class Remark(StrEnum):
    """A feature of a result that looks wrong but is not. Unlike a flag, it casts no doubt on the result."""

    BELOW_BOUND = "scatter below the bound"
    BEST_AT_EDGE = "estimate at the edge of its interval"
    MEAN_AT_EDGE = "mean of the bins at or beyond the edge of the interval"

    @property
    def explanation(self) -> str:
        """The remark and its cause, as text for the user."""
        return f"{self.capitalize()}: {_WHY[self]}"


_WHY = {
    Remark.BELOW_BOUND: (
        "the bound is for an unbiased estimate. Bins that are confined by a curved valley or by the limits "
        "of the search scatter less and are biased instead, so this is no gain."
    ),
    Remark.BEST_AT_EDGE: (
        "the interval is lopsided. It follows the valley of the loss, and p stops at 0 and 1."
    ),
    Remark.MEAN_AT_EDGE: (
        "the interval belongs to the best estimate. The paper's mean weights the modes by noise alone, "
        "so drift and hum move it further."
    ),
}


class ScenePoints:
    """The results of scenes as arrays. Triples are shaped (scenes, 3), for d, c and p, with lengths in w0."""

    def __init__(self, scenes: Sequence[SceneResult]) -> None:
        triples = [
            (s.data.nominal, s.data.reference, s.mean, s.best, s.sigma, s.crb, s.low, s.high) for s in scenes
        ]
        self.nominal, self.reference, self.mean, self.best, self.sigma, self.crb, self.low, self.high = (
            np.reshape(triples, (-1, 8, 3)).swapaxes(0, 1)
        )
        singles = [(scene.data.index, scene.data.time_s, scene.loss) for scene in scenes]
        self.index, self.time_s, self.loss = np.reshape(singles, (-1, 3)).T
        self.flagged: Mask = np.array([bool(scene.faults) for scene in scenes], dtype=bool)
        determined = np.array([scene.determined for scene in scenes], dtype=bool).reshape(-1, 3)
        self.undetermined: Mask = ~determined & np.isfinite(self.low)
        self.value: Floats = np.asarray(np.where(np.isfinite(self.best), self.best, self.mean))
        """The value to show: the best estimate, or the mean of the bins where there is none."""

    @property
    def error(self) -> Floats:
        """`value` less the reference."""
        return np.asarray(self.value - self.reference)

    def trusted(self, row: int) -> Mask:
        """Return a mask of the unflagged scenes that determine parameter `row`: 0, 1 or 2 for d, c or p."""
        return np.asarray(np.isfinite(self.low[:, row]) & ~self.undetermined[:, row] & ~self.flagged)

    def remarks(self) -> dict[Remark, Mask]:
        """Return each remark that applies to any scene, with a mask shaped (scenes, 3)."""
        margin = _EDGE_OF_WIDTH * (self.high - self.low)

        def at_edge(values: Floats) -> Mask:
            return np.asarray((values <= self.low + margin) | (values >= self.high - margin))

        found = {
            Remark.BELOW_BOUND: self.sigma < _BELOW_BOUND * self.crb,
            Remark.BEST_AT_EDGE: at_edge(self.best),
            Remark.MEAN_AT_EDGE: at_edge(self.mean) & ~at_edge(self.best),
        }
        return {remark: mask for remark, mask in found.items() if mask.any()}
