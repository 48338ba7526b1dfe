"""The results of scenes as arrays for plots, with remarks on features that may look like errors."""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from spadelab.analysis.results.conditions import in_words
from spadelab.analysis.results.groups import group_scenes
from spadelab.analysis.scene.data import PARAMETERS, SceneResult, unknown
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
        "of the search scatter less and are biased instead, so this is no gain. The uncertainty of a known "
        "value also counts in the bound, and does not scatter."
    ),
    Remark.BEST_AT_EDGE: (
        "the interval is lopsided. It follows the valley of the loss, and p stops at 0 and 1."
    ),
    Remark.MEAN_AT_EDGE: (
        "the interval belongs to the best estimate. The paper's mean weights the modes by noise alone, "
        "so drift and hum move it further."
    ),
}


def named_series(scenes: Sequence[SceneResult], by: str | None = None) -> list[tuple[str, Mask]]:
    """Return the name of each of `group_scenes`, and the mask of its scenes, in the order of recording.

    That order keeps a series' colour while a run adds others.
    """
    place = {id(scene): number for number, scene in enumerate(scenes)}
    series = []
    for group in sorted(group_scenes(scenes, by), key=lambda each: place[id(each.scenes[0])]):
        chosen = np.zeros(len(scenes), dtype=bool)
        chosen[[place[id(scene)] for scene in group.scenes]] = True
        label = group.conditions["label"]
        # A label says what a measured scene is, and p does that for a scan.
        first = in_words({"p": group.p}) if label is None else label or "measured"
        implied = ("label", "p") if label is None or len(scenes) == chosen.sum() else ("label",)
        others = {key: x for key, x in group.differences.items() if key not in implied}
        series.append((", ".join(filter(None, [first, in_words(others)])), chosen))
    return series


class ScenePoints:
    """The results of scenes, as they are shown, in arrays shaped (scenes, parameters). Lengths are in w0.

    A scene has NaN for a parameter that its model lacks, and no scatter or bound for one that is known.
    The mask `known` has those, and `fixed` the ones among them that have no uncertainty.
    """

    def __init__(self, scenes: Sequence[SceneResult], names: Sequence[str] = PARAMETERS) -> None:
        self.names = tuple(names)
        table = np.full((12, len(scenes), len(names)), np.nan)
        for row, scene in enumerate(scenes):
            fit, own = scene.shown, scene.shown.model.names
            is_fixed = [name not in fit.model.fitted_names for name in own]
            is_known = [name not in fit.model.unknown_names for name in own]
            placed = (fit.data.nominal, fit.data.reference) if own == PARAMETERS else [unknown(fit.model)] * 2
            numbers = *placed, fit.mean, fit.best, fit.sigma, fit.crb, fit.low, fit.high, fit.bound
            values = np.array([*numbers, fit.determined, is_fixed, is_known])
            shared = [name for name in names if name in own]
            table[:, row, [names.index(n) for n in shared]] = values[:, [own.index(n) for n in shared]]
        self.nominal, self.reference, self.mean, self.best = table[:4]
        self.sigma, self.crb, self.low, self.high, self.bound = table[4:9]
        determined, self.fixed, self.known = table[9:] == 1
        self.sigma[self.known] = self.crb[self.known] = self.bound[self.known] = np.nan
        singles = [(scene.data.index, scene.data.time_s, scene.shown.loss) for scene in scenes]
        self.index, self.time_s, self.loss = np.reshape(singles, (-1, 3)).T
        self.flagged: Mask = np.array([bool(scene.shown.faults) for scene in scenes], dtype=bool)
        self.undetermined: Mask = ~determined & ~self.fixed & np.isfinite(self.low)
        self.value: Floats = np.asarray(np.where(np.isfinite(self.best), self.best, self.mean))
        """The value to show: the best estimate, or the mean of the bins where there is none."""
        self.measured: Floats = np.where(self.fixed, np.nan, self.value)
        """`value`, with NaN where it was fixed and not measured."""

    @property
    def error(self) -> Floats:
        """`measured` less the reference."""
        return np.asarray(self.measured - self.reference)

    def trusted(self, row: int) -> Mask:
        """Return a mask of the unflagged scenes that determine the parameter `names[row]`."""
        measured = np.isfinite(self.low[:, row]) & ~self.fixed[:, row]
        return np.asarray(measured & ~self.undetermined[:, row] & ~self.flagged)

    def remarks(self) -> dict[Remark, Mask]:
        """Return each remark that applies to any scene, with a mask shaped (scenes, parameters)."""
        margin = _EDGE_OF_WIDTH * (self.high - self.low)

        def at_edge(values: Floats) -> Mask:
            return np.asarray(((values <= self.low + margin) | (values >= self.high - margin)) & ~self.fixed)

        found = {
            # The scene's own bound has no sampling error against its scatter, as `bound` has.
            Remark.BELOW_BOUND: self.sigma < _BELOW_BOUND * np.fmin(self.crb, self.bound),
            Remark.BEST_AT_EDGE: at_edge(self.best),
            Remark.MEAN_AT_EDGE: at_edge(self.mean) & ~at_edge(self.best),
        }
        return {remark: mask for remark, mask in found.items() if mask.any()}
