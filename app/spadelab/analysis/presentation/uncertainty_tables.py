"""Uncertainty budgets as text tables, for the report and the console."""

from spadelab.analysis.presentation.text_table import IN_WAISTS, LengthUnit, TextColumn, TextTable
from spadelab.analysis.scene.data import BUDGET_LINES
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget
from spadelab.arrays import Floats
from spadelab.formatting import fixed, scientific

_KEY = "Each line gives a standard uncertainty, and its share of the variance."
_ORIGINS = {
    "noise": "The reading's own noise",
    "calibration": "The measured curves",
    "scale": "Stage travel in w₀",
    "zero": "Each source's origin",
    "drift": "Positions, shapes of curves",
    "detectors": "Gain, offset, nonlinearity",
    "sample": "Assumed: two points on axis",
}


def uncertainty_table(budget: UncertaintyBudget, subject: str, lengths: LengthUnit = IN_WAISTS) -> TextTable:
    """Return the budget of `subject`, such as "scene 3", with a row for each line and a note of advice."""
    columns = [TextColumn("Line", 1.05), TextColumn("", 2)]
    rows = [[line.capitalize(), _ORIGINS[line]] for line in BUDGET_LINES]
    rows += [["Combined", "The lines in quadrature"], ["Best estimate", ""], ["95% interval", ""]]
    results = zip(lengths.names, best_cells(budget, lengths), interval_cells(budget, lengths), strict=True)
    for n, (name, best, interval) in enumerate(results):
        columns += [TextColumn(name, 1.65, right=True), TextColumn("Share", 0.55, right=True)]
        for row, cells in zip(rows, [*_cells(budget, n, lengths), (best, ""), (interval, "")], strict=True):
            row.extend(cells)
    note = " ".join([*budget.advice(), *budget.limits(), _KEY])
    return TextTable(f"Uncertainty budget of {subject}", columns, rows, note=note)


def parameter_table(budget: UncertaintyBudget, n: int, lengths: LengthUnit = IN_WAISTS) -> TextTable:
    """Return the budget of one parameter, 0, 1 or 2 for d, c or p, for a narrow space."""
    columns = [
        TextColumn("Line", 1.2),
        TextColumn(f"Uncertainty of {lengths.names[n]}", 2.2, right=True),
        TextColumn("Share", 0.8, right=True),
    ]
    lines = zip((*BUDGET_LINES, "combined"), _cells(budget, n, lengths), strict=True)
    note = " ".join([*budget.advice([n]), *budget.limits(), _KEY])
    return TextTable("", columns, [(line.capitalize(), *cells) for line, cells in lines], note=note)


def _cells(budget: UncertaintyBudget, n: int, lengths: LengthUnit) -> list[tuple[str, str]]:
    """Return a parameter's standard uncertainty and share for each line, and then for all combined."""
    factor = lengths.factors[n]
    lines = [
        (scientific(factor * budget.lines[line][n]), f"{shares[n]:.0%}")
        if budget.is_counted(line)
        else ("not counted", "")
        for line, shares in budget.shares.items()
    ]
    return [*lines, (scientific(factor * budget.combined[n]), "100%")]


def best_cells(budget: UncertaintyBudget, lengths: LengthUnit = IN_WAISTS) -> list[str]:
    """Return the best d, c and p as text, with a dash for one that is not determined."""
    cells = zip(_in_units(budget.best, lengths), budget.determined, strict=True)
    return [best if determined else "–" for best, determined in cells]


def interval_cells(budget: UncertaintyBudget, lengths: LengthUnit = IN_WAISTS) -> list[str]:
    """Return the 95% intervals of d, c and p as text."""
    cells = zip(
        _in_units(budget.low, lengths), _in_units(budget.high, lengths), budget.determined, strict=True
    )
    return [f"{low} to {high}" if determined else "not determined" for low, high, determined in cells]


def _in_units(triple: Floats, lengths: LengthUnit) -> list[str]:
    return [
        fixed(x * factor, 5 if factor == 1 else 3) for x, factor in zip(triple, lengths.factors, strict=True)
    ]
