"""A scene's best estimate, its 95% intervals and its uncertainty budget.

The mean fractions are fitted by maximum likelihood, with the covariance of their own noise plus that of the
measurement model's state, projected onto the modes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from spadelab.analysis.detectors.chain import Observation
from spadelab.analysis.detectors.mean_covariance import covariance_of_mean
from spadelab.analysis.model.posterior import SystematicError
from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import BUDGET_LINES, Missing, SceneData, SceneResult
from spadelab.analysis.scene.departures import Departure, departures
from spadelab.analysis.scene.height import measured_height, off_axis_errors
from spadelab.arrays import Floats
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.errors import InputError
from spadelab.inference.fit.estimator import SAME_ANSWER
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.intervals import WIDEST_LENGTH, BestFit, best_fit
from spadelab.inference.fit.model_search import Problem
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.likelihoods import Gaussian
from spadelab.inference.responses.scene_models import SceneModel
from spadelab.inference.responses.validation import whitener

LEVEL = 0.95
# The covariance depends on where the sources are, so a fit that ends elsewhere is repeated, this often at
# most.
_MOST_ROUNDS = 3

Systematics = Callable[[Floats, Floats, Sequence[int]], SystematicError]
"""Returns the systematic error of a scene whose sources have these positions, shares and responses."""


@dataclass(frozen=True, eq=False)
class MeanFit:
    """The problem of fitting a scene's mean fractions, in some of the modes that its systematics describe."""

    curves: Curves
    level: Observation
    """The mean fractions, with the reading's own noise."""
    systematics: Systematics
    columns: list[int]
    """The place of each of the curves' modes among those of the systematics."""
    assumed: Assumptions
    aberration: float
    """The prior of that name, which sets what a height can do."""

    @classmethod
    def of(
        cls,
        data: SceneData,
        curves: Curves,
        modes: tuple[str, ...],
        systematics: Systematics,
        priors: UncertaintyConfig = UncertaintyConfig(),  # noqa: B008 - frozen
    ) -> "MeanFit":
        """Return the problem in these `modes`. The systematics are in all the modes of `curves`."""
        own, columns = data.columns(modes), [curves.modes.index(each) for each in modes]
        if data.level is None:
            bins = data.fractions[:, own]
            level = Observation(bins.mean(axis=0), covariance_of_mean(bins), data.watts)
        else:
            level = data.level.select(own)
        return cls(curves.select(modes), level, systematics, columns, data.assumed, priors.aberration)

    @property
    def mean(self) -> Floats:
        """The mean fractions."""
        return self.level.mean

    @property
    def model(self) -> SceneModel:
        """The scene model."""
        return self.assumed.model

    def measured(self, scene: Floats) -> tuple[Floats, Floats]:
        """Return the mean less its bias, and its combined covariance, if the scene had these parameters."""
        error, off_axis = self._errors(scene)
        return self.mean - error.bias[self.columns], self._combined(scene, error, off_axis)

    def measured_as(self, model: SceneModel, scene: Floats) -> tuple[Floats, Floats]:
        """Return `measured` for a scene of another model."""
        return replace(self, assumed=replace(self.assumed, model=model)).measured(scene)

    def fit(self, start: Floats, alike: bool) -> BestFit:
        """Return the best fit, with the covariance taken where the fit ends. `alike` is as in `best_fit`."""
        for _ in range(_MOST_ROUNDS):
            fit = best_fit(self.curves, *self.measured(start), LEVEL, alike=alike, model=self.model)
            if np.abs(fit.best - start).max() < SAME_ANSWER:
                break
            start = fit.best
        return fit

    def budget(self, fit: BestFit) -> dict[str, Floats]:
        """Return each line's standard uncertainties, propagated linearly through the fit (JCGM 100)."""
        error, off_axis = self._errors(fit.best)
        white = whitener(self.curves, self._combined(fit.best, error, off_axis))
        by_residual = Problem(self.curves, self.model, Gaussian(white)).gain(fit.point[None], self.mean[None])
        by_modes, by_known = np.split(by_residual[0, :-1], [len(white)], axis=1)
        gain, whole = by_modes @ white, np.zeros((len(by_modes), len(error.bias)))
        whole[:, self.columns] = gain
        variances = dict.fromkeys(BUDGET_LINES, np.zeros(len(gain))) | error.split(whole)
        variances["noise"] = variances["noise"] + np.sum(gain @ self._noise(fit.best) * gain, axis=1)
        variances["sample"] = np.sum(np.hstack([gain @ off_axis, by_known]) ** 2, axis=1)
        # The lines are differences of variances, so one that is absent is left with a rounding error.
        least = np.finfo(float).eps * np.abs(sum(variances.values()))
        return {
            line: fit.widening * np.sqrt(np.where(each <= least, 0.0, each))
            for line, each in variances.items()
        }

    def departures(self, fit: BestFit) -> tuple[Departure, ...]:
        """Return what would move this fit if the sample were not as assumed."""
        noise = Gaussian(whitener(self.curves, self.measured(fit.best)[1]))
        return departures(Problem(self.curves, self.model, noise), self.assumed, fit.point)

    def _errors(self, scene: Floats) -> tuple[SystematicError, Floats]:
        model, height = self.model, self.assumed.height
        off_axis = off_axis_errors(self.curves, model, scene, self.mean, height, self.aberration)
        return self.systematics(*model.sources(scene), model.responses), off_axis

    def _noise(self, scene: Floats) -> Floats:
        if self.level.shot_noise is None:
            return self.level.covariance
        signal = self.model.signal(self.curves, scene)
        return self.level.covariance_at(signal * (self.mean.sum() / signal.sum()))

    def _combined(self, scene: Floats, error: SystematicError, off_axis: Floats) -> Floats:
        total = (
            self._noise(scene) + error.covariance[np.ix_(self.columns, self.columns)] + off_axis @ off_axis.T
        )
        return np.asarray((total + total.T) / 2)


