"""What a run shows and how far to trust it, in words. Every statement is computed from the data."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import chdtri

from spadelab.analysis.presentation.condition_tables import named_span, span
from spadelab.analysis.presentation.events import Event, notable_events
from spadelab.analysis.presentation.result_tables import trace_in_words
from spadelab.analysis.presentation.scene_points import ScenePoints
from spadelab.analysis.presentation.text_table import IN_WAISTS, typeset
from spadelab.analysis.presentation.trace_results import result_in_words
from spadelab.analysis.presentation.uncertainty_tables import value_and_interval
from spadelab.analysis.results.conditions import condition_labels
from spadelab.analysis.results.groups import Group, group_scenes
from spadelab.analysis.results.rows import ReportedScene
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.analysis.study import Study, by_model, estimated, fitted_names, is_single_source, pairs
from spadelab.analysis.traces.text import flag_warning, response_in_words
from spadelab.arrays import Floats
from spadelab.formatting import counted, duration, listed, rounded, scientific
from spadelab.inference.fit.estimator import MISFIT_CHANCE
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.scene_models import PAIR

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
CHECKS, SCATTER = "Checks", "Scatter"
# A chosen limit on the traces that a verdict waits to have estimated, which takes about a second for each.
_MOST_TRACES_ESTIMATED = 8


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
        concerns = dict.fromkeys(each.concern for each in self.statements if each.concern)
        return f"Take care: {'; '.join(concerns)}." if concerns else ""

    @property
    def level(self) -> Concern:
        """The level of the most serious statement."""
        return max((each.level for each in self.statements), default=Concern.FACT)


def judge(study: Study) -> Verdict:
    """Return the verdict on a run."""
    statements = [*_record(study, notable_events(study.run.folder.journal)), *_checks(study)]
    if study.placed:
        statements += [_bias(study), *_scatter(study.placed), _flags(study.main.scenes), _intervals(study)]
        statements += _known(study.main.placed)
        statements += _second_demultiplexer(study)
    elif study.estimated:
        statements += [each for alike in by_model(study.estimated).values() for each in _scatter(alike)]
        statements.append(_flags(study.main.scenes))
    statements += [*_sign(study.main.scenes), *_traces(study)]
    return Verdict(headline(study), tuple(statements))


def headline(study: Study) -> str:
    """Return the run's main results in a few sentences: its scans, measured scenes and traces."""
    parts = []
    if study.placed:
        groups, n = group_scenes(study.main.placed), _leading(study.placed)
        bias, sigma = (_range(groups, figure, n, named=figure == "sigma") for figure in ("bias", "sigma"))
        under = f" under {len(groups)} sets of conditions" * (len(groups) > 1)
        subject = ("the separation", "the centroid", "the imbalance")[n]
        parts.append(
            f"Over {counted(len(study.placed), 'scene')}{under}, {subject} has a bias of {bias} "
            f"and a scatter of {sigma}."
        )
    if measured := estimated(study.main.labelled):
        parts.append(_last_measured(measured, study.main.scenes))
    if study.traces:
        length, many = duration(sum(trace.seconds for trace in study.traces)), len(study.traces) > 1
        parts.append(
            f"{counted(len(study.traces), 'trace')}, of {length}{' in all' * many}. "
            f"{'The last' if many else 'It'} {result_in_words(study.traces[-1].preview())}."
        )
    return " ".join(parts) or "No result: no scene has an estimate."


