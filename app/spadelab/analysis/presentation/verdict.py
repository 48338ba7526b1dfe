"""What a run shows and how far to trust it, in words. Every statement is computed from the data."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from spadelab.analysis.presentation.events import Event, notable_events
from spadelab.analysis.results.groups import Group
from spadelab.analysis.results.rows import ReportedScene
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.analysis.study import Study, estimated, is_single_source, pairs
from spadelab.arrays import Floats
from spadelab.formatting import counted, duration, fixed, listed, rounded, scientific
from spadelab.inference.fit.flags import Flag

NEAR_BOUND = 1.5
"""The chosen factor within which a scatter counts as at its Cramér-Rao bound."""
MANY = 0.2
"""The chosen share of the scenes above which their problem counts as a problem of the whole run."""
LEAST_COVERAGE = 0.85
"""The chosen coverage below which the 95% intervals draw a caution."""
WORST_BIAS = np.array([0.03, 0.03, 0.05])
"""The limits on the bias of (d, c, p): three times the paper's order of magnitude, and five times in p."""
DIVERGING_BELOW = 0.1
"""The separation in w0 below which the paper's estimates for identical sources diverge."""
CHECKS = "Checks"


class Concern(IntEnum):
    """How serious a statement is."""

    FACT = 0
    CAUTION = 1
    PROBLEM = 2


@dataclass(frozen=True)
class Statement:
    """One paragraph of a verdict."""

    topic: str
    level: Concern
    text: str
    concern: str = ""
    """A few words for the headline, unless this is a plain fact."""


@dataclass(frozen=True)
class Verdict:
    """The main result of a run, and the statements that qualify it."""

    headline: str
    statements: tuple[Statement, ...]

    @property
    def warning(self) -> str:
        """A sentence that lists the concerns. Empty if there are none."""
        concerns = [each.concern for each in self.statements if each.concern]
        return f"Take care: {'; '.join(concerns)}." if concerns else ""

    @property
    def level(self) -> Concern:
        """The level of the most serious statement."""
        return max((each.level for each in self.statements), default=Concern.FACT)


def judge(study: Study) -> Verdict:
    """Return the verdict on a run."""
    statements = [*_record(study, notable_events(study.run.folder.journal)), *_checks(study)]
    if study.placed:
        statements += [_bias(study), _scatter(study.placed), _flags(study.main.scenes), _intervals(study)]
        statements += _second_demultiplexer(study)
    elif study.estimated:
        statements += [_scatter(paired)] if (paired := pairs(study.estimated)) else []
        statements.append(_flags(study.main.scenes))
    statements += _sign(study.main.scenes)
    return Verdict(headline(study), tuple(statements))


def headline(study: Study) -> str:
    """Return the run's main results in up to three sentences: its scans, measured scenes and traces."""
    parts = []
    if study.placed:
        overall = Group(None, study.main.placed)
        bias, sigma = (scientific(figure[0]) for figure in (overall.bias, overall.sigma))
        parts.append(
            f"Over {counted(len(study.placed), 'scene')}, the separation has a bias of {bias} w₀ "
            f"and a sensitivity of {sigma} w₀."
        )
    if measured := estimated(study.main.labelled):
        parts.append(_last_measured(measured))
    if study.traces:
        length = duration(sum(trace.seconds for trace in study.traces))
        parts.append(
            f"{counted(len(study.traces), 'trace')}, of {length}{' in all' * (len(study.traces) > 1)}."
        )
    return " ".join(parts) or "No result: no scene has an estimate."


def _last_measured(scenes: Sequence[SceneResult]) -> str:
    last = scenes[-1]
    subject = f"The last of {len(scenes):,} measured scenes" if len(scenes) > 1 else "The measured scene"
    if is_single_source(last):
        return f"{subject} shows no second source."
    if not last.determined[0]:
        return f"{subject} leaves d undetermined."
    best, low, high = (fixed(each[0]) for each in (last.best, last.low, last.high))
    unsigned = " with an unknown sign" * (Flag.SIGN_UNKNOWN in last.flags)
    flagged = ", but is flagged" * bool(last.faults)
    return f"{subject} has d = {best} w₀ ({low} to {high} at 95%){unsigned}{flagged}."


def _checks(study: Study) -> Iterator[Statement]:
    if failed := [check for check in study.run.checks if check.passed is False]:
        names = listed([check.title.lower() for check in failed])
        concern = f"the bench fails its check{'s' * (len(failed) > 1)} of {names}"
        yield Statement(CHECKS, Concern.CAUTION, " ".join(check.message for check in failed), concern)


