"""A run and its results as plain text, for a terminal and a notebook alike."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from spadelab.analysis.checks.check import Check
from spadelab.analysis.results.groups import Group, group_scenes
from spadelab.analysis.results.rows import ReportedScene
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.analysis.scene.uncertainty_budget import budgets_to_show
from spadelab.formatting import counted

MOST_SCENES_LISTED = 40
_MOST_BUDGETS = 4
_VALUE_WIDTH = 21
_WIDTH = 100


def bias_lines(placed: Sequence[SceneResult], modes: Sequence[str], identical: bool) -> Iterator[str]:
    """Yield a table of the bias and scatter at each p, for the scenes that a scan set up.

    As in the paper, bias is the mean of |estimate − reference|, scatter is one bin's standard deviation, and
    flagged scenes count.
    """
    yield ("Emulated identical sources, modes " if identical else "Modes ") + ", ".join(modes)
    heads = [f"{what} {name}" for what in ("bias", "scatter") for name in PARAMETERS]
    yield f"{'p':>5} {'scenes':>6} {'flagged':>7}" + "".join(f"{head:>10}" for head in heads)
    groups, overall = group_scenes(placed), Group(None, tuple(placed))
    for group in groups + [overall] * (len(groups) > 1):
        figures = "".join(f"{'-' if math.isnan(x) else f'{x:.1e}':>10}" for x in (*group.bias, *group.sigma))
        label = "all" if group.p is None else f"{group.p:g}"
        yield f"{label:>5} {len(group.scenes):>6} {group.flagged:>7}{figures}"
    if wrong := overall.wrong_sign:
        yield f"d has the wrong sign in {wrong} of {len(overall.scenes)} scenes."


def best_lines(placed: Sequence[SceneResult]) -> Iterator[str]:
    """Yield a comparison of the best estimates with the references, for a scan's unflagged scenes."""
    clean = [scene for scene in placed if not scene.faults]
    yield f"Best estimates, from all that is known of noise, curves and drift: {len(clean)} of " + (
        f"{counted(len(placed), 'scene')} unflagged"
    )
    if clean:
        figures = {
            "mean |best - reference|": np.mean(
                [abs(each.best - each.data.reference) for each in clean], axis=0
            ),
            "median 95% half-width": np.median([each.high - each.low for each in clean], axis=0) / 2,
        }
        yield " " * 24 + "".join(f"{name:>10}" for name in PARAMETERS)
        for label, triple in figures.items():
            yield f"{label:24}" + "".join(f"{x:10.1e}" for x in triple)
    for flag, count in Counter(flag for scene in placed for flag in scene.flags).most_common():
        yield from _wrapped(f"{flag}, {counted(count, 'scene')}: ", flag.explanation, 2)
    for problem, index in {each.problem: each.data.index for each in placed if each.problem}.items():
        yield from _wrapped(f"Scene {index}: ", problem, 2)


def uncertainty_lines(scenes: Sequence[SceneResult]) -> Iterator[str]:
    """Yield the uncertainty budgets that stand for these scenes, each after an empty line."""
    budgets = list(budgets_to_show(scenes).items())
    for subject, budget in budgets[-_MOST_BUDGETS:]:
        yield from ("", *budget.text_lines(subject))
    if len(budgets) > _MOST_BUDGETS:
        yield f"These are the last {_MOST_BUDGETS} labels. JSON, CSV and the table have every scene's budget."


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
    for names, alike in groupby(map(ReportedScene.of, shown), lambda scene: scene.names):
        yield f"{'scene':>5}" + "".join(f"{name:>{_VALUE_WIDTH}}" for name in names) + "  sources  label"
        for scene in alike:
            noted.update(scene.notable_flags)
            values = "".join(f" {scene.quote(name):>{_VALUE_WIDTH - 1}}" for name in names)
            flags = f" [{', '.join(scene.notable_flags)}]" if scene.notable_flags else ""
            sources = (scene.one_or_two and scene.one_or_two["sources"]) or "-"
            yield f"{scene.index:>5}{values}{sources:>9}  {scene.label}{flags}".rstrip()
    if earlier := len(scenes) - len(shown):
        yield f"Not listed: {counted(earlier, 'earlier scene')}. JSON, CSV and the table have them all."
    last_of_each = {scene.data.label: scene for scene in shown}
    for last in last_of_each.values():
        if last.sources is not None:
            yield f"Scene {last.data.index}: {last.sources.words}"
    for flag in dict.fromkeys(flag for scene in shown for flag in scene.flags if flag in noted):
        yield f"{flag}: {flag.explanation}"