def _last_measured(scenes: Sequence[SceneResult], every: Sequence[SceneResult]) -> str:
    last = scenes[-1]
    subject = f"The last of {len(scenes):,} measured scenes" if len(scenes) > 1 else "The measured scene"
    subject += f", at {words}," if (words := condition_labels([*every, last])[-1]) else ""
    fit, flagged = last.shown, ", but is flagged" * bool(notable_faults(last))
    lone = is_single_source(last)
    if lone and fit.model.count > 1:
        return f"{subject} shows no second source."
    unknown = fit.model.unknown_names or (fit.model.fitted_names)
    if not unknown:
        return f"{subject} has every parameter fixed{flagged}."
    name = unknown[0]
    best, interval = value_and_interval(fit, name, least=4)
    if not fit.determined[fit.model.names.index(name)]:
        return f"{subject} {'shows no second source, and ' * lone}leaves {name} undetermined."
    if fit.model.count > PAIR.count and all(fit.determined):
        places = listed([value_and_interval(fit, each, least=4)[0] for each in fit.model.names[:3]])
        return f"{subject} is fitted as three sources, at {places} w₀{flagged}."
    unsigned = " with an unknown sign" * (Flag.SIGN_UNKNOWN in fit.flags and name == "d")
    given = f", given {fit.model.known.words}" * bool(fit.model.known)
    value = f"{name} = {best}{IN_WAISTS.suffix(name)} ({interval} at 95%){unsigned}{given}{flagged}"
    return f"{subject} {'shows no second source, and ' * lone}has {value}."


def _traces(study: Study) -> Iterator[Statement]:
    """Yield a statement on each trace that has problems or a drive. A long one may be judged by a sample."""
    waiting = [trace for trace in study.traces if not trace.is_summarised]
    unjudged = waiting[:-_MOST_TRACES_ESTIMATED]
    for trace in (each for each in study.traces if each not in unjudged):
        overview, topic = trace.preview(), f"Trace {trace.index}"
        lost = overview.mean is None and not overview.partial
        if lost or overview.has_problems:
            serious = lost or overview.flagged_bins > MANY * overview.bins
            concern = f"{topic.lower()} has no result" if lost else flag_warning(overview, topic.lower())
            level = Concern.PROBLEM if serious else Concern.CAUTION
            yield Statement(topic, level, trace_in_words(trace, overview), concern)
        if sentences := response_in_words(overview):
            yield Statement(topic, Concern.FACT, typeset(" ".join(sentences)))
    if unjudged:
        text = (
            f"{counted(len(unjudged), 'earlier trace')} not estimated yet may have flags. Open each to see."
        )
        yield Statement("Traces", Concern.CAUTION, text, "not every trace has been estimated")


def _known(placed: Sequence[SceneResult]) -> Iterator[Statement]:
    if counts := Counter(scene.model.known.words for scene in placed if scene.model.known):
        text = "; ".join(f"{words} in {counted(count, 'scene')}" for words, count in counts.items())
        yield Statement("Known", Concern.FACT, f"The fits of the scans assume {text}. Lengths are in w₀.")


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
        text = f"The bench records {counted(len(run.modes), 'mode')}, which is too few for its scenes. "
        text += "d, c and p need three. With fewer, give known parameters."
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


def _values(groups: Sequence[Group], figure: str, name: str) -> list[float]:
    """Return each group's `figure`, such as "bias", for one parameter. It is NaN where that is fixed."""
    return [
        float(getattr(group, figure)[group.names.index(name)])
        if name in fitted_names(group.scenes, unknown=figure == "sigma")
        else np.nan
        for group in groups
    ]


def _range(groups: Sequence[Group], figure: str, n: int, named: bool = False) -> str:
    """Return the range of a figure over the groups for the nth of d, c and p, and its ends' conditions."""
    values, unit = _values(groups, figure, PARAMETERS[n]), IN_WAISTS.suffix(PARAMETERS[n])
    if np.isnan(values).all():
        values = [float(getattr(group, figure)[n]) for group in groups]
    return named_span(groups, values, unit) if named else span(values) + unit


def _ranges(groups: Sequence[Group], figure: str, names: Sequence[str] = PARAMETERS) -> str:
    """Return the range of a figure over the groups, for each of these parameters."""
    return listed([f"{span(_values(groups, figure, x))}{IN_WAISTS.suffix(x)} in {x}" for x in names])


def _leading(placed: Sequence[SceneResult]) -> int:
    """Return the place among d, c and p of the first that these scenes measure."""
    return PARAMETERS.index((*fitted_names(placed, unknown=True), *fitted_names(placed), "d")[0])