def _record(study: Study, events: Sequence[Event]) -> Iterator[Statement]:
    run = study.run
    if not run.complete:
        text = f"It has {len(run.scenes)} of {counted(run.manifest.scene_count, 'planned scene')}"
        text += ". " if run.calibrations else ", and no calibration. "
        yield Statement("Incomplete", Concern.PROBLEM, text + _ending(events), "the run is incomplete")
    if run.damaged:
        text = "Stored files are missing or had to be left out. The provenance names each."
        yield Statement("Damaged", Concern.PROBLEM, text, "the record is damaged")
    if not study.enough_modes:
        text = f"The bench records {counted(len(run.modes), 'mode')}, and d, c and p need three."
        yield Statement("Modes", Concern.PROBLEM, text, "there are too few modes")
    if lost := len(study.main.scenes) - len(study.estimated):
        text = f"{counted(lost, 'recorded scene')} gave no estimate. The list of flagged scenes says why."
        yield Statement("Unusable", Concern.PROBLEM, text, f"no estimate for {counted(lost, 'scene')}")
    kinds = Counter(event.kind for event in events)
    nouns = {"fault": "fault", "gap": "data gap", "warning": "warning", "resumed": "resume"}
    if happened := [counted(kinds[kind], noun) for kind, noun in nouns.items() if kinds[kind]]:
        yield Statement("Journal", Concern.CAUTION, f"{', '.join(happened)}. The provenance lists them.")


def _ending(events: Sequence[Event]) -> str:
    state = next((event.kind for event in reversed(events) if event.is_state), None)
    if state == "finished":
        return "The journal says that it finished: files are lost or damaged, or came after it was opened."
    if state in ("aborted", "interrupted", "failed"):
        return f"It ended as “{state}”. To go on, use spadelab resume."
    return "It is still being recorded, or was cut off. This report shows it as it stood."


def _triple(values: Floats) -> str:
    d, c, p = map(scientific, values.tolist())
    return f"{d} w₀ in d, {c} w₀ in c and {p} in p"


def _bias(study: Study) -> Statement:
    overall = Group(None, study.main.placed)
    text = f"{_triple(overall.bias)}, for the mean of the bins against the references"
    text += ", which share its zeros and its scale."
    if np.isfinite(overall.bias[0]):
        microns, ratio = overall.bias[0] * study.run.bench.waist_um, overall.bias[0] / overall.sigma[0]
        text += f" In d that is {rounded(microns)} µm, or {rounded(ratio)} times the scatter."
    if study.run.simulated:
        text += f" Against the simulator's truth it is {scientific(overall.true_bias[0])} w₀."
    if np.isfinite(overall.best_bias).all():
        text += f" The best estimates are off the references by {_triple(overall.best_bias)}."
    if large := [name for name, over in zip(PARAMETERS, overall.bias > WORST_BIAS, strict=True) if over]:
        return Statement("Bias", Concern.PROBLEM, text, f"the bias in {', '.join(large)} is large")
    return Statement("Bias", Concern.FACT, text)


def _scatter(scenes: Sequence[SceneResult]) -> Statement:
    ratios = np.array([scene.sigma / scene.crb for scene in scenes])
    far = int(((ratios > NEAR_BOUND) | ~(ratios > 1 / NEAR_BOUND)).any(axis=1).sum())
    text = (
        f"{_triple(Group(None, tuple(scenes)).sigma)}, for one time bin. In d the median scene scatters "
        f"{np.median(ratios[:, 0]):.2f} times as much as its Cramér–Rao bound. Scenes off their bound "
        f"by more than a factor of {NEAR_BOUND:g}: {far} of {len(ratios)}."
    )
    if far > MANY * len(ratios):
        return Statement("Sensitivity", Concern.CAUTION, text, "the scatter is far from the bound")
    return Statement("Sensitivity", Concern.FACT, text)


def notable_faults(scene: SceneResult) -> list[str]:
    """Return a scene's faults, without those that only say that a single source has no d, c and p."""
    notable = ReportedScene.of(scene).notable_flags if scene.faults else []
    return [flag for flag in notable if flag in scene.faults]


def _sign(scenes: Sequence[SceneResult]) -> Iterator[Statement]:
    if count := sum(Flag.SIGN_UNKNOWN in scene.flags for scene in pairs(scenes)):
        text = f"Unknown in {count} of {counted(len(scenes), 'scene')}: the sources are so alike that "
        text += "(−d, c, 1 − p) fits as well. |d| and c are not affected. p goes with the sign that is given."
        yield Statement("Sign of d", Concern.FACT, text)


