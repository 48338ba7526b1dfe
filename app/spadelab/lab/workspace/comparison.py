"""Tables that compare runs: their results, their checks, and the settings in which they differ."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from spadelab.analysis.presentation.provenance import value_in_words
from spadelab.analysis.presentation.text_table import LengthUnit, TextColumn, TextTable
from spadelab.analysis.results.conditions import differing, in_words
from spadelab.formatting import duration, scientific
from spadelab.lab.workspace.folders import RunEntry
from spadelab.lab.workspace.summary_cache import ConditionSummary, RunSummary
from spadelab.records.folder import Manifest
from spadelab.records.sweeps import keys_of, numbered_steps

_FIGURES = {
    "bias": "Bias of {}, mean of the bins",
    "best_bias": "Bias of {}, best estimate",
    "scatter": "Scatter of {}, one bin",
    "half_width": "95% interval of {}, ± median",
}
_VERDICTS = {True: "passed", False: "▲ FAILED", None: "no evidence"}


def comparison_tables(
    entries: Sequence[RunEntry],
    summaries: Sequence[RunSummary],
    manifests: Sequence[Manifest],
    length_unit: Callable[[float], LengthUnit],
) -> list[TextTable]:
    """Return the tables of results, checks, run details and differing settings, with a column per run.

    The three sequences have one item per run. `length_unit` returns the unit for a run's waist in µm.
    """
    units = [length_unit(each.waist_um) for each in summaries]
    facts = [
        ("Started", *(each.created for each in entries)),
        ("Plan", *(each.plan for each in entries)),
        ("Bench", *(each.bench_in_words for each in entries)),
        ("State", *(each.state for each in entries)),
        ("Scenes", *(each.contents for each in entries)),
        ("Flagged scenes", *(str(each.flagged) for each in summaries)),
        ("Bench time", *(duration(each.bench_seconds) for each in summaries)),
        ("Drift", *("tracked" if each.tracked else "not tracked" for each in summaries)),
        ("Notes", *("\n".join(each.notes) for each in entries)),
    ]
    checks = [(title, *(_check(each, title) for each in summaries)) for title in summaries[0].checks]
    settings = [dict(_settings(each)) for each in manifests]
    rows = (
        (key, *(each.get(key, "–") for each in settings))
        for key in dict.fromkeys(k for each in settings for k in each)
    )
    different = [row for row in rows if len(set(row[1:])) > 1]
    # A long name may then break after a hyphen, and not within its date.
    columns = [
        TextColumn("", 1.3),
        *(TextColumn(each.path.name.replace("-", "-\u200b"), 1) for each in entries),
    ]
    return [
        *_results(summaries, units, columns),
        TextTable("Checks", columns, checks),
        TextTable("Runs", columns, facts),
        TextTable(
            "Settings that differ", columns, different, note="" if different else "No settings differ."
        ),
    ]


def by_label(summaries: Sequence[RunSummary]) -> list[dict[str, ConditionSummary]]:
    """Return each run's results by the words for those conditions that differ, within or between the runs."""
    keys = differing(each.conditions for summary in summaries for each in summary.by_condition)
    return [
        {in_words({key: each.conditions.get(key) for key in keys}): each for each in summary.by_condition}
        for summary in summaries
    ]


def _results(
    summaries: Sequence[RunSummary], units: Sequence[LengthUnit], columns: Sequence[TextColumn]
) -> list[TextTable]:
    """Return a table for each set of conditions, or one that names them if no run has several."""

    def figures(results: Sequence[ConditionSummary | None]) -> list[tuple[str, ...]]:
        return [
            (
                label.format(name),
                *(
                    "–" if each is None else scientific(getattr(each, field)[n] * own.factors[n])
                    for each, own in zip(results, units, strict=True)
                ),
            )
            for n, name in enumerate(units[0].names)
            for field, label in _FIGURES.items()
        ]

    runs = by_label(summaries)
    labels = dict.fromkeys(label for run in runs for label in run)
    if any(len(run) > 1 for run in runs):
        return [TextTable(f"Results at {x}", columns, figures([run.get(x) for run in runs])) for x in labels]
    conditions = [("Conditions", *(next(iter(run), "–") for run in runs))] * (len(labels) > 1)
    return [TextTable("Results", columns, conditions + figures([next(iter(x.values()), None) for x in runs]))]


def _check(summary: RunSummary, title: str) -> str:
    passed = summary.checks.get(title)
    return _VERDICTS[passed] + (f", {summary.check_sizes[title]}" if passed is False else "").removesuffix(
        ", –"
    )


def _settings(manifest: Manifest) -> Iterator[tuple[str, str]]:
    yield "seed", "–" if manifest.seed is None else str(manifest.seed)
    yield from _flat("acquisition", manifest.plan.get("acquisition", {}))
    # Steps are numbered within their kind, so that one extra step does not make all later ones differ.
    seen: Counter[str] = Counter()
    for _, step in numbered_steps(manifest.plan.get("steps", ())):
        seen[kind := str(step.get("kind"))] += 1
        name = f"step {kind}" + (f" no. {seen[kind]}" if seen[kind] > 1 else "")
        yield name, "in the plan"
        yield from _flat(name, keys_of(step))
    yield from _flat(
        "bench", {k: x for k, x in manifest.bench.items() if manifest.simulated or k != "simulation"}
    )


def _flat(prefix: str, settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flat(f"{prefix} › {key}", value)
        elif value is not None:
            yield f"{prefix} › {key}", value_in_words(value)
