"""A table of the scenes' scatter and bias, with a row for each set of like conditions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from spadelab.analysis.results.conditions import chosen_keys, differing, like_keys
from spadelab.analysis.results.groups import Group, group_scenes
from spadelab.analysis.results.plain_table import interval_cells
from spadelab.analysis.results.repeats import RepeatMean, split_into_repeats
from spadelab.analysis.scene.conditions import STANDARD_KEYS
from spadelab.analysis.scene.data import PARAMETERS, SceneResult

if TYPE_CHECKING:
    import pandas

_FIGURES = ("sigma", "bound", "crb", "bias")


def summary_table(scenes: Sequence[SceneResult], by: str | Sequence[str] | None) -> "pandas.DataFrame":
    """Return the table that `Runs.summary` describes."""
    import pandas

    chosen, groups = chosen_keys(by, like_keys(scenes)), group_scenes(scenes, by)
    varying = differing(group.conditions for group in groups)
    index = _index_keys(groups, chosen, varying)
    conditions = list(dict.fromkeys([*index, *STANDARD_KEYS, *varying]))
    figures = [_figures(group) for group in groups]
    of_a_pair = (f"{name}_{figure}" for figure in _FIGURES for name in PARAMETERS)
    names = dict.fromkeys(["scenes", "flagged", *of_a_pair, *(name for row in figures for name in row)])
    names |= dict.fromkeys(["simulated"])
    table = pandas.DataFrame(figures, columns=list(names))
    given = pandas.DataFrame([group.conditions for group in groups], columns=conditions)
    # An index cannot be searched for a missing value.
    given = given.fillna({"label": "(scan)", "known": "(none)"})
    return pandas.concat([given, table.drop(columns=conditions, errors="ignore")], axis=1).set_index(index)


def _index_keys(groups: Sequence[Group], chosen: list[str], varying: list[str]) -> list[str]:
    """Return the chosen keys, and then each further one that tells apart rows which those do not."""

    def distinct(keys: list[str]) -> int:
        return len({tuple(group.conditions[key] for key in keys) for group in groups})

    index = [*chosen]
    for key in varying:
        if distinct([*index, key]) > distinct(index):
            index.append(key)
    return index or ["p"]


def _figures(group: Group) -> dict[str, Any]:
    shown = group.shown
    row: dict[str, Any] = {"scenes": len(group.scenes), "flagged": shown.flagged}
    for figure in _FIGURES:
        if figure != "bias" or shown.names == PARAMETERS:
            values = getattr(shown, figure).tolist()
            row |= {f"{name}_{figure}": value for name, value in zip(shown.names, values, strict=True)}
    if len(repeats := split_into_repeats(group)) == 1:
        mean = RepeatMean.of(repeats[0])
        row |= interval_cells(mean, mean.names) | {"left_out": mean.left_out, "flags": " ".join(mean.flags)}
    return row | {"simulated": group.conditions["simulated"]}
