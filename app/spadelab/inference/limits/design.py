"""Which shift of the second demultiplexer, and which modes, give the best bound over a range of scenes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.formatting import listed
from spadelab.inference.fit.estimator import UNIFORM_SIGMA
from spadelab.inference.fit.stage_scale import determines_scale
from spadelab.inference.limits.design_noise import DesignNoise, Modes
from spadelab.inference.limits.design_scenes import DEFAULTS, DesignScenes
from spadelab.inference.limits.ensemble import Span
from spadelab.inference.limits.known_parameters import KnownArgument, KnownParameters
from spadelab.inference.limits.present_shift import present_shift
from spadelab.inference.responses.counters import Detectors
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.ideal import PAPER_MODES, PAPER_SHIFT, SECOND, ideal_amplitudes
from spadelab.inference.responses.scene_models import PAIR, SceneModel, model_named
from spadelab.inference.responses.validation import require_covered

PARAMETERS = PAIR.names
# The modes beyond the unknowns in a default design, as the paper has for a pair. They test the fit.
SPARE_MODES = 2
# In w0, the least that the shift step sets. Without a shift, a scene and its mirror image look alike.
LEAST_SHIFT = 0.06
IDEAL_MODES = tuple(f"HG{order}0{suffix}" for suffix in ("", SECOND) for order in range(4))
# The shifts that are tried on the ideal bench, and the changes of shift tried with a calibration, in w0.
IDEAL_SHIFTS = np.arange(-40, 41) * 0.05
CALIBRATED_OFFSETS: Floats = np.linspace(-1, 1, 201).round(2)


@dataclass(frozen=True, eq=False)
class DesignChoice:
    """A shift of the second demultiplexer, in w0, and a set of modes, with the bounds that they give."""

    shift: float
    modes: tuple[str, ...]
    sigma: Floats
    """Each parameter's bound, as a geometric mean over the scenes, which a few singular ones hardly move."""
    counted: tuple[str, ...] = ()
    """Those of `modes` that go to counters. The others go to photodiodes."""


@dataclass(frozen=True, eq=False)
class Design:
    """The result of `best_design`: the present design and two better ones."""

    paper: DesignChoice
    """The paper's modes at the present shift, or all modes if the calibration lacks one of the paper's."""
    best_shift: DesignChoice
    """The same modes at their best shift."""
    best: DesignChoice
    """The best set of modes at its best shift."""
    shift_limits: Span
    """The lowest and the highest shift that were tried. If the best is one of them, a better may lie beyond.
    """
    best_with_scale: DesignChoice | None = None
    """The best of the sets that can also measure the stages' scale, as a run must, or None if there is none.

    Such a set has HG00, HG10, and HG20 or HG30. It is `best` itself if that has them.
    """
    parameters: tuple[str, ...] = PARAMETERS
    """The names of the parameters, in the order of each choice's `sigma`."""
    parameter: str = "d"
    """The parameter whose bound was minimised."""
    unknowns: int = len(PARAMETERS)
    """The fewest modes that can determine the scene."""

    def undetermined(self, choice: DesignChoice) -> list[str]:
        """Return the parameters whose bound is wider than a blind guess over 1 w0, or over all shares."""
        return [
            name for name, sigma in zip(self.parameters, choice.sigma, strict=True) if sigma > UNIFORM_SIGMA
        ]

    def gain(self, choice: DesignChoice) -> Floats:
        """Return the factor by which `choice` lowers each bound from that of `paper`; 1 for a fixed one."""
        with np.errstate(invalid="ignore"):
            return np.where(choice.sigma > 0, self.paper.sigma / choice.sigma, 1.0)


def left_open(modes: Sequence[str], model: SceneModel, shift: float, noise: float) -> list[str]:
    """Return the parameters that these modes of an ideal bench leave open, in `best_design`'s default scenes.

    `noise` is the standard uncertainty of each fraction. A parameter is open as in `Design.undetermined`.
    """
    given = KnownParameters.of(model.known, model_named(model.name))
    jacobian = _ideal(given.model, shift, DesignScenes.of(given, None, None, None).grid)[1]
    bounds = given.bounds(jacobian[:, [IDEAL_MODES.index(mode) for mode in modes]] / noise)
    typical = np.median(bounds, axis=0)
    return [name for name, sigma in zip(model.names, typical, strict=True) if sigma > UNIFORM_SIGMA]