def _bias(study: Study) -> Statement:
    groups, n = group_scenes(study.main.placed), _leading(study.placed)
    name, shown = PARAMETERS[n], fitted_names(study.placed) or PARAMETERS
    text = f"{_ranges(groups, 'bias', shown)}, for the mean of the bins against the references"
    text += ", which share its zeros and its scale."
    if np.isfinite(bias := np.array(_values(groups, "bias", "d"))).any():
        microns, ratios = bias * study.run.bench.waist_um, bias / [group.sigma[0] for group in groups]
        text += f" In d that is {span(microns.tolist(), rounded)} µm, "
        text += f"or {span(ratios.tolist(), rounded)} times the scatter."
    if study.run.simulated:
        text += f" Against the simulator's truth it is {_range(groups, 'true_bias', n)}"
        text += f" in {name}." if n else "."
    if any(np.isfinite(group.best_bias).all() for group in groups):
        text += f" The best estimates are off the references by {_ranges(groups, 'best_bias', shown)}."
    over = np.array([group.bias > WORST_BIAS for group in groups])
    if large := [name for name, each in zip(PARAMETERS, over.T, strict=True) if each.any()]:
        worst = [group.label for group, each in zip(groups, over, strict=True) if each.any()]
        text += f" It is large at: {'; '.join(worst)}." * (len(groups) > 1)
        return Statement("Bias", Concern.PROBLEM, text, f"the bias in {', '.join(large)} is large")
    return Statement("Bias", Concern.FACT, text)


def _scatter(scenes: Sequence[SceneResult]) -> Iterator[Statement]:
    """Yield a statement on scenes that are shown with one model, unless all its parameters are known."""
    if not (names := fitted_names(scenes, unknown=True)):
        return
    groups = group_scenes([scene.shown for scene in scenes], ignoring=("label",))
    text = f"{_ranges(groups, 'sigma', names)}, for one time bin"
    if counts := [x.data.counts * x.data.bin_s / x.data.seconds for x in scenes if x.data.counts]:
        text += f" of about {span(counts) if groups[1:] else scientific(float(np.median(counts)))} counts"
    text += f", under {len(groups)} sets of conditions." if groups[1:] else "."
    each = [_against_the_bound(group.scenes, names) for group in groups]
    if not (judged := sum(len(far) for _, far in each)):
        yield Statement(SCATTER, Concern.FACT, f"{text} No other reading gives the noise for a bound.")
        return
    text += (
        f" In {names[0]} the median scene scatters {span([ratio for ratio, _ in each], '{:.2f}'.format)} "
        "times as much as the Cramér–Rao bound for the noise of the dark reading and of the light itself. "
        f"In {sum(sum(far) for _, far in each)} of {counted(judged, 'scene')}, a scatter is off its bound by "
        f"more than a factor of {NEAR_BOUND:g}."
    )
    if off := [x.label for x, (_, far) in zip(groups, each, strict=True) if sum(far) > MANY * len(far)]:
        text += f" Many are at: {'; '.join(off)}." * (len(groups) > 1)
        yield Statement(SCATTER, Concern.CAUTION, text, "many scenes scatter far from their bound")
    else:
        yield Statement(SCATTER, Concern.FACT, text)


def _against_the_bound(scenes: Sequence[SceneResult], names: Sequence[str]) -> tuple[float, list[bool]]:
    """Return the median of scatter over bound in `names[0]`, and whether each scene is off its bound."""
    points = ScenePoints(scenes, names)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = points.sigma / points.bound
    # The scatter of a few bins can miss its bound by a large factor through chance alone.
    freedom = np.array([[np.fmax(each.data.seconds / each.data.bin_s - 1, 1)] for each in scenes])
    low, high = (np.sqrt(chdtri(freedom, x) / freedom) for x in (1 - MISFIT_CHANCE, MISFIT_CHANCE))
    # The uncertainty of a known value is in the bound, but does not scatter from bin to bin.
    may_be_below = np.array([[scene.model.priors[1].any()] for scene in scenes])
    off = (ratios > np.fmax(high, NEAR_BOUND)) | ((ratios < np.fmin(low, 1 / NEAR_BOUND)) & ~may_be_below)
    first = ratios[~np.isnan(ratios[:, 0]), 0]
    far = off.any(axis=1)[~np.isnan(ratios).all(axis=1)]
    return float(np.median(first)) if len(first) else np.nan, far.tolist()


