"""A run's checks, noise budget and traces, as text tables."""

import math
from collections.abc import Sequence

from spadelab.analysis.checks.check import Check
from spadelab.analysis.noise import text as noise_text
from spadelab.analysis.noise.advice import Advice
from spadelab.analysis.noise.budget import NoiseBudget
from spadelab.analysis.presentation.text_table import (
    IN_WAISTS,
    LengthUnit,
    TextColumn,
    TextTable,
    plain_columns,
    typeset,
)
from spadelab.analysis.presentation.uncertainty_tables import best_cells, interval_cells
from spadelab.analysis.traces.overview import Overview
from spadelab.analysis.traces.stability_display import averaging_advice, named_lines
from spadelab.analysis.traces.trace import Trace
from spadelab.formatting import counted, fixed, percent, rounded, scientific


def size_in_words(check: Check) -> str:
    """Return the size of a check's effect as text with its unit, or as a percentage if it has none."""
    if not math.isfinite(check.size):
        return "–"
    if not check.unit:
        return percent(check.size)
    if check.unit == "points":
        return counted(round(check.size), "point")
    number = rounded(check.size) if check.size == 0 or abs(check.size) >= 0.01 else scientific(check.size)
    if check.unit == "χ²":
        return f"mean χ² of {number}"
    return f"{number} {check.unit.replace('w0', 'w₀')}"


def checks_table(checks: Sequence[Check]) -> TextTable:
    """Return a table with a row for each check."""
    rows = [(each.title, each.verdict, size_in_words(each), each.message) for each in checks]
    return TextTable("The bench's checks", plain_columns(Check=1.1, Verdict=1, Size=1.1, Finding=7.3), rows)


def noise_tables(advice: Advice, lengths: LengthUnit = IN_WAISTS) -> list[TextTable]:
    """Return the tables of the noise budget, the advised settings and the scatter to expect."""
    budget = advice.budget
    labels, factors = list(map(lengths.label, budget.names)), list(map(lengths.factor_of, budget.names))
    parts = [
        (
            label,
            *(scientific(x) if x else "–" for part in budget.columns.values() for x in [part[n] * factor]),
        )
        for n, (label, factor) in enumerate(zip(labels, factors, strict=True))
    ]
    counters = [
        (
            signal,
            f"{budget.by_signal[signal]:.0%}",
            now.words,
            filter_.advised[signal].words,
        )
        for filter_ in filter(None, [advice.attenuation])
        for signal, now in filter_.now.items()
    ]
    channels = [
        (
            each.signal,
            f"{budget.by_signal[each.signal]:.0%}",
            f"{noise_text.gain_words(each.now)}, {noise_text.range_words(each.now)}",
            noise_text.channel_words(each),
        )
        for each in advice.channels
    ]
    written = " “spadelab advise” writes this as a bench file." * (not counters)
    outlook = [
        (label, *map(scientific, scatter * factors), f"{budget.total[0] / scatter[0]:.1f} times")
        for label, scatter in noise_text.outlook(advice)
    ]
    return [
        TextTable(
            "Noise budget",
            [
                TextColumn("Scatter of", 1),
                *(
                    TextColumn(noise_text.part_name(part).capitalize(), 1, right=True)
                    for part in budget.columns
                ),
            ],
            parts,
            note=f"{noise_text.caption(budget)} {noise_text.cause(budget)}",
        ),
        TextTable(
            "Advice",
            [
                TextColumn("Signal", 1),
                TextColumn(f"Share of {budget.names[0]}'s variance", 1),
                TextColumn("Now", 1.3),
                TextColumn("Advised", 2),
            ],
            [*counters, *channels],
            note=noise_text.expected_improvement(advice) + written,
        ),
        TextTable(
            "Scatter to expect",
            [
                TextColumn("Setting", 4),
                *(TextColumn(name, 1, right=True) for name in (*labels, f"{budget.names[0]} lower by")),
            ],
            outlook,
            note=" ".join(noise_text.cautions(advice)),
        ),
    ]


def noise_by_condition(budgets: Sequence[NoiseBudget], lengths: LengthUnit = IN_WAISTS) -> list[TextTable]:
    """Return a table with the first parameter's noise budget under each set of conditions, if they differ."""
    if len(budgets) < 2:
        return []
    columns = [TextColumn("Conditions", 2), TextColumn("Scatter of", 1)]
    columns += [TextColumn(noise_text.part_name(part).capitalize(), 1, True) for part in budgets[0].columns]
    rows = [
        (
            each.condition,
            lengths.label(name := each.names[0]),
            *(scientific(x[0] * lengths.factor_of(name)) if x[0] else "–" for x in each.columns.values()),
        )
        for each in budgets
    ]
    return [TextTable("Noise budget by condition", columns, rows, "sets of conditions")]


def trace_in_words(trace: Trace, overview: Overview) -> str:
    """Return sentences on a trace's length, gaps, flags and damaged pieces."""
    lost_s = sum(gap.seconds for gap in overview.gaps)
    gaps = f", with {counted(len(overview.gaps), 'gap')} of {lost_s:.3g} s in all" if overview.gaps else ""
    flags = (
        f"{flag.replace('_', ' ').capitalize()} in {count / overview.bins:.1%} of bins: {flag.explanation}"
        for flag, count in overview.flag_counts.items()
    )
    problems = *mean_flags_in_words(overview), *filter(None, [overview.problem]), *overview.damaged
    return " ".join([f"{trace.extent}{gaps}.", *flags, *problems])


def mean_flags_in_words(overview: Overview) -> list[str]:
    """Return a sentence for each flag of a trace's time average."""
    return [f"Time average: {flag.explanation}" for flag in (overview.mean.flags if overview.mean else ())]


def trace_table(trace: Trace, overview: Overview) -> TextTable:
    """Return a table of a trace's time average, scatter, best averaging time and spectral lines."""
    parameters = trace.assumed.model.parameters
    averages = ["–"] * len(parameters)
    if (mean := overview.mean) is not None:
        averages = list(map("\n".join, zip(best_cells(mean), interval_cells(mean), strict=True)))
    rows = []
    for (name, is_length, _), average in zip(parameters, averages, strict=True):
        label, unit = (f"{name} (w₀)", "w₀") if is_length else (name, "")
        if (series := overview.series.get(name)) is None:
            rows.append((label, average, "–", "–", "known", "–"))
            continue
        found = series.stability
        averaging = "too few bins" if found is None else averaging_advice(found, 1, unit)
        lines = "–" if found is None else named_lines(found, 1, unit) or "none"
        rows.append((label, average, fixed(series.mean, 5), scientific(series.sigma), averaging, lines))
    columns = [
        TextColumn("", 0.6),
        TextColumn("Time average\n95% interval", 1.7, right=True),
        TextColumn("Mean of\nthe bins", 0.8, right=True),
        TextColumn("\nScatter", 0.8, right=True),
        TextColumn("\nAveraging", 2.8),
        TextColumn("\nLines", 3.8),
    ]
    statement = typeset(" ".join(mean.statement if mean else [trace.assumed.words]))
    return TextTable(trace.title, columns, rows, note=f"{trace_in_words(trace, overview)} {statement}")
