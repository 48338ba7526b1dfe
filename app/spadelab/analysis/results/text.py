"""A run and its results as plain text, for a terminal and a notebook alike."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np

from spadelab.analysis.checks.check import Check
from spadelab.analysis.results.budgets import budgets_by_condition
from spadelab.analysis.results.conditions import condition_labels, value_text
from spadelab.analysis.results.groups import Group, group_scenes
from spadelab.analysis.results.repeats import INCONSISTENT, INCONSISTENT_EXPLANATION, repeat_means
from spadelab.analysis.results.rows import ReportedScene
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.analysis.scene.uncertainty_budget import quoted
from spadelab.formatting import counted

MOST_SCENES_LISTED = 40
_MOST_BUDGETS = 4
_VALUE_WIDTH = 21
_WIDTH = 100
_HEAD_WIDTH = 24


def bias_lines(placed: Sequence[SceneResult], modes: Sequence[str], identical: bool) -> Iterator[str]:
    """Yield a table of the bias and scatter under each set of conditions, for the scenes that a scan set up.

    As in the paper, bias is the mean of |estimate − reference|, scatter is one bin's standard deviation, and
    flagged scenes count.
    """
    yield ("Emulated identical sources, modes " if identical else "Modes ") + ", ".join(modes)
    heads = [f"{what} {name}" for what in ("bias", "scatter") for name in PARAMETERS]
    groups = group_scenes(placed)
    head, *starts = _condition_cells(groups)
    yield f"{head} {'scenes':>6} {'flagged':>7}" + "".join(f"{head:>10}" for head in heads)
    for start, group in zip(starts, groups, strict=True):
        yield f"{start} {len(group.scenes):>6} {group.flagged:>7}{_figures([*group.bias, *group.sigma])}"
    if wrong := sum(group.wrong_sign for group in groups):
        yield f"d has the wrong sign in {wrong} of {len(placed)} scenes."


def _condition_cells(groups: Sequence[Group]) -> list[str]:
    """Return the heading and then each group's cells, for the conditions that tell the groups apart."""
    rows = [
        list(groups[0].differences),
        *(list(map(value_text, each.differences.values())) for each in groups),
    ]
    widths = [max(5, *map(len, column)) for column in zip(*rows, strict=True)]
    return [" ".join(map(str.rjust, row, widths)) for row in rows]


def _figures(values: Iterable[float], style: str = ".1e") -> str:
    return "".join(f"{format(x, style) if math.isfinite(x) else '-':>10}" for x in values)


def efficiency_lines(placed: Sequence[SceneResult]) -> Iterator[str]:
    """Yield a table of the bound and of the scatter over it, after an empty line, if there is a bound."""
    groups = group_scenes(placed)
    if not any(np.isfinite(group.bound).any() for group in groups):
        return
    head, *starts = _condition_cells(groups)
    yield from ("", "Cramer-Rao bound for the noise that other readings show, and the scatter over it")
    yield head + "".join(f"{f'{what} {name}':>10}" for what in ("bound", "ratio") for name in PARAMETERS)
    for start, group in zip(starts, groups, strict=True):
        unknown = np.isin(PARAMETERS, group.scenes[0].model.unknown_names)
        bound = np.where(unknown, group.bound, np.nan)
        yield start + _figures(bound) + _figures(group.sigma / bound, ".2f")


def mean_lines(scenes: Sequence[SceneResult]) -> Iterator[str]:
    """Yield the mean of each repeated scene, after an empty line, if there is any."""
    if not (means := repeat_means(scenes, least=2)):
        return
    yield from (
        "",
        "Means of repeats, each with the half-width of a 95% interval that counts what they share",
    )
    for names, alike in groupby(means[:MOST_SCENES_LISTED], lambda mean: mean.names):
        yield "repeats" + "".join(f"{name:>{_VALUE_WIDTH}}" for name in names) + "  scene"
        for mean in alike:
            each = zip(mean.best, mean.low, mean.high, mean.determined, strict=True)
            values = "".join(f" {quoted(*parameter):>{_VALUE_WIDTH - 1}}" for parameter in each)
            notes = [*mean.flags, *[f"{mean.left_out} left out"] * bool(mean.left_out)]
            scene = mean.label + f" [{', '.join(notes)}]" * bool(notes)
            yield f"{len(mean.scenes):>7}{values}  {scene}"
    if more := len(means[MOST_SCENES_LISTED:]):
        yield f"Not listed: {counted(more, 'more mean')}. analyze --means FILE writes them all."
    if left_out := sum(mean.left_out for mean in means):
        yield f"Left out, as flagged, without an interval or given twice: {counted(left_out, 'scene')}."
    if any(INCONSISTENT in mean.flags for mean in means):
        yield from _wrapped(f"{INCONSISTENT}: ", INCONSISTENT_EXPLANATION, 2)


