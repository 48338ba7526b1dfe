"""Uncertainty budgets as text tables, for the report and the console."""

from spadelab.analysis.presentation.text_table import IN_WAISTS, LengthUnit, TextColumn, TextTable
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget
from spadelab.arrays import Floats
from spadelab.formatting import fixed, scientific

_NOT_COUNTED = ("not counted",) * 3


def uncertainty_table(
    budget: UncertaintyBudget, subject: str, lengths: LengthUnit = IN_WAISTS, narrow: bool = False
) -> TextTable:
    """Return the budget of `subject`, such as "scene 3", with a row for each line and a note of advice.

    A `narrow` table leaves out the interval, and has no heading.
    """
    factors = lengths.factors

    def cells(uncertainties: Floats, shares: Floats) -> list[str]:
        pairs = zip(uncertainties * factors, shares, strict=True)
        # Figure spaces give the shares one width, so that the uncertainties line up.
        return [f"{scientific(u)}\N{NO-BREAK SPACE}{share:\N{FIGURE SPACE}>4.0%}" for u, share in pairs]

    rows = [
        (line.capitalize(), *(cells(budget.lines[line], shares) if budget.is_counted(line) else _NOT_COUNTED))
        for line, shares in budget.shares.items()
    ]
    rows.append(("Combined", *cells(budget.combined, sum(budget.shares.values(), 0 * factors))))
    if not narrow:
        rows += [
            ("Best estimate", *best_cells(budget, lengths)),
            ("95% interval", *interval_cells(budget, lengths)),
        ]
    columns = [TextColumn("Line", 0.7), *(TextColumn(name, 1, right=True) for name in lengths.names)]
    key = "Each line has its standard uncertainty, and its share of the variance."
    note = " ".join([*budget.advice(), *budget.limits(), key])
    return TextTable("" if narrow else f"Uncertainty budget of {subject}", columns, rows, note=note)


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
