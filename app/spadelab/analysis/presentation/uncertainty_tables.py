"""Uncertainty budgets as text tables, for the report and the console."""

import math

from spadelab.analysis.presentation.text_table import IN_WAISTS, LengthUnit, TextColumn, TextTable, typeset
from spadelab.analysis.scene.data import BUDGET_LINES, SceneResult
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget, decimals_for
from spadelab.formatting import fixed, listed, scientific

KNOWN = "known"
"""What stands in place of the interval, scatter or bias of a fixed parameter."""
_MOST_WIDE_COLUMNS = 3
_KEY = "Each line gives a standard uncertainty, and its share of the variance."
_ORIGINS = {
    "noise": "The reading's own noise",
    "calibration": "The measured curves",
    "scale": "Stage travel in w₀",
    "zero": "Each source's origin",
    "drift": "Positions, shapes of curves",
    "detectors": "Gain, offset, nonlinearity",
    "sample": "Height, and known values",
}


def uncertainty_table(budget: UncertaintyBudget, subject: str, lengths: LengthUnit = IN_WAISTS) -> TextTable:
    """Return the budget of `subject`, such as "scene 3", with a row for each line and a note of advice.

    A fixed parameter has no column. Where nothing is determined, there is only the note.
    """
    heading = f"Uncertainty budget of {subject}"
    if not any(budget.determined[n] for n in budget.fitted):
        return TextTable(heading, [], [], note=_why_none(budget, budget.fitted))
    columns = [TextColumn("Line", 1.05), TextColumn("", 2)]
    rows = [[line.capitalize(), _ORIGINS[line]] for line in BUDGET_LINES]
    rows += [["Combined", "The lines in quadrature"], ["Best estimate", ""], ["95% interval", ""]]
    best, intervals = best_cells(budget, lengths), interval_cells(budget, lengths)
    narrow = len(budget.fitted) > _MOST_WIDE_COLUMNS
    for n in budget.fitted:
        cells = [*_cells(budget, n, lengths), (best[n], ""), (intervals[n], "")]
        columns.append(TextColumn(lengths.label(budget.names[n]), 1.65, right=True))
        columns += [TextColumn("Share", 0.55, right=True)] * (not narrow)
        for row, (value, share) in zip(rows, cells, strict=True):
            row.extend([f"{value} ({share})" if share else value] if narrow else [value, share])
    if narrow:
        columns, rows = [columns[0], *columns[2:]], [[row[0], *row[2:]] for row in rows]
    return TextTable(heading, columns, rows, note=_note(budget, budget.fitted))


def parameter_table(budget: UncertaintyBudget, n: int, lengths: LengthUnit = IN_WAISTS) -> TextTable:
    """Return the budget of the parameter `budget.names[n]`, for a narrow space."""
    if n not in budget.fitted or not budget.determined[n]:
        return TextTable("", [], [], note=_why_none(budget, [n] * (n in budget.fitted)))
    columns = [
        TextColumn("Line", 1.2),
        TextColumn(f"Uncertainty of {lengths.label(budget.names[n])}", 2.2, right=True),
        TextColumn("Share", 0.8, right=True),
    ]
    lines = zip((*BUDGET_LINES, "combined"), _cells(budget, n, lengths), strict=True)
    rows = [(line.capitalize(), *cells) for line, cells in lines]
    return TextTable("", columns, rows, note=_note(budget, [n]))


def _note(budget: UncertaintyBudget, shown: list[int]) -> str:
    advice = budget.advice([n for n in shown if budget.determined[n]])
    *guide, statement = budget.limits()
    return typeset(" ".join([*advice, *guide, _KEY]) + f"\n{statement}")


def _why_none(budget: UncertaintyBudget, undetermined: list[int]) -> str:
    names = [budget.names[n] for n in undetermined]
    reason = f"the data do not determine {listed(names)}" if names else "a fixed value has no uncertainty"
    return typeset(" ".join([f"There is no budget, since {reason}.", *budget.limits()[-1:]]))


def _cells(budget: UncertaintyBudget, n: int, lengths: LengthUnit) -> list[tuple[str, str]]:
    """Return a parameter's standard uncertainty and share for each line, and then for all combined."""
    if not budget.determined[n]:
        return [("–", "")] * (len(BUDGET_LINES) + 1)
    factor = lengths.factor_of(budget.names[n])
    lines = [
        (scientific(factor * budget.lines[line][n]), f"{shares[n]:.0%}")
        if budget.is_counted(line)
        else ("not counted", "")
        for line, shares in budget.shares.items()
    ]
    return [*lines, (scientific(factor * budget.combined[n]), "100%")]


def interval_head(name: str, lengths: LengthUnit = IN_WAISTS) -> str:
    """Return the heading of a column with a parameter's best value above its interval, by their CSV names."""
    return f"{lengths.label(name).replace(name, f'{name}_best', 1)}\n{name}_low to {name}_high"


def best_cells(budget: UncertaintyBudget, lengths: LengthUnit = IN_WAISTS) -> list[str]:
    """Return each parameter's best value as text, with a dash for one that is not determined."""
    return [value_and_interval(budget, name, lengths)[0] for name in budget.names]


def interval_cells(budget: UncertaintyBudget, lengths: LengthUnit = IN_WAISTS) -> list[str]:
    """Return each parameter's 95% interval as text."""
    return [value_and_interval(budget, name, lengths)[1] for name in budget.names]


def value_and_interval(
    result: UncertaintyBudget | SceneResult, name: str, lengths: LengthUnit = IN_WAISTS, least: int = 5
) -> tuple[str, str]:
    """Return a parameter's best value and its 95% interval as text, or why it has none.

    They have `least` decimals, or two fewer in µm, and more where the interval needs them.
    """
    model = result.model if isinstance(result, SceneResult) else result.assumed.model
    n, factor = model.names.index(name), lengths.factor_of(name)
    best, low, high = (factor * each[n] for each in (result.best, result.low, result.high))
    if name not in model.fitted_names:
        value = factor * model.known.fixed.get(name, result.best[n])
        return "–" if math.isnan(value) else f"{value:z.6g}".replace("-", "−"), KNOWN
    if not result.determined[n]:
        return "–", "not determined"
    places = decimals_for((high - low) / 2, least if factor == 1 else least - 2)
    return fixed(best, places), f"{fixed(low, places)} to {fixed(high, places)}"
