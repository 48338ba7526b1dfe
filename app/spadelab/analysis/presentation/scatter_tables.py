"""The scatter, bound and bias of each set of like conditions, as text tables."""

from collections.abc import Sequence

from spadelab.analysis.presentation.text_table import IN_WAISTS, TextColumn, TextTable
from spadelab.analysis.presentation.uncertainty_tables import KNOWN
from spadelab.analysis.results.groups import Group, group_scenes
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.formatting import scientific

_NOTE = (
    "Each is a mean over the scenes, flagged or not. The scatter is the standard deviation of one time bin's "
    "estimate. The bound is the Cramér–Rao bound for the noise of the dark reading and the light's shot "
    "noise. The bias is |mean of the bins − reference|, and needs a scan."
)


def scatter_tables(scenes: Sequence[SceneResult]) -> list[TextTable]:
    """Return for each scene model a table with a row for each set of like conditions, as in `summary`."""
    by_names: dict[tuple[str, ...], list[Group]] = {}
    for group in group_scenes(scenes):
        by_names.setdefault(group.shown.names, []).append(group)
    return [_table(names, groups) for names, groups in by_names.items()]


def _table(names: tuple[str, ...], groups: Sequence[Group]) -> TextTable:
    figures = {"Scatter": "sigma", "Bound": "bound"} | ({"Bias": "bias"} if names == PARAMETERS else {})
    columns = [
        TextColumn("\nConditions", 2.2),
        *(TextColumn(f"\n{x}", 0.85, True) for x in ("Scenes", "Flagged")),
    ]
    columns += [TextColumn(f"{head}\n{IN_WAISTS.label(name)}", 1, True) for head in figures for name in names]
    rows = []
    for group in groups:
        shown = group.shown
        unknown = shown.scenes[0].model.unknown_names
        cells = [
            scientific(value) if name in unknown else KNOWN
            for figure in figures.values()
            for name, value in zip(names, getattr(shown, figure), strict=True)
        ]
        rows.append((group.label, str(len(group.scenes)), str(shown.flagged), *cells))
    return TextTable(
        "Scatter, bound and bias" if "Bias" in figures else "Scatter and bound",
        columns,
        rows,
        "conditions",
        _NOTE,
    )
