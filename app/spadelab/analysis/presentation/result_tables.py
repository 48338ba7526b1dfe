"""A run's checks, noise budget, measured scenes and traces, as text tables."""

import math
from collections.abc import Sequence

from spadelab.analysis.checks.check import Check
from spadelab.analysis.noise import text as noise_text
from spadelab.analysis.noise.advice import Advice
from spadelab.analysis.noise.budget import COLUMNS
from spadelab.analysis.presentation.text_table import (
    IN_WAISTS,
    LengthUnit,
    TextColumn,
    TextTable,
    plain_columns,
)
from spadelab.analysis.presentation.uncertainty_tables import best_cells, interval_cells
from spadelab.analysis.presentation.verdict import notable_faults
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.analysis.study import is_single_source
from spadelab.analysis.traces.overview import Overview
from spadelab.analysis.traces.stability_display import averaging_advice, named_lines
from spadelab.analysis.traces.trace import Trace
from spadelab.formatting import counted, duration, fixed, percent, rounded, scientific
from spadelab.inference.fit.flags import Flag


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
    parts = [
        (
            name,
            *(scientific(x) if x else "–" for part in COLUMNS for x in [getattr(budget, part)[n] * factor]),
        )
        for n, (name, factor) in enumerate(zip(lengths.names, lengths.factors, strict=True))
    ]
    channels = [
        (
            each.signal,
            f"{budget.by_signal[each.signal]:.0%}",
            f"{noise_text.gain_words(each.now)}, ±{each.now.range_volts:g} V",
            noise_text.channel_words(each),
        )
        for each in advice.channels
    ]
    outlook = [
        (label, *map(scientific, scatter * lengths.factors), f"{budget.total[0] / scatter[0]:.1f} times")
        for label, scatter in noise_text.outlook(advice)
    ]
    return [
        TextTable(
            "Noise budget",
            [
                TextColumn("Scatter of", 1),
                *(TextColumn(part.capitalize(), 1, right=True) for part in COLUMNS),
            ],
            parts,
            note=f"{noise_text.caption(budget)} {noise_text.cause(budget)}",
        ),
        TextTable(
            "Advice",
            [
                TextColumn("Signal", 1),
                TextColumn("Share of d's variance", 1),
                TextColumn("Now", 1),
                TextColumn("Advised", 2),
            ],
            channels,
            note=f"{noise_text.expected_improvement(advice)} “spadelab advise” writes this as a bench file.",
        ),
        TextTable(
            "Scatter to expect",
            [
                TextColumn("Setting", 4),
                *(TextColumn(name, 1, right=True) for name in (*lengths.names, "d lower by")),
            ],
            outlook,
            note=" ".join(noise_text.cautions(advice)),
        ),
    ]


def flags_in_words(scene: SceneResult) -> str:
    """Return a scene's flags as text."""
    return ", ".join(flag.replace("_", " ") for flag in scene.flags)


def measured_table(
    scenes: Sequence[SceneResult], started_s: float, lengths: LengthUnit = IN_WAISTS, brief: bool = False
) -> TextTable:
    """Return a table of scenes that were measured as they were found, with times from `started_s`.

    `brief` leaves out the mean of the bins and the time.
    """

    def reported(scene: SceneResult, n: int) -> str:
        if not scene.determined[n]:
            return "not determined"
        places = 5 if lengths.factors[n] == 1 else 3
        best, low, high = (
            fixed(lengths.factors[n] * x[n], places) for x in (scene.best, scene.low, scene.high)
        )
        return f"{best}\n{low} to {high}"

    def sources(scene: SceneResult) -> str:
        words = "" if scene.sources is None else scene.sources.words.replace(" w0", " w₀")
        flags = ", ".join(flag.replace("_", " ") for flag in notable_faults(scene))
        unsigned = Flag.SIGN_UNKNOWN in scene.flags and not is_single_source(scene)
        remarks = ["The sign of d is unknown."] * unsigned + [f"▲ Flagged: {flags}."] * bool(flags)
        return " ".join([words, *remarks]).strip()

    columns = [TextColumn("\nScene", 0.55, right=True), TextColumn("\nLabel", 1.2)]
    columns += [TextColumn(f"{name}\n95% interval", 1.6, right=True) for name in lengths.names]
    columns += [TextColumn("\nOne source or two?", 2.3)]
    columns += [
        TextColumn(f"Mean of the\nbins' d ({lengths.unit})", 0.95, right=True),
        TextColumn("Time into\nthe run", 0.85),
    ]
    rows = [
        (
            str(scene.data.index),
            scene.data.label or "",
            *(reported(scene, n) for n in range(len(PARAMETERS))),
            sources(scene),
            "–" if is_single_source(scene) else fixed(lengths.factor * scene.mean[0], 5),
            duration(scene.data.time_s - started_s),
        )
        for scene in scenes
    ]
    kept = slice(-2 if brief else None)
    note = "These scenes have no reference position. Each value is the best estimate."
    return TextTable("Measured scenes", columns[kept], [row[kept] for row in rows], "measured scenes", note)


def trace_in_words(trace: Trace, overview: Overview) -> str:
    """Return sentences on a trace's length, gaps, flags and damaged pieces."""
    lost_s = sum(gap.seconds for gap in overview.gaps)
    gaps = f", with {counted(len(overview.gaps), 'gap')} of {lost_s:.3g} s in all" if overview.gaps else ""
    flags = (
        f"{flag.replace('_', ' ').capitalize()} in {count / overview.bins:.1%} of bins: {flag.explanation}"
        for flag, count in overview.flag_counts.items()
    )
    return " ".join([f"{trace.extent}{gaps}.", *flags, *mean_flags_in_words(overview), *overview.damaged])


def mean_flags_in_words(overview: Overview) -> list[str]:
    """Return a sentence for each flag of a trace's time average."""
    return [f"Time average: {flag.explanation}" for flag in (overview.mean.flags if overview.mean else ())]


def trace_table(trace: Trace, overview: Overview) -> TextTable:
    """Return a table of a trace's time average, scatter, best averaging time and spectral lines."""
    averages = ["–"] * len(PARAMETERS)
    if (mean := overview.mean) is not None:
        averages = list(map("\n".join, zip(best_cells(mean), interval_cells(mean), strict=True)))
    rows = [
        (
            name,
            average,
            fixed(series.mean, 5),
            scientific(series.sigma),
            "too few bins" if series.stability is None else averaging_advice(series.stability, 1, unit),
            "–" if series.stability is None else named_lines(series.stability, 1, unit) or "none",
        )
        for name, unit, average, series in zip(
            IN_WAISTS.names, ("w₀", "w₀", ""), averages, overview.series.values(), strict=True
        )
    ]
    columns = [
        TextColumn("", 0.6),
        TextColumn("Time average\n95% interval", 1.7, right=True),
        TextColumn("Mean of\nthe bins", 0.8, right=True),
        TextColumn("\nScatter", 0.8, right=True),
        TextColumn("\nAveraging", 2.8),
        TextColumn("\nLines", 3.8),
    ]
    return TextTable(trace.title, columns, rows, note=trace_in_words(trace, overview))
