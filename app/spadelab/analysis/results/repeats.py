"""The mean of repeated scenes, with an uncertainty that counts their shared errors (JCGM 100, 5.2)."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import chdtrc

from spadelab.analysis.results.conditions import in_words, keys_of
from spadelab.analysis.results.groups import Group, group_scenes
from spadelab.analysis.scene.data import BUDGET_LINES, SceneData, SceneResult
from spadelab.analysis.scene.uncertainty_budget import COVERAGE_FACTOR, UncertaintyBudget
from spadelab.arrays import Floats
from spadelab.inference.fit.estimator import MISFIT_CHANCE
from spadelab.inference.fit.flags import Flag

INCONSISTENT = "inconsistent"
"""The flag of repeats that scatter more than chance allows once in 1,000 times."""
INCONSISTENT_EXPLANATION = (
    "The repeats scatter more than their uncertainties allow, so the scene may have changed between them. "
    "The interval is widened to match."
)

# Two scenes share a line's error in full if they have the same value here, and else not at all.
_SHARED_BY: dict[str, Callable[[SceneData], Hashable]] = {
    "noise": id,
    "calibration": lambda data: data.set_up.calibration,
    # The stages' yaw and the beams' aberrations, which set this line, outlast a scale step.
    "scale": lambda data: None,
    "zero": lambda data: data.set_up.scale,
    # The beams' pointing, and the drift that no reading shows, count from the scale step.
    "drift": lambda data: data.set_up.scale,
    "detectors": lambda data: data.set_up.calibration,
    "sample": lambda data: None,
}
# These errors change with time, so their correlation is unknown. They count as shared in the mean's
# uncertainty and as independent in the test of the scatter, which is the cautious choice in each.
_CHANGING = ("drift", "detectors")


@dataclass(frozen=True, eq=False)
class RepeatMean:
    """The weighted mean of one scene's repeats. Arrays follow `names`, and lengths are in w0."""

    conditions: Mapping[str, Any]
    """What the repeats have in common, by key, with `d_set` and `c_set`."""
    differences: Mapping[str, Any]
    """Those of `conditions` that tell this scene from the others."""
    names: tuple[str, ...]
    scenes: tuple[SceneResult, ...]
    """The repeats that are in the mean."""
    left_out: int
    """The number of repeats that are flagged or have no interval."""
    best: Floats
    uncertainty: Floats
    """The standard uncertainty of `best`."""
    low: Floats
    high: Floats
    """`low` and `high` are the 95% interval."""
    birge: Floats
    """The Birge ratio √(χ²/(n − 1)): the repeats' scatter over that expected. NaN for one repeat."""
    determined: tuple[bool, ...]
    flags: tuple[str, ...]

    @property
    def label(self) -> str:
        """`differences` in words."""
        return in_words(self.differences)

    @classmethod
    def of(cls, group: Group) -> Self:
        """Return the mean of a group whose scenes are all repeats of one."""
        shown = group.shown
        sound = (each for each in shown.scenes if not each.faults and UncertaintyBudget.of(each))
        # A copy of a run holds the same readings, which must not count twice.
        used = tuple({(each.data.time_s, each.data.watts): each for each in sound}.values())
        head = group.conditions, group.differences, shown.names, used, len(group.scenes) - len(used)
        none = np.full(len(shown.names), np.nan)
        if not used:
            return cls(*head, none, none, none, none, none, (False,) * len(none), ())
        unsigned = any(Flag.SIGN_UNKNOWN in each.flags for each in used)
        flags = (str(Flag.SIGN_UNKNOWN),) * unsigned
        determined = tuple(np.all([each.determined for each in used], axis=0).tolist())
        if len(used) == 1:
            (only,) = used
            combined = np.linalg.norm(list(only.budget.values()), axis=0)
            return cls(*head, only.best, combined, only.low, only.high, none, determined, flags)
        values = np.array([each.model.canonical(each.best) if unsigned else each.best for each in used])
        lines = np.array([_lines(each) for each in used])
        sharing = [_numbered([_SHARED_BY[line](each.data) for each in used]) for line in BUDGET_LINES]
        best, uncertainty, birge = np.transpose(
            [_weighted_mean(values[:, n], lines[:, :, n].T, sharing) for n in range(len(none))]
        )
        freedom = len(used) - 1
        flags += (INCONSISTENT,) * bool((chdtrc(freedom, freedom * birge**2) < MISFIT_CHANCE).any())
        low, high = best - COVERAGE_FACTOR * uncertainty, best + COVERAGE_FACTOR * uncertainty
        shares = slice(used[0].model.count, None)
        low[shares], high[shares] = low[shares].clip(0, 1), high[shares].clip(0, 1)
        return cls(*head, best, uncertainty, low, high, birge, determined, flags)