def best_design(
    calibration: Curves | None = None,
    *,
    noise: ArrayLike = 0.0,
    photons: float | None = None,
    d: Span | None = None,
    c: Span | None = None,
    p: Span | None = None,
    count: int | None = None,
    parameter: str | None = None,
    shift: float | None = None,
    known: KnownArgument = None,
    model: str = "pair",
    detectors: Detectors = None,
    bin_s: float | None = None,
    counters: int | None = None,
) -> Design:
    """Minimise the bound on `parameter` over every shift and every set of `count` modes.

    `noise` is the electronic noise in one bin, as a fraction of the total power: one number, or one for
    each mode. `photons` adds shot noise. `shift` is the present one, by default the calibration's own.
    A calibration is never extrapolated: only shifts that keep every scene on its measured curves are tried.

    `d`, `c` and `p` are the ranges of the scenes, by default the `known` values or those of `DEFAULTS`. For
    the `model` "single", `c` is the position. For "triple", `d` is the distance between neighbours, and `c`
    and `p` are the position and the share of the middle source.

    `detectors` and `bin_s` describe counting detectors, of which there are `counters`, by default enough for
    all modes. The other modes go to photodiodes with the electronic `noise`, or without it are left out.
    """
    modes = IDEAL_MODES if calibration is None else calibration.modes
    readout = DesignNoise.checked(modes, noise, photons, detectors, bin_s, counters)
    given = KnownParameters.of(known, model_named(model))
    parameter = _goal(given, parameter)
    goal = given.model.names.index(parameter)
    present = PAPER_MODES if set(PAPER_MODES) <= set(modes) else modes
    if count is None:
        count = max(len(present), min(given.unknowns + SPARE_MODES, len(modes)))
    if not readout.has_photodiodes:
        count = min(count, readout.most_counted)
    scenes = DesignScenes.of(given, d, c, p)
    sets = _mode_sets(modes, count, given)
    if calibration is None:
        shift = PAPER_SHIFT if shift is None else shift
        shifts = np.unique(np.append(IDEAL_SHIFTS, shift).round(9))
        signals = [_ideal(given.model, candidate, scenes.grid) for candidate in shifts]
    else:
        shift = present_shift(calibration) if shift is None else shift
        offsets = _calibrated_offsets(calibration, given.model, scenes.corners)
        shifts = (shift + offsets).round(9)
        signals = [_moved(calibration, given.model, offset, scenes.grid) for offset in offsets]
    mean, jacobian = (np.stack(part) for part in zip(*signals, strict=True))
    on_photodiode, on_counter = readout.variances(mean)
    distance = np.abs(shifts - shift)
    # Of equally good shifts, the one nearest to the present one is taken.
    penalty = np.where((np.abs(shifts) >= LEAST_SHIFT) | ("c" in given), 1e-6 * distance, np.inf)

    def judge(names: Modes, counted: Modes, variance: Floats, move: bool = True) -> DesignChoice:
        columns = [modes.index(name) for name in names]
        sensitivity = jacobian[:, :, columns] / np.sqrt(variance[:, :, columns, None])
        with np.errstate(divide="ignore"):  # A fixed parameter's bound is 0.
            logarithms = np.log(given.bounds(sensitivity)).mean(axis=1)
        best = (logarithms[:, goal] + penalty if move else distance).argmin()
        return DesignChoice(float(shifts[best]), names, np.exp(logarithms[best]), counted)

    def rank(choice: DesignChoice) -> float:
        return round(float(np.log(choice.sigma[goal])), 6)

    @cache
    def choose(names: Modes, move: bool = True) -> DesignChoice:
        """Return the best way to wire these modes. One that confuses mirror images is the last resort."""
        wired = (
            judge(read, counted, np.where(np.isin(modes, counted), on_counter, on_photodiode), move)
            for read, counted in readout.wirings(names)
        )
        return min(wired, key=lambda choice: (not _tells_mirror_image(choice.modes, given), rank(choice)))

    # No wiring beats a set's bound with the quieter detector on every mode, so most sets need no search.
    quieter = np.minimum(on_photodiode, on_counter)
    limits = sorted((judge(names, (), quieter) for names in sets), key=rank)

    def best_of(candidates: list[DesignChoice]) -> DesignChoice | None:
        best = None
        for limit in candidates:
            if rank(limit) < (np.inf if best is None else rank(best)):
                best = min(best or choose(limit.modes), choose(limit.modes), key=rank)
        return best

    if (best := best_of(limits)) is None:
        raise InputError(
            f"No design determines {parameter} in all of these scenes. Keep d and p away from 0."
        )
    return Design(
        choose(present, move=False),
        choose(present),
        best,
        (float(shifts[0]), float(shifts[-1])),
        best_of([limit for limit in limits if determines_scale(limit.modes)]),
        given.model.names,
        parameter,
        given.unknowns,
    )


