"""Scenes that were measured as they were found, as text tables: their results, and what those assume."""

from collections.abc import Sequence
from itertools import groupby

from spadelab.analysis.presentation.text_table import IN_WAISTS, LengthUnit, TextColumn, TextTable, typeset
from spadelab.analysis.presentation.uncertainty_tables import KNOWN, interval_head, value_and_interval
from spadelab.analysis.presentation.verdict import notable_faults
from spadelab.analysis.results.conditions import condition_labels
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.study import by_model, fitted_names
from spadelab.formatting import duration, fixed
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.scene_models import PAIR, SceneModel

_NOTE = "These scenes have no reference position. Each value is the best estimate, with its 95% interval."


def flags_in_words(flags: Sequence[str]) -> str:
    """Return a scene's flags as text."""
    return ", ".join(flag.replace("_", " ") for flag in flags)


def measured_heading(model: SceneModel) -> str:
    """Return the heading of a table or a figure of the measured scenes that are shown with this model."""
    return "Measured scenes" if model == PAIR else f"Measured scenes of {model.words}"


def measured_tables(
    scenes: Sequence[SceneResult], started_s: float, lengths: LengthUnit = IN_WAISTS, brief: bool = False
) -> list[TextTable]:
    """Return a table of results for each model among the scenes, and then one of their assumptions.

    Times count from `started_s`. `brief` leaves out the mean of the bins and the time.
    """
    tables, conditions = [], dict(zip(scenes, condition_labels(scenes), strict=True))
    for number, (model, alike) in enumerate(by_model(scenes).items()):
        # Three sources have six parameters, so each source's position and share go in one column.
        stacks = [model.names[n :: PAIR.count + 1] for n in range(min(len(model.names), PAIR.count + 1))]
        leading = (*fitted_names(alike), *model.names)[0]
        columns = [TextColumn("\nScene", 0.6, right=True), TextColumn("\nLabel", 1.2)]
        columns += [TextColumn(_head(names, lengths), 1.7, right=True) for names in stacks]
        columns += [
            TextColumn("\nHow many sources?", 2.3 + 1.7 * (PAIR.count + 1 - len(stacks))),
            TextColumn(f"Mean of the\nbins' {lengths.label(leading)}", 1.05, right=True),
            TextColumn("Time into\nthe run", 0.85),
        ]
        rows = [
            (
                str(scene.data.index),
                "\n".join(filter(None, [scene.data.label, conditions[scene]])),
                *(_values(scene.shown, names, lengths) for names in stacks),
                _remarks(scene),
                _mean_of_bins(scene.shown, leading, lengths),
                duration(scene.data.time_s - started_s),
            )
            for scene in alike
        ]
        kept, note = slice(-2 if brief else None), "" if number else _NOTE
        rows = [row[kept] for row in rows]
        tables.append(TextTable(measured_heading(model), columns[kept], rows, "measured scenes", note))
    return [*tables, _assumptions_table(scenes)] if scenes else []


def _head(names: Sequence[str], lengths: LengthUnit) -> str:
    if len(names) > 1:
        return f"{', '.join(map(lengths.label, names))}\n95% interval"
    return interval_head(names[0], lengths)


def _values(fit: SceneResult, names: Sequence[str], lengths: LengthUnit) -> str:
    cells = []
    for name in names:
        value, interval = value_and_interval(fit, name, lengths)
        start = f"{name} = " * (len(names) > 1)
        cells.append(start.replace(" =", "") + interval if value == "–" else f"{start}{value}\n{interval}")
    return "\n".join(cells)


def _mean_of_bins(fit: SceneResult, name: str, lengths: LengthUnit) -> str:
    if name not in fit.model.fitted_names:
        return KNOWN
    return fixed(lengths.factor_of(name) * fit.mean[fit.model.names.index(name)], 5)


def _remarks(scene: SceneResult) -> str:
    remarks = [] if scene.sources is None else [typeset(scene.sources.words)]
    remarks += ["The sign of d is unknown."] * (Flag.SIGN_UNKNOWN in scene.shown.flags)
    if flags := flags_in_words(notable_faults(scene)):
        remarks.append(f"▲ Flagged: {flags}.")
    return "\n".join(remarks)


def _assumptions_table(scenes: Sequence[SceneResult]) -> TextTable:
    """Return a row for each scene, or for each series of repeats that assume the same."""
    rows = []
    for (label, _), repeats in groupby(scenes, lambda each: (each.data.label, each.shown.data.assumed.words)):
        series = list(repeats)
        numbers = " to ".join(dict.fromkeys(str(each.data.index) for each in (series[0], series[-1])))
        rows.append((numbers, label or "", typeset(" ".join(series[-1].shown.statement))))
    columns = [TextColumn("Scene", 0.6, right=True), TextColumn("Label", 1.2), TextColumn("", 9.3)]
    note = "Positions and separations move by these amounts in w₀, and shares as a fraction of the power."
    note += " A row of several scenes has the figures of the last." * (len(rows) < len(scenes))
    return TextTable("What each result assumes", columns, rows, "series of scenes", note)