def _flags(scenes: Sequence[SceneResult]) -> Statement:
    if not (flagged := [faults for scene in scenes if (faults := notable_faults(scene))]):
        unsigned = any(scene.flags != scene.faults for scene in scenes)
        return Statement("Flags", Concern.FACT, f"No scene is flagged{' as doubtful' * unsigned}.")
    kinds = Counter(flag.replace("_", " ") for flags in flagged for flag in flags)
    share = f"{len(flagged)} of {counted(len(scenes), 'scene')}"
    text = f"On {share} ({', '.join(f'{kind}: {count}' for kind, count in kinds.most_common())}). "
    placed = [scene for scene in scenes if scene.data.label is None]
    text += "The means include those that have an estimate, as in the paper." * bool(placed)
    if clean := [scene for scene in placed if not scene.faults]:
        rest = Group(None, tuple(clean))
        text += (
            f" Without them, d has a bias of {scientific(rest.bias[0])} w₀ "
            f"and a sensitivity of {scientific(rest.sigma[0])} w₀."
        )
    level = Concern.PROBLEM if len(flagged) > MANY * len(scenes) else Concern.CAUTION
    return Statement("Flags", level, text.strip(), f"{share} {'is' if len(flagged) == 1 else 'are'} flagged")


def coverage(scenes: Sequence[SceneResult], truth: bool) -> Floats:
    """Return for d, c and p the share of the intervals that cover the `truth`, or else the reference."""
    targets = np.array([scene.data.true if truth else scene.data.reference for scene in scenes])
    low, high = np.array([(scene.low, scene.high) for scene in scenes]).swapaxes(0, 1)
    return np.asarray(((low <= targets) & (targets <= high)).mean(axis=0))


def _intervals(study: Study) -> Statement:
    scenes = [scene for scene in study.placed if np.isfinite(scene.low).all()]
    unflagged = [scene for scene in scenes if not scene.faults]
    which, scenes = "unflagged scenes" if 0 < len(unflagged) < len(scenes) else "scenes", unflagged or scenes
    if not scenes:
        return Statement("Intervals", Concern.CAUTION, "None could be computed.", "there are no intervals")
    simulated = study.run.simulated
    covered = coverage(scenes, truth=simulated)
    target = "the simulator's truth" if simulated else "the reference, which shares their zeros and scale,"
    text = (
        f"The 95% intervals cover {target} in {covered[0]:.0%} of the {which} for d, {covered[1]:.0%} for c "
    )
    text += f"and {covered[2]:.0%} for p."
    undetermined = sum(not all(scene.determined) for scene in study.placed)
    if undetermined:
        text += f" In {counted(undetermined, 'scene')} at least one of the three is not determined."
    # A short run misses one interval by chance too often for that to be a concern.
    if covered.min() < LEAST_COVERAGE - 1 / len(scenes):
        missed = "truth" if simulated else "reference"
        return Statement("Intervals", Concern.CAUTION, text, f"the intervals often miss the {missed}")
    if undetermined > MANY * len(study.placed):
        return Statement("Intervals", Concern.CAUTION, text, "many scenes are not determined")
    return Statement("Intervals", Concern.FACT, text)


def _second_demultiplexer(study: Study) -> Iterator[Statement]:
    if len(study.measured) == 2:
        two, one = (Group(None, analysis.placed) for analysis in study.measured)
        text = (
            f"With the first one alone, the bias in d is {rounded(one.bias[0] / two.bias[0])} times as large "
            f"and the scatter {rounded(one.sigma[0] / two.sigma[0])} times. d then has the wrong sign in "
            f"{counted(one.wrong_sign, 'scene')}, against {two.wrong_sign} with both."
        )
        yield Statement("Demultiplexers", Concern.FACT, text)


def split_by_separation(scenes: Sequence[SceneResult]) -> tuple[Group, Group]:
    """Return the scenes whose set separation is below `DIVERGING_BELOW`, and the others."""
    close = tuple(scene for scene in scenes if abs(scene.data.nominal[0]) < DIVERGING_BELOW)
    return Group(None, close), Group(None, tuple(scene for scene in scenes if scene not in close))


def judge_identical(study: Study) -> Iterator[Statement]:
    """Yield a statement on the emulated identical sources below `DIVERGING_BELOW`, and one on the rest."""
    groups = split_by_separation(estimated(study.identical[0].scenes))
    for sign, group in zip("<≥", groups, strict=True):
        if group.scenes:
            undetermined = sum(not all(scene.determined) for scene in group.scenes)
            text = (
                f"Bias: {_triple(group.bias)}. Sensitivity: {_triple(group.sigma)}. "
                f"Not determined, in part or at all: {undetermined} of {counted(len(group.scenes), 'scene')}."
            )
            level = Concern.CAUTION if undetermined > MANY * len(group.scenes) else Concern.FACT
            yield Statement(f"d {sign} {DIVERGING_BELOW:g} w₀", level, text)