def _goal(known: KnownParameters, parameter: str | None) -> str:
    """Return the parameter to improve: the one that was asked for, or the first that is not known."""
    if not (free := known.free):
        raise InputError("Every parameter is fixed, so there is nothing to measure. Leave one unknown.")
    if parameter is None:
        goals = [name for name in DEFAULTS[known.model.name].goals if name in free]
        return min(goals, key=lambda name: name in known)
    if parameter not in free:
        raise InputError(
            f"The parameter to improve is {listed(free).replace(' and ', ' or ')}, not {parameter!r}."
        )
    return parameter


def _mode_sets(modes: tuple[str, ...], count: int, known: KnownParameters) -> list[tuple[str, ...]]:
    if not 1 <= count <= len(modes):
        raise InputError(f"Choose from 1 to {len(modes)} modes, not {count}.")
    if count < known.unknowns:
        unknowns = ("two", "three", "four", "five")[known.unknowns - 2]
        raise InputError(
            f"Too few modes: {count} cannot fix {known.model.words}, with {unknowns} unknowns. Use at least "
            f"{known.unknowns} modes, or give {known.unknowns - count} more of "
            f"{listed([name for name in known.free if name not in known])} as known."
        )
    sets = [names for names in combinations(modes, count) if _tells_mirror_image(names, known)]
    if not sets:
        raise InputError(
            "A design needs modes of both demultiplexers, to tell a scene from its mirror image; the "
            f"second's names end in {SECOND}. The first alone will do for a pair whose c is known."
        )
    return sets


def _tells_mirror_image(modes: Modes, known: KnownParameters) -> bool:
    # One demultiplexer alone confuses a scene with its mirror image, and no bound shows that. A known
    # centroid rules the image out, or makes it the same scene.
    return {name.endswith(SECOND) for name in modes} >= ({False} if "c" in known else {False, True})


def _calibrated_offsets(curves: Curves, model: SceneModel, corners: Floats) -> Floats:
    sources, positions = [curves.sources[each] for each in model.responses], model.sources(corners)[0].T
    require_covered(sources, positions)
    usable = np.ones(len(CALIBRATED_OFFSETS), dtype=bool)
    for source, x in zip(sources, positions, strict=True):
        usable &= source.covers(x - CALIBRATED_OFFSETS[:, None]).all(axis=1)
    return CALIBRATED_OFFSETS[usable]


def _moved(curves: Curves, model: SceneModel, offset: float, values: Floats) -> tuple[Floats, Floats]:
    moved = curves.adjusted(shift=[offset * mode.endswith(SECOND) for mode in curves.modes])
    return model.signal(moved, values), model.jacobian(moved, values)


def _ideal(model: SceneModel, shift: float, values: Floats) -> tuple[Floats, Floats]:
    """Return the ideal bench's exact signal (scenes, modes) and Jacobian (scenes, modes, parameters)."""
    positions, shares = model.sources(values)
    field, slope = (each.mT for each in ideal_amplitudes(IDEAL_MODES, shift, positions))
    return np.sum(field**2 * shares[:, None], axis=-1), model.jacobian_of(field**2, 2 * field * slope, shares)