def constant_error(curves: Curves, line: str, covariance: Floats, scale_error: float = 0.0) -> Systematics:
    """Return the systematics of curves that no measurement model describes.

    They are the polynomials' own error, a relative `scale_error`, and a `covariance` that goes on one line.
    """

    def error(positions: Floats, shares: Floats, responses: Sequence[int]) -> SystematicError:
        stretch, of_curves = np.zeros(len(covariance)), np.zeros_like(covariance)
        of_each = np.zeros(len(responses), dtype=int) if curves.identical else np.array(responses)
        for response in set(of_each.tolist()):
            source, x, own = (
                curves.sources[response],
                positions[of_each == response],
                shares[of_each == response],
            )
            stretch += scale_error * (x * own) @ source.slope(x)
            of_curves += source.error_covariance(x, own)
        parts = {"calibration": of_curves, "scale": np.outer(stretch, stretch)}
        parts[line] = parts.get(line, 0.0) + covariance
        return SystematicError(
            np.zeros(len(covariance)),
            np.sum(list(parts.values()), axis=0),
            lambda gain: {name: np.sum(gain @ part * gain, axis=1) for name, part in parts.items()},
        )

    return error


def add_best(scene: SceneResult, problem: MeanFit) -> None:
    """Give a scene whose bins are estimated its best estimate, intervals and budget, and that fit's flags."""
    model, alike = problem.model, scene.curves is not None and scene.curves.identical
    try:
        fit = problem.fit(scene.mean, alike)
        scene.budget = problem.budget(fit)
        fit = _no_narrower_than_the_frame(fit, scene.budget, model)
        if scene.data.label is not None and fit.determined.any():
            scene.departures = problem.departures(fit)
    except (InputError, np.linalg.LinAlgError) as error:
        scene.flags, scene.problem = (*scene.flags, Missing.NO_INTERVAL), str(error)
        return
    unsigned_bins = Flag.SIGN_UNKNOWN in scene.flags or model.is_symmetric(scene.curves or problem.curves)
    # What only drift leaves open is no fault of the data, and `determined` says which parameter it is.
    open_ = Flag.UNDETERMINED in scene.flags and not fit.determined.all()
    found = [flag for flag in fit.flags if flag is not Flag.UNDETERMINED or open_]
    scene.flags = (*(flag for flag in scene.flags if flag in (Flag.SATURATED, Flag.OVERDISPERSED)), *found)
    scene.best, scene.low, scene.high, scene.misfit = fit.best, fit.low, fit.high, fit.loss
    believable = not {Flag.SATURATED, Flag.EDGE, Flag.UNDETERMINED} & set(scene.flags)
    scene.determined = tuple((believable & fit.determined).tolist())
    expected = fit.brightness * model.signal(problem.curves, fit.best)
    scene.height = measured_height(problem.curves, expected, problem.mean)
    if scene.data.calibration is not None and not model.is_symmetric(problem.curves):
        _agree_on_the_sign(scene, model, unsigned_bins)


def _no_narrower_than_the_frame(fit: BestFit, budget: dict[str, Floats], model: SceneModel) -> BestFit:
    """Return the fit with each length's interval widened, if need be, to what the zeros and scales allow.

    Their errors slide a source along its curves, and no mode can show that. The covariance has only the
    curves' tangents, so where those errors are large the profile likelihood would cut the interval short.
    """
    is_length = np.arange(len(fit.best)) < model.count
    half_width = np.where(is_length, ndtri((1 + LEVEL) / 2) * np.hypot(budget["scale"], budget["zero"]), 0.0)
    low, high = np.fmin(fit.low, fit.best - half_width), np.fmax(fit.high, fit.best + half_width)
    if Flag.SIGN_UNKNOWN in fit.flags:
        low[0] = max(low[0], min(fit.low[0], 0.0))
    too_wide = is_length & (high - low > WIDEST_LENGTH)
    return fit._replace(low=low, high=high, determined=fit.determined & ~too_wide)


def _agree_on_the_sign(scene: SceneResult, model: SceneModel, unsigned_bins: bool) -> None:
    """Give the bins, the best estimate, the reference and the truth one convention for the sign of d."""
    sign_unknown = Flag.SIGN_UNKNOWN in scene.flags
    if unsigned_bins and not sign_unknown:
        # One bin cannot tell the sources apart and has d ≥ 0, but their mean can.
        scene.data = scene.data.with_signed_d()
        if scene.best[0] < 0:
            scene.bins, scene.mean = model.mirrored(scene.bins), model.mirrored(scene.mean)
    elif sign_unknown and model.known and len(scene.bins):
        # Known parameters leave the bins few modes to spare, so drift alone may have decided their sign.
        data = scene.data.with_signed_d()
        scene.data = replace(data, reference=model.canonical(data.reference), true=model.canonical(data.true))
        scene.bins = model.canonical(scene.bins)
        scene.mean, scene.sigma = scene.bins.mean(axis=0), scene.bins.std(axis=0, ddof=1)
    elif sign_unknown and not unsigned_bins and scene.mean[0] < 0:
        ends = model.mirrored(np.array([scene.low, scene.high]))
        scene.best, scene.low, scene.high = model.mirrored(scene.best), ends.min(axis=0), ends.max(axis=0)
