"""Scenes grouped by like conditions, with the mean bias and scatter of each group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from spadelab.analysis.results.conditions import (
    OF_THE_SCENE,
    chosen_keys,
    differing,
    in_order,
    in_words,
    like_keys,
)
from spadelab.analysis.scene.data import PARAMETERS, SceneResult, unknown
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
    conditions: Mapping[str, Any] = field(default_factory=dict)
    """All that the scenes have in common, by key. It is empty unless `group_scenes` made the group."""
    differences: Mapping[str, Any] = field(default_factory=dict)
    """Those of `conditions` that tell the group from the others, or else p."""

    @property
    def label(self) -> str:
        """`differences` in words, such as "100 µW, p = 0.3"."""
        return in_words(self.differences)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters of the scenes' model."""
        return self.scenes[0].model.names if self.scenes else PARAMETERS

    @property
    def shown(self) -> Self:
        """The group with each scene's fit of one source, if one suffices in every scene that has a fit."""
        fitted = [scene for scene in self.scenes if np.isfinite(scene.mean).all()]
        lone = tuple(scene.lone for scene in fitted if scene.lone)
        return replace(self, scenes=lone) if lone and len(lone) == len(fitted) else self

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
    def bound(self) -> Floats:
        """The mean Cramér-Rao bound for the noise that other readings show. See `SceneResult.bound`."""
        return _mean([scene.bound for scene in self.scenes])

    @property
    def half_width(self) -> Floats:
        """The median half-width of the 95% intervals."""
        halves = [(scene.high - scene.low) / 2 for scene in self.scenes if np.isfinite(scene.low).all()]
        return np.asarray(np.median(halves, axis=0)) if halves else np.full(len(self.names), np.nan)

    @property
    def wrong_sign(self) -> int:
        """The number of scenes whose d has the opposite sign to their reference's."""
        return sum(bool(scene.mean[0] * scene.data.reference[0] < 0) for scene in self.scenes)


def group_scenes(
    scenes: Sequence[SceneResult], by: str | Sequence[str] | None = None, *, ignoring: Sequence[str] = ()
) -> list[Group]:
    """Return the scenes, of one run or several, in groups of like conditions, in rising order of those.

    Scenes are alike if they agree in power, p, shift, bin length, swept keys, label, scene model, known
    values and bench. `by` names the keys to order by first. It may also name `repeat`, `run`, `d_set` or
    `c_set`, which then split the groups too. An unknown key raises `InputError`. Scenes may differ in the
    keys `ignoring`.
    """
    rows = like_keys(scenes)
    chosen = chosen_keys(by, rows)
    keys = list(
        dict.fromkeys(
            [*chosen, *(key for row in rows[:1] for key in row if key not in (*OF_THE_SCENE, *ignoring))]
        )
    )
    members: dict[tuple[Any, ...], list[SceneResult]] = {}
    for scene, row in zip(scenes, rows, strict=True):
        members.setdefault(tuple(row[key] for key in keys), []).append(scene)
    common = {values: dict(zip(keys, values, strict=True)) for values in sorted(members, key=in_order)}
    named = list(dict.fromkeys([*chosen, *differing(common.values())])) or ["p"]
    return [
        Group(each["p"], tuple(members[values]), each, {key: each[key] for key in named})
        for values, each in common.items()
    ]


def _mean(triples: Sequence[Floats]) -> Floats:
    known = [triple for triple in triples if not np.isnan(triple).any()]
    return np.asarray(np.mean(known, axis=0)) if known else triples[0] * np.nan if triples else unknown()
