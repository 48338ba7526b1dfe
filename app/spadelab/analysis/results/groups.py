"""Scenes grouped by their set imbalance p, with the mean bias and scatter of each group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spadelab.analysis.scene.data import SceneResult, unknown
from spadelab.arrays import Floats


@dataclass(frozen=True, eq=False)
class Group:
    """A set of scenes and their mean figures.

    Triples are (d, c, p), with d and c in w0. As in the paper, they are means over the scenes that have an
    estimate, flagged or not.
    """

    p: float | None
    """The imbalance that was set, or None for a group that is not of one p."""
    scenes: tuple[SceneResult, ...]

    @property
    def flagged(self) -> int:
        """The number of scenes that have a flag which casts doubt on them."""
        return sum(bool(scene.faults) for scene in self.scenes)

    @property
    def bias(self) -> Floats:
        """The mean of |mean of the bins − reference|, which the paper calls the bias."""
        return _mean([np.abs(scene.mean - scene.data.reference) for scene in self.scenes])

    @property
    def true_bias(self) -> Floats:
        """The mean of |mean of the bins − truth|. It is NaN unless the run is simulated."""
        return _mean([np.abs(scene.mean - scene.data.true) for scene in self.scenes])

    @property
    def best_bias(self) -> Floats:
        """The mean of |best estimate − reference|."""
        return _mean([np.abs(scene.best - scene.data.reference) for scene in self.scenes])

    @property
    def sigma(self) -> Floats:
        """The mean standard deviation of one bin's estimate, which the paper calls the sensitivity."""
        return _mean([scene.sigma for scene in self.scenes])

    @property
    def crb(self) -> Floats:
        """The mean Cramér-Rao bound on that standard deviation."""
        return _mean([scene.crb for scene in self.scenes])

    @property
    def wrong_sign(self) -> int:
        """The number of scenes whose d has the opposite sign to their reference's."""
        return sum(bool(scene.mean[0] * scene.data.reference[0] < 0) for scene in self.scenes)


def groups_by_p(placed: Sequence[SceneResult]) -> list[Group]:
    """Return a group for each p that was set, in rising order."""
    return [
        Group(p, tuple(scene for scene in placed if scene.data.nominal[2] == p))
        for p in sorted({float(scene.data.nominal[2]) for scene in placed})
    ]


def _mean(triples: Sequence[Floats]) -> Floats:
    known = [triple for triple in triples if not np.isnan(triple).any()]
    return np.asarray(np.mean(known, axis=0)) if known else unknown()
