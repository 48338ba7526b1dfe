"""Which shift of the second demultiplexer, and which modes, give the best bound over a range of scenes."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.stage_scale import determines_scale
from spadelab.inference.limits.bounds import ideal_scene, require_scene
from spadelab.inference.limits.ensemble import Span, midpoints
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.fisher import cramer_rao
from spadelab.inference.responses.ideal import PAPER_MODES, PAPER_SHIFT, SECOND
from spadelab.inference.responses.likelihoods import DARKEST_FRACTION
from spadelab.inference.responses.validation import require_calibrated, require_photons

PARAMETERS = ("d", "c", "p")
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
    """The geometric means of σ_d, σ_c and σ_p over the scenes, which a few nearly singular ones hardly move.
    """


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

    def gain(self, choice: DesignChoice) -> Floats:
        """Return the factors (3,) by which `choice` lowers σ_d, σ_c and σ_p from those of `paper`."""
        with np.errstate(invalid="ignore"):
            return self.paper.sigma / choice.sigma


def best_design(
    calibration: Curves | None = None,
    *,
    noise: ArrayLike = 0.0,
    photons: float | None = None,
    d: Span = (-0.15, 0.15),
    c: Span = (-0.07, 0.07),
    p: Span = (0.1, 0.5),
    count: int | None = None,
    parameter: str = "d",
    shift: float = PAPER_SHIFT,
) -> Design:
    """Minimise the bound on `parameter` over every shift and every set of `count` modes.

    `noise` is the electronic noise in one bin, as a fraction of the total power: one number, or one for
    each mode. `photons` adds shot noise. `shift` is the present one, at which a calibration was taken.
    A calibration is never extrapolated: only shifts that keep every scene on its measured curves are tried.
    """
    modes = IDEAL_MODES if calibration is None else calibration.modes
    electronic = np.asarray(noise, dtype=float)
    if electronic.shape not in ((), (1,), (len(modes),)):
        raise InputError(f"Give one noise level, or one for each of {', '.join(modes)}.")
    if not ((electronic >= 0) & (electronic < np.inf)).all() or (photons is None and not electronic.all()):
        raise InputError("Give a noise level: a positive electronic noise, a photon number, or both.")
    if photons is not None:
        require_photons(photons)
    if parameter not in PARAMETERS:
        raise InputError(f"The parameter to improve is d, c or p, not {parameter!r}.")
    require_scene(d, c, p)
    scenes = [axis.ravel() for axis in np.meshgrid(midpoints(d, 8), midpoints(c, 6), midpoints(p, 4))]
    if calibration is None:
        shifts = np.unique(np.append(IDEAL_SHIFTS, shift).round(9))
        models = [ideal_scene(modes, candidate, *scenes) for candidate in shifts]
    else:
        require_calibrated(calibration, np.array(d)[:, None], c)
        offsets = _calibrated_offsets(calibration, d, c)
        shifts, models = (shift + offsets).round(9), [_moved(calibration, by, *scenes) for by in offsets]
    mean, jacobian = (np.stack(part) for part in zip(*models, strict=True))
    variance = electronic**2 + np.maximum(mean, DARKEST_FRACTION) / (photons or np.inf)
    sensitivity = jacobian / np.sqrt(variance)[..., None]
    goal = PARAMETERS.index(parameter)

    def choose(names: tuple[str, ...], at: float | None = None) -> DesignChoice:
        columns = [modes.index(name) for name in names]
        sigma = np.exp(np.log(cramer_rao(sensitivity[:, :, columns])).mean(axis=1))
        # Of equally good shifts, the one nearest to the present one.
        distance = np.abs(shifts - (shift if at is None else at))
        best = (np.log(sigma[:, goal]) + 1e-6 * distance if at is None else distance).argmin()
        return DesignChoice(float(shifts[best]), names, sigma[best])

    present = PAPER_MODES if set(PAPER_MODES) <= set(modes) else modes
    choices = [choose(names) for names in _mode_sets(modes, len(present) if count is None else count)]
    choices.sort(key=lambda choice: round(float(np.log(choice.sigma[goal])), 6))
    best = choices[0]
    if not np.isfinite(best.sigma[goal]):
        raise InputError(
            f"No design determines {parameter} in all of these scenes. Keep d and p away from 0."
        )
    with_scale = (each for each in choices if determines_scale(each.modes) and np.isfinite(each.sigma[goal]))
    limits = float(shifts[0]), float(shifts[-1])
    return Design(choose(present, shift), choose(present), best, limits, next(with_scale, None))


def _mode_sets(modes: tuple[str, ...], count: int) -> list[tuple[str, ...]]:
    if not 3 <= count <= len(modes):
        raise InputError(f"Choose from 3 to {len(modes)} modes, not {count}: there are three unknowns.")
    # One demultiplexer alone confuses a scene with its mirror image, and no bound shows that.
    sets = [names for names in combinations(modes, count) if len({n.endswith(SECOND) for n in names}) == 2]
    if not sets:
        raise InputError(f"A design needs modes of both demultiplexers; the second's names end in {SECOND}.")
    return sets


def _calibrated_offsets(curves: Curves, d: Span, c: Span) -> Floats:
    usable = np.ones(len(CALIBRATED_OFFSETS), dtype=bool)
    for source, sign in zip(curves.sources, (-1, 1), strict=True):
        corners = np.add.outer(c, sign * np.array(d) / 2).ravel()
        usable &= source.covers(corners - CALIBRATED_OFFSETS[:, None]).all(axis=1)
    return CALIBRATED_OFFSETS[usable]


def _moved(curves: Curves, offset: float, d: Floats, c: Floats, p: Floats) -> tuple[Floats, Floats]:
    moved = curves.adjusted(shift=[offset * mode.endswith(SECOND) for mode in curves.modes])
    return moved.predict(d, c, p), moved.jacobian(d, c, p)
