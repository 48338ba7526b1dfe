"""A scene's best estimate, its 95% intervals and its uncertainty budget.

The mean fractions are fitted by maximum likelihood, with the covariance of their own noise plus that of the
measurement model's state, projected onto the modes.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spadelab.analysis.detectors.mean_covariance import covariance_of_mean
from spadelab.analysis.model.posterior import SystematicError
from spadelab.analysis.scene.data import BUDGET_LINES, Missing, SceneData, SceneResult
from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.estimator import SAME_ANSWER
from spadelab.inference.fit.flags import Flag
from spadelab.inference.fit.intervals import BestFit, best_fit
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import PAIR, SceneModel

LEVEL = 0.95
# The covariance depends on where the sources are, so a fit that ends elsewhere is repeated, this often at
# most.
_MOST_ROUNDS = 3

Systematics = Callable[[Floats, Floats], SystematicError]
"""Returns the systematic error of a scene whose sources have these positions and shares of the power."""


@dataclass(frozen=True, eq=False)
class MeanFit:
    """The problem of fitting a scene's mean fractions, in some of the modes that its systematics describe."""

    curves: Curves
    mean: Floats
    noise: Floats
    """The covariance of `mean` from the reading's own noise."""
    systematics: Systematics
    columns: list[int]
    """The place of each of the curves' modes among those of the systematics."""
    model: SceneModel = PAIR

    @classmethod
    def of(
        cls, data: SceneData, curves: Curves, modes: tuple[str, ...], systematics: Systematics
    ) -> "MeanFit":
        """Return the problem in these `modes`. The systematics are in all the modes of `curves`."""
        own = data.columns(modes)
        if data.level is None:
            mean, noise = data.fractions[:, own].mean(axis=0), covariance_of_mean(data.fractions[:, own])
        else:
            mean, noise = data.level.mean[own], data.level.covariance[np.ix_(own, own)]
        return cls(
            curves.select(modes), mean, noise, systematics, [curves.modes.index(each) for each in modes]
        )

    def measured(self, scene: Floats) -> tuple[Floats, Floats]:
        """Return the mean less its bias, and its combined covariance, if the scene had these parameters."""
        error = self.systematics(*self.model.sources(scene))
        return self.mean - error.bias[self.columns], self._combined(error)

    def fit(self, start: Floats, alike: bool) -> BestFit:
        """Return the best fit, with the covariance taken where the fit ends. `alike` is as in `best_fit`."""
        for _ in range(_MOST_ROUNDS):
            fit = best_fit(self.curves, *self.measured(start), LEVEL, alike=alike)
            if np.abs(fit.best - start).max() < SAME_ANSWER:
                break
            start = fit.best
        return fit

    def budget(self, fit: BestFit) -> dict[str, Floats]:
        """Return each line's standard uncertainties, propagated linearly through the fit (JCGM 100)."""
        error = self.systematics(*self.model.sources(fit.best))
        white = np.linalg.inv(np.linalg.cholesky(self._combined(error)))
        gain = np.linalg.pinv(white @ self.model.jacobian(self.curves, fit.best), rcond=1e-14) @ white
        whole = np.zeros((len(gain), len(error.bias)))
        whole[:, self.columns] = gain
        variances = dict.fromkeys(BUDGET_LINES, np.zeros(len(gain))) | error.split(whole)
        variances["noise"] = variances["noise"] + np.sum(gain @ self.noise * gain, axis=1)
        # Where a parameter is undetermined the gain is huge, and a small line can round to below zero.
        return {line: fit.widening * np.sqrt(np.maximum(each, 0.0)) for line, each in variances.items()}

    def _combined(self, error: SystematicError) -> Floats:
        total = self.noise + error.covariance[np.ix_(self.columns, self.columns)]
        return np.asarray((total + total.T) / 2)


def constant_error(curves: Curves, line: str, covariance: Floats, scale_error: float = 0.0) -> Systematics:
    """Return the systematics of curves that no measurement model describes.

    They are the polynomials' own error, a relative `scale_error`, and a `covariance` that goes on one line.
    """

    def error(positions: Floats, shares: Floats) -> SystematicError:
        stretch = scale_error * sum(
            x * share * curves.slope(n, x) for n, (x, share) in enumerate(zip(positions, shares, strict=True))
        )
        parts = {
            "calibration": curves.prediction_covariance(np.diff(positions)[0], positions.mean(), shares[0]),
            "scale": np.outer(stretch, stretch),
        }
        parts[line] = parts.get(line, 0.0) + covariance
        return SystematicError(
            np.zeros(len(covariance)),
            np.sum(list(parts.values()), axis=0),
            lambda gain: {name: np.sum(gain @ part * gain, axis=1) for name, part in parts.items()},
        )

    return error


def add_best(scene: SceneResult, problem: MeanFit) -> None:
    """Give a scene whose bins are estimated its best estimate, intervals and budget, and that fit's flags."""
    calibration = scene.data.calibration
    alike = scene.curves is not None and scene.curves.identical
    try:
        fit = problem.fit(scene.mean, alike)
        scene.budget = problem.budget(fit)
    except (InputError, np.linalg.LinAlgError) as error:
        scene.flags, scene.problem = (*scene.flags, Missing.NO_INTERVAL), str(error)
        return
    # What only drift leaves open is no fault of the data, and `determined` says which parameter it is.
    found = [flag for flag in fit.flags if flag is not Flag.UNDETERMINED or flag in scene.flags]
    scene.flags = (*(flag for flag in scene.flags if flag is Flag.SATURATED), *found)
    scene.best, scene.low, scene.high, scene.misfit = fit.best, fit.low, fit.high, fit.loss
    believable = not {Flag.SATURATED, Flag.EDGE} & set(scene.flags)
    scene.determined = tuple((believable & fit.determined).tolist())
    if calibration is not None and not problem.curves.identical:
        _agree_on_the_sign(scene, problem.model, alike)


def _agree_on_the_sign(scene: SceneResult, model: SceneModel, alike: bool) -> None:
    """Give the bins, the best estimate, the reference and the truth one convention for the sign of d."""
    sign_unknown = Flag.SIGN_UNKNOWN in scene.flags
    if alike and not sign_unknown:
        # One bin cannot tell the sources apart and has d ≥ 0, but their mean can.
        scene.data = scene.data.with_signed_d()
        if scene.best[0] < 0:
            scene.bins, scene.mean = model.mirrored(scene.bins), model.mirrored(scene.mean)
    elif sign_unknown and not alike and scene.mean[0] < 0:
        ends = model.mirrored(np.array([scene.low, scene.high]))
        scene.best, scene.low, scene.high = model.mirrored(scene.best), ends.min(axis=0), ends.max(axis=0)
