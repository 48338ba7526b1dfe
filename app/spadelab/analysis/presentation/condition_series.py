"""Scenes arranged for a plot against one condition, in a series for each combination of the others."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spadelab.analysis.results.conditions import (
    OF_THE_SCENE,
    chosen_keys,
    differing,
    in_order,
    in_words,
    like_keys,
    value_text,
)
from spadelab.analysis.results.groups import Group, group_scenes
from spadelab.analysis.scene.conditions import POWER, REPEAT
from spadelab.analysis.scene.data import SceneResult
from spadelab.arrays import Floats
from spadelab.errors import InputError

_QUANTITIES = {
    POWER: ("total power", "µW"),
    "p": ("imbalance p", "share of power"),
    "shift": ("shift of the second demultiplexer", "w₀"),
    "bin_s": ("bin length", "s"),
    "rate_hz": ("rate of bins", "Hz"),
    "seconds": ("duration", "s"),
    "d": ("set separation d", "w₀"),
    "d_set": ("set separation d", "w₀"),
    "c": ("set centroid c", "w₀"),
    "c_set": ("set centroid c", "w₀"),
}
# The scatter follows a power law in these, which is straight on logarithmic axes.
_POWER_LAWS = (POWER, "bin_s", "rate_hz", "oversampling")
# Other values get a logarithmic axis if they are spaced that way, and span at least this chosen ratio.
_LEAST_LOG_RATIO = 8


def quantity_of(key: str) -> str:
    """Return a condition's name in words, such as "total power". A key that has none is its own name."""
    return _QUANTITIES.get(key, (key, ""))[0]


def varying_conditions(scenes: Sequence[SceneResult]) -> list[str]:
    """Return the standard and swept conditions that have several values among the scenes."""
    recorded = {"oversampling", *(key for scene in scenes for key in scene.data.conditions)} - {REPEAT}
    return [key for key in varying_keys(scenes) if key in recorded]


def varying_keys(scenes: Sequence[SceneResult]) -> list[str]:
    """Return all that the scenes can be plotted against: also their label, repeat, run and set d and c."""
    rows = like_keys(scenes)
    return [key for key in differing(rows) if len({row[key] for row in rows} - {None}) > 1]


class ConditionSeries(NamedTuple):
    """Groups that differ only in the condition on the x axis, in its order."""

    name: str
    """The other conditions that tell this series from the rest. It is empty for the only one."""
    groups: list[Group]
    x: Floats


class AgainstCondition:
    """The x axis of a plot against the condition `by`, and the series on it.

    `split` names keys of `OF_THE_SCENE` that are to have series of their own too. Scenes that have no value
    of `by` are left out. Text values lie at x = 0, 1, 2, …
    """

    def __init__(self, scenes: Sequence[SceneResult], by: str, split: Sequence[str] = ()) -> None:
        rows = like_keys(scenes)
        (key,) = chosen_keys(by, rows)
        split = [each for each in split if each in OF_THE_SCENE and each != f"{key}_set"]
        groups = [each for each in group_scenes(scenes, [key, *split]) if each.conditions[key] is not None]
        if not groups:
            raise InputError(f"No scene has a value of {by}. Those that vary are: {_or_none(scenes)}.")
        values = list(dict.fromkeys(group.conditions[key] for group in groups))
        self.numeric = all(isinstance(each, int | float) and not isinstance(each, bool) for each in values)
        self.x: Floats = np.array(values if self.numeric else range(len(values)), dtype=float)
        self.texts = [value_text(value) for value in values]
        """`x` is each value's place on the axis, in rising order, and `texts` its name."""
        self.logarithmic = self.numeric and _suits_a_log_axis(key, self.x)
        quantity, unit = _QUANTITIES.get(key, (key, ""))
        self.label = f"{quantity} ({unit})" if unit else quantity
        # The set p, d or c of a scene follows the swept one.
        others = [each for each in differing(g.conditions for g in groups) if each not in (key, f"{key}_set")]
        members: dict[tuple[Any, ...], list[Group]] = {}
        for group in groups:
            members.setdefault(tuple(group.conditions[each] for each in others), []).append(group)
        self.series = [
            ConditionSeries(
                in_words(dict(zip(others, own, strict=True))),
                members[own],
                self.x[[values.index(group.conditions[key]) for group in members[own]]],
            )
            for own in sorted(members, key=in_order)
        ]


def _or_none(scenes: Sequence[SceneResult]) -> str:
    return ", ".join(varying_keys(scenes)) or "none"


def _suits_a_log_axis(key: str, x: Floats) -> bool:
    if len(x) < 2 or x[0] <= 0 or key in (REPEAT, "p"):
        return False
    if key in _POWER_LAWS:
        return bool(x[-1] >= 2 * x[0])
    even, even_in_log = (np.std(steps) / np.mean(steps) for steps in (np.diff(x), np.diff(np.log(x))))
    return bool(x[-1] >= _LEAST_LOG_RATIO * x[0] and even_in_log < even)


class MeanScatter(NamedTuple):
    """One parameter's scatter along a series, in its unit. Each array has a value for each group."""

    sigma: Floats
    """The mean over the group's scenes of the standard deviation of one bin's estimate."""
    uncertainty: Floats
    """Its standard uncertainty. A scene of n independent bins has σ/√(2(n − 1))."""
    bound: Floats
    """The mean Cramér-Rao bound for the noise that other readings show. It is NaN without those."""
    own_bound: Floats
    """The mean bound for the scenes' own noise, which their scatter meets almost by construction."""

    @classmethod
    def of(cls, groups: Sequence[Group], name: str) -> "MeanScatter":
        """Return the scatter of the parameter `name`. It is NaN for a group that does not estimate it."""
        return cls(*np.array([_mean_scatter(group.shown, name) for group in groups]).T)


def _mean_scatter(group: Group, name: str) -> tuple[float, float, float, float]:
    if name not in group.scenes[0].model.unknown_names:
        return np.nan, np.nan, np.nan, np.nan
    n = group.names.index(name)
    each = [s.sigma[n] / np.sqrt(2 * (len(s.bins) - 1)) for s in group.scenes if not np.isnan(s.sigma).any()]
    uncertainty = float(np.linalg.norm(each)) / len(each) if each else np.nan
    return group.sigma[n], uncertainty, group.bound[n], group.crb[n]