def _lines(scene: SceneResult) -> Floats:
    """Return the budget (lines, parameters), scaled up if a side of the interval is longer than it says."""
    lines = np.array([scene.budget[line] for line in BUDGET_LINES])
    side, linear = np.maximum(scene.high - scene.best, scene.best - scene.low), np.linalg.norm(lines, axis=0)
    return np.asarray(lines * np.maximum(side / np.where(linear > 0, COVERAGE_FACTOR * linear, np.inf), 1))


def _numbered(keys: Sequence[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]


def _weighted_mean(values: Floats, lines: Floats, sharing: Sequence[list[int]]) -> tuple[float, float, float]:
    """Return one parameter's mean, its standard uncertainty and the Birge ratio.

    `lines` is (lines, scenes). Scenes with the same number in a line's `sharing` share that line's error.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    variances = np.sum(lines**2, axis=0)
    if not variances.all():  # The parameter is fixed.
        return float(values.mean()), 0.0, np.nan
    # Generalised least squares would turn the cautious correlations into negative weights.
    weights = 1 / variances / np.sum(1 / variances)
    mean, scenes = float(weights @ values), np.arange(len(values))
    of_mean, own, partly_shared = 0.0, np.zeros(len(values)), [sparse.csr_array((len(values), 0))]
    for line, u, numbers in zip(BUDGET_LINES, lines, sharing, strict=True):
        of_mean += np.sum(np.bincount(numbers, weights * u) ** 2)
        if line in _CHANGING or max(numbers) == len(values) - 1:
            own += u**2
        elif max(numbers):
            partly_shared.append(sparse.csr_array((u, (scenes, numbers))))
    # An error that all the repeats share does not make them scatter. The others have the covariance
    # diag(own) + B·Bᵀ, which is inverted by Woodbury's identity, since there may be thousands of repeats.
    own, loadings = np.maximum(own, 1e-12 * variances), sparse.hstack(partly_shared, format="csr")

    def weighted(vector: Floats) -> Floats:
        if not loadings.shape[1]:
            return np.asarray(vector / own)
        inner = sparse.eye_array(loadings.shape[1]) + loadings.T @ sparse.diags_array(1 / own) @ loadings
        return np.asarray((vector - loadings @ spsolve(inner.tocsc(), loadings.T @ (vector / own))) / own)

    residuals, of_ones = values - mean, weighted(np.ones(len(values)))
    chi_squared = residuals @ weighted(residuals) - (of_ones @ residuals) ** 2 / of_ones.sum()
    birge_squared = max(chi_squared, 0.0) / (len(values) - 1)
    unshared = weights**2 @ own + np.sum((loadings.T @ weights) ** 2)
    return mean, float(np.sqrt(of_mean + max(birge_squared - 1, 0) * unshared)), float(np.sqrt(birge_squared))


def split_into_repeats(group: Group) -> list[Group]:
    """Split a group of like conditions into the repeats of each scene, which its set d and c identify.

    Nothing identifies a measured scene that has no label and was not placed. Its repeats are those of its own
    measure step or sweep.
    """
    repeats: dict[Hashable, list[SceneResult]] = {}
    for scene in group.scenes:
        data, keys = scene.data, keys_of(scene)
        anonymous = data.label == "" and data.placed_at is None
        series = (data.origin.path, data.series_start) if anonymous else None
        repeats.setdefault((keys["d_set"], keys["c_set"], series), []).append(scene)
    split = []
    for scenes in repeats.values():
        place = {key: keys_of(scenes[0])[key] for key in ("d_set", "c_set")}
        named = {key: x for key, x in place.items() if x is not None and key[0] not in group.differences}
        split.append(
            Group(group.p, tuple(scenes), {**group.conditions, **place}, {**group.differences, **named})
        )
    return split


def repeat_means(scenes: Sequence[SceneResult], least: int = 1) -> list[RepeatMean]:
    """Return the mean of each scene that was recorded at least `least` times, in one run or several."""
    repeats = (each for group in group_scenes(scenes) for each in split_into_repeats(group))
    return [RepeatMean.of(each) for each in repeats if len(each.scenes) >= least]
