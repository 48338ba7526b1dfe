"""The uncertainty budgets that stand for a run's scenes, chosen within each set of like conditions."""

from collections.abc import Sequence

from spadelab.analysis.results.groups import group_scenes
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget, budgets_to_show


def budgets_by_condition(scenes: Sequence[SceneResult]) -> dict[str, UncertaintyBudget]:
    """Return `budgets_to_show` for each set of like conditions. A subject names them, if they differ."""
    shown: dict[str, UncertaintyBudget] = {}
    for measured in (False, True):
        own = [scene for scene in scenes if (scene.data.label is not None) == measured]
        groups = group_scenes(own, ignoring=("label", "model", "known", "source") if measured else ())
        for group in groups:
            at = f", at {group.label}" * (len(groups) > 1)
            shown |= {subject + at: budget for subject, budget in budgets_to_show(group.scenes).items()}
    return shown
