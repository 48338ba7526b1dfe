"""Scenes grouped by their set imbalance p, with the mean bias and scatter of each group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spadelab.analysis.scene.data import SceneResult, unknown
from spadelab.arrays import Floats


@dataclass(frozen=True, eq=False)
class Group:
    """Triples are (d, c, p): means over the scenes that have an estimate, flagged or not, as in the paper."""

    p: float | None
    """None for all scenes together."""
    scenes: tuple[SceneResult, ...]

    @property
    def flagged(self) -> int:
        return sum(bool(scene.flags) for scene in self.scenes)

    @property
    def bias(self) -> Floats:
        """Of |estimate − reference|."""
        return _mean([np.abs(scene.mean - scene.data.reference) for scene in self.scenes])

    @property
    def true_bias(self) -> Floats:
        """Of |estimate − truth|; NaN unless simulated."""
        return _mean([np.abs(scene.mean - scene.data.true) for scene in self.scenes])

    @property
    def best_bias(self) -> Floats:
        """Of |best − reference|."""
        return _mean([np.abs(scene.best - scene.data.reference) for scene in self.scenes])

    @property
    def sigma(self) -> Floats:
        return _mean([scene.sigma for scene in self.scenes])

    @property
    def crb(self) -> Floats:
        return _mean([scene.crb for scene in self.scenes])

    @property
    def wrong_sign(self) -> int:
        """How many scenes came out with d on the other side of zero than their reference."""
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