def best_lines(placed: Sequence[SceneResult]) -> Iterator[str]:
    """Yield a comparison of the best estimates with the references, for a scan's unflagged scenes."""
    clean = [scene for scene in placed if not scene.faults]
    yield f"Best estimates, from all that is known of noise, curves and drift: {len(clean)} of " + (
        f"{counted(len(placed), 'scene')} unflagged"
    )
    groups = group_scenes(placed)
    for group in groups:
        if sound := tuple(scene for scene in group.scenes if not scene.faults):
            own, head = Group(group.p, sound), group.label * (len(groups) > 1)
            yield from [head] * (len(head) > _HEAD_WIDTH)
            head *= len(head) <= _HEAD_WIDTH
            yield f"{head:{_HEAD_WIDTH}}" + "".join(f"{name:>10}" for name in PARAMETERS)
            yield f"{'mean |best - reference|':{_HEAD_WIDTH}}{_figures(own.best_bias)}"
            yield f"{'median 95% half-width':{_HEAD_WIDTH}}{_figures(own.half_width)}"
    for flag, count in Counter(flag for scene in placed for flag in scene.flags).most_common():
        yield from _wrapped(f"{flag}, {counted(count, 'scene')}: ", flag.explanation, 2)
    for problem, index in {each.problem: each.data.index for each in placed if each.problem}.items():
        yield from _wrapped(f"Scene {index}: ", problem, 2)


def uncertainty_lines(scenes: Sequence[SceneResult]) -> Iterator[str]:
    """Yield the uncertainty budgets that stand for these scenes, each after an empty line."""
    budgets = list(budgets_by_condition(scenes).items())
    for subject, budget in budgets[-_MOST_BUDGETS:]:
        yield from ("", *budget.text_lines(subject))
    if len(budgets) > _MOST_BUDGETS:
        yield f"These are the last {_MOST_BUDGETS} budgets. JSON, CSV and the table have every scene's."


def check_lines(checks: Sequence[Check]) -> Iterator[str]:
    """Yield the verdict and the message of each check."""
    yield "The bench's checks of itself"
    for check in checks:
        head = f"{check.title:13}{check.verdict:13}"
        yield from _wrapped(head, check.message, len(head))


def _wrapped(head: str, text: str, indent: int) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent=head, subsequent_indent=" " * indent)


def measured_lines(scenes: Sequence[SceneResult]) -> Iterator[str]:
    """Yield a table of the latest unknown scenes, which have no reference position."""
    shown = scenes[-MOST_SCENES_LISTED:]
    yield "Measured scenes, each value with the half-width of its 95% interval"
    noted: set[str] = set()
    conditions = iter(condition_labels(scenes)[-MOST_SCENES_LISTED:])
    for names, alike in groupby(map(ReportedScene.of, shown), lambda scene: scene.names):
        yield f"{'scene':>5}" + "".join(f"{name:>{_VALUE_WIDTH}}" for name in names) + "  sources  label"
        for scene in alike:
            noted.update(scene.notable_flags)
            values = "".join(f" {scene.quote(name):>{_VALUE_WIDTH - 1}}" for name in names)
            flags = f" [{', '.join(scene.notable_flags)}]" if scene.notable_flags else ""
            sources = (scene.one_or_two and scene.one_or_two["sources"]) or "-"
            at = f" ({words})" if (words := next(conditions)) else ""
            yield f"{scene.index:>5}{values}{sources:>9}  {scene.label}{at}{flags}".rstrip()
    if earlier := len(scenes) - len(shown):
        yield f"Not listed: {counted(earlier, 'earlier scene')}. JSON, CSV and the table have them all."
    last_of_each = {scene.data.label: scene for scene in shown}
    for last in last_of_each.values():
        if last.sources is not None:
            yield f"Scene {last.data.index}: {last.sources.words}"
    for flag in dict.fromkeys(flag for scene in shown for flag in scene.flags if flag in noted):
        yield f"{flag}: {flag.explanation}"
