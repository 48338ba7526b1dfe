"""What a run shows and how far to trust it, in words. Every statement is computed from the data."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from spadelab.analysis.presentation.events import Event, notable_events
from spadelab.analysis.presentation.scene_points import ScenePoints
from spadelab.analysis.presentation.text_table import IN_WAISTS
from spadelab.analysis.presentation.uncertainty_tables import value_and_interval
from spadelab.analysis.results.groups import Group
from spadelab.analysis.results.rows import ReportedScene
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.analysis.study import Study, by_model, estimated, fitted_names, is_single_source, pairs
from spadelab.arrays import Floats
from spadelab.formatting import counted, duration, listed, rounded, scientific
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
    statements += _sign(study.main.scenes)
    return Verdict(headline(study), tuple(statements))


def headline(study: Study) -> str:
    """Return the run's main results in up to three sentences: its scans, measured scenes and traces."""
    parts = []
    if study.placed:
        overall, n = Group(None, study.main.placed), _leading(study.placed)
        bias, sigma = (_amount(PARAMETERS[n], figure[n]) for figure in (overall.bias, overall.sigma))
        subject = ("the separation", "the centroid", "the imbalance")[n]
        parts.append(
            f"Over {counted(len(study.placed), 'scene')}, {subject} has a bias of {bias} "
            f"and a sensitivity of {sigma}."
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


def _amount(name: str, value: float) -> str:
    return scientific(value) + IN_WAISTS.suffix(name)


def _amounts(values: Floats, names: Sequence[str] = PARAMETERS, shown: Sequence[str] = PARAMETERS) -> str:
    """Return the values of the parameters `names` in words, for those that are among `shown`."""
    each = zip(names, values.tolist(), strict=True)
    return listed([f"{_amount(name, value)} in {name}" for name, value in each if name in shown])


def _leading(placed: Sequence[SceneResult]) -> int:
    """Return the place among d, c and p of the first that these scenes measure."""
    return PARAMETERS.index((*fitted_names(placed, unknown=True), *fitted_names(placed), "d")[0])


def _bias(study: Study) -> Statement:
    overall, n = Group(None, study.main.placed), _leading(study.placed)
    name, shown = PARAMETERS[n], fitted_names(study.placed) or PARAMETERS
    text = f"{_amounts(overall.bias, shown=shown)}, for the mean of the bins against the references"
    text += ", which share its zeros and its scale."
    if np.isfinite(overall.bias[0]) and "d" in fitted_names(study.placed):
        microns, ratio = overall.bias[0] * study.run.bench.waist_um, overall.bias[0] / overall.sigma[0]
        text += f" In d that is {rounded(microns)} µm, or {rounded(ratio)} times the scatter."
    if study.run.simulated:
        text += f" Against the simulator's truth it is {_amount(name, overall.true_bias[n])}"
        text += f" in {name}." if n else "."
    if np.isfinite(overall.best_bias).all():
        text += f" The best estimates are off the references by {_amounts(overall.best_bias, shown=shown)}."
    if large := [name for name, over in zip(PARAMETERS, overall.bias > WORST_BIAS, strict=True) if over]:
        return Statement("Bias", Concern.PROBLEM, text, f"the bias in {', '.join(large)} is large")
    return Statement("Bias", Concern.FACT, text)


def _scatter(scenes: Sequence[SceneResult]) -> Iterator[Statement]:
    """Yield a statement on scenes that are shown with one model, unless all its parameters are known."""
    if not (names := fitted_names(scenes, unknown=True)):
        return
    points = ScenePoints(scenes, names)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = points.sigma / points.crb
    # The uncertainty of a known value is in the bound, but does not scatter from bin to bin.
    may_be_below = np.array([[scene.shown.model.priors[1].any()] for scene in scenes])
    off = (ratios > NEAR_BOUND) | ~((ratios > 1 / NEAR_BOUND) | may_be_below)
    far = int((off & ~points.known).any(axis=1).sum())
    one_bin = "one time bin"
    if counts := [
        each.data.counts * each.data.bin_s / each.data.seconds for each in scenes if each.data.counts
    ]:
        one_bin += f" of about {scientific(float(np.median(counts)))} counts"
    text = (
        f"{_amounts(points.sigma.mean(axis=0, where=~points.known), names, names)}, for {one_bin}. "
        f"In {names[0]} the median scene scatters {np.median(ratios[~points.known[:, 0], 0]):.2f} times as "
        f"much as its Cramér–Rao bound. Scenes off their bound by more than a factor of {NEAR_BOUND:g}: "
        f"{far} of {len(ratios)}."
    )
    if far > MANY * len(ratios):
        yield Statement("Sensitivity", Concern.CAUTION, text, "the scatter is far from the bound")
    else:
        yield Statement("Sensitivity", Concern.FACT, text)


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
        rest, n = Group(None, tuple(clean)), _leading(placed)
        name = PARAMETERS[n]
        text += (
            f" Without them, {name} has a bias of {_amount(name, rest.bias[n])} "
            f"and a sensitivity of {_amount(name, rest.sigma[n])}."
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
                f"Bias: {_amounts(group.bias)}. Sensitivity: {_amounts(group.sigma)}. "
                f"Not determined, in part or at all: {undetermined} of {counted(len(group.scenes), 'scene')}."
            )
            level = Concern.CAUTION if undetermined > MANY * len(group.scenes) else Concern.FACT
            yield Statement(f"d {sign} {DIVERGING_BELOW:g} w₀", level, text)
