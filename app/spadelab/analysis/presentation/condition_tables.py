"""Results by condition, as text tables and as ranges in sentences."""

import math
from collections.abc import Callable, Sequence

from spadelab.analysis.presentation.text_table import IN_WAISTS, LengthUnit, TextColumn, TextTable
from spadelab.analysis.presentation.uncertainty_tables import interval_head
from spadelab.analysis.results.groups import Group
from spadelab.analysis.results.repeats import INCONSISTENT, INCONSISTENT_EXPLANATION, RepeatMean, repeat_means
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.scene.uncertainty_budget import decimals_for
from spadelab.formatting import fixed, scientific


def span(values: Sequence[float], text: Callable[[float], str] = scientific) -> str:
    """Return the range of the values as text, or one value if they read the same. NaN is passed over."""
    numbers = [x for x in values if not math.isnan(x)] or [math.nan]
    return " to ".join(dict.fromkeys(map(text, (min(numbers), max(numbers)))))


def named_span(groups: Sequence[Group], values: Sequence[float], unit: str = "") -> str:
    """Return the range of a value that each group has, with the conditions at its two ends."""
    known = [(x, group.label) for x, group in zip(values, groups, strict=True) if not math.isnan(x)]
    if not known or len(groups) == 1 or (len(known) > 1 and " to " not in span(values)):
        return span(values) + unit
    return " to ".join(
        dict.fromkeys(f"{scientific(x)}{unit} ({label})" for x, label in (min(known), max(known)))
    )


def means_tables(scenes: Sequence[SceneResult], lengths: LengthUnit = IN_WAISTS) -> list[TextTable]:
    """Return for each scene model a table of the means of its repeated scenes. It is empty without any."""
    by_names: dict[tuple[str, ...], list[RepeatMean]] = {}
    for mean in repeat_means(scenes, least=2):
        by_names.setdefault(mean.names, []).append(mean)
    tables = []
    for names, means in by_names.items():
        stacks = [names[n::3] for n in range(min(len(names), 3))]
        columns = [TextColumn("\nScene", 2.6), TextColumn("\nRepeats", 1.1, right=True)]
        columns += [
            TextColumn("" if stack[1:] else interval_head(stack[0], lengths), 2, True) for stack in stacks
        ]
        rows = [
            (
                mean.label + " ▲" * (INCONSISTENT in mean.flags),
                str(len(mean.scenes)) + f"\n{mean.left_out} left out" * bool(mean.left_out),
                *(
                    "\n".join(_cell(mean, name, lengths, len(stack) > 1) for name in stack)
                    for stack in stacks
                ),
            )
            for mean in means
        ]
        note = "The 95% intervals count the errors that the repeats share. Flagged scenes are left out."
        note += f" ▲ {INCONSISTENT_EXPLANATION}" * any(INCONSISTENT in mean.flags for mean in means)
        tables.append(TextTable("Means of repeats", columns, rows, "means", note))
    return tables


def _cell(mean: RepeatMean, name: str, lengths: LengthUnit, named: bool) -> str:
    n, start = mean.names.index(name), f"{name} = " * named
    best, low, high = (lengths.factor_of(name) * each[n] for each in (mean.best, mean.low, mean.high))
    if low == high:
        return f"{start}{best:z.6g}\nknown".replace("-", "−")
    if not mean.determined[n]:
        return f"{start}not determined"
    places = decimals_for((high - low) / 2, 2)
    return f"{start}{fixed(best, places)}\n{fixed(low, places)} to {fixed(high, places)}"