def notable_faults(scene: SceneResult) -> list[str]:
    """Return a scene's faults, without those that only say that a single source has no d, c and p."""
    notable = ReportedScene.of(scene).notable_flags if scene.faults else []
    return list(dict.fromkeys([*(flag for flag in notable if flag in scene.faults), *scene.shown.faults]))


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
        rest, n = group_scenes(clean), _leading(placed)
        name = PARAMETERS[n]
        text += (
            f" Without them, {name} has a bias of {_range(rest, 'bias', n)} "
            f"and a scatter of {_range(rest, 'sigma', n)}."
        )
    level = Concern.PROBLEM if len(flagged) > MANY * len(scenes) else Concern.CAUTION
    return Statement("Flags", level, text.strip(), f"{share} {'is' if len(flagged) == 1 else 'are'} flagged")


def coverage(scenes: Sequence[SceneResult], truth: bool) -> Floats:
    """Return for d, c and p the share of the intervals that cover the `truth`, or else the reference.

    A fixed value has no interval, and a parameter that is always fixed has NaN.
    """
    targets = np.array([scene.data.true if truth else scene.data.reference for scene in scenes])
    points = ScenePoints(scenes)
    covered = (points.low <= targets) & (targets <= points.high) & ~points.fixed
    counts = np.sum(~points.fixed, axis=0)
    return np.asarray(covered.sum(axis=0) / np.where(counts, counts, np.nan))


def _intervals(study: Study) -> Statement:
    scenes = [scene for scene in study.placed if np.isfinite(scene.low).all()]
    unflagged = [scene for scene in scenes if not scene.faults]
    which, scenes = "unflagged scenes" if 0 < len(unflagged) < len(scenes) else "scenes", unflagged or scenes
    if not scenes:
        return Statement("Intervals", Concern.CAUTION, "None could be computed.", "there are no intervals")
    simulated = study.run.simulated
    covered = coverage(scenes, truth=simulated)
    target = "the simulator's truth" if simulated else "the reference, which shares their zeros and scale,"
    shares = [
        f"{covered[PARAMETERS.index(name)]:.0%} {f'of the {which} ' * (not n)}for {name}"
        for n, name in enumerate(fitted_names(scenes))
    ]
    text = f"The 95% intervals cover {target} in {listed(shares)}." if shares else "Every value is fixed."
    undetermined = sum(not all(scene.determined) for scene in study.placed)
    if undetermined:
        text += f" In {counted(undetermined, 'scene')} at least one parameter is not determined."
    # A short run misses one interval by chance too often for that to be a concern.
    if np.nanmin(covered, initial=1.0) < LEAST_COVERAGE - 1 / len(scenes):
        missed = "truth" if simulated else "reference"
        return Statement("Intervals", Concern.CAUTION, text, f"the intervals often miss the {missed}")
    if undetermined > MANY * len(study.placed):
        return Statement("Intervals", Concern.CAUTION, text, "many scenes are not determined")
    return Statement("Intervals", Concern.FACT, text)


def _second_demultiplexer(study: Study) -> Iterator[Statement]:
    if len(study.measured) == 2 and "d" in fitted_names(study.placed):
        two, one = (group_scenes(analysis.placed) for analysis in study.measured)
        bias, sigma = (
            span(np.divide(_values(one, figure, "d"), _values(two, figure, "d")).tolist(), rounded)
            for figure in ("bias", "sigma")
        )
        with_two, with_one = (sum(group.wrong_sign for group in groups) for groups in (two, one))
        text = (
            f"With the first one alone, the bias in d is {bias} times as large and the scatter {sigma} "
            f"times. d then has the wrong sign in {counted(with_one, 'scene')}, against {with_two} with both."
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
            by_p = group_scenes(group.scenes)
            text = (
                f"Bias: {_ranges(by_p, 'bias')}. Scatter: {_ranges(by_p, 'sigma')}. "
                f"Not determined, in part or at all: {undetermined} of {counted(len(group.scenes), 'scene')}."
            )
            level = Concern.CAUTION if undetermined > MANY * len(group.scenes) else Concern.FACT
            yield Statement(f"d {sign} {DIVERGING_BELOW:g} w₀", level, text)
