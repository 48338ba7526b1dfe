"""The supplement's noise model, Γ as a function of d and c at one p, and the fit that uses it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.fit.estimator import Estimate, estimate_pair
from spadelab.inference.fit.minimise import Rows, minimise
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.validation import as_samples

# The fewest scenes for each term of the regression. It is a chosen value, against overfitting.
SCENES_PER_TERM = 2
# The step in w0 over which Γ is differentiated.
STEP = 1e-6


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The covariance Γ of one bin as a polynomial in d and c. Call it with d and c for Γ (..., modes, modes).

    Beyond the scenes that were fitted it keeps its value at their edge.
    """

    degree: int
    low: Floats
    """The lowest d and c of the fitted scenes, in w0. `high` holds the highest."""
    high: Floats
    factor: Floats
    """The Cholesky factor of the mean Γ, in whose units the regression is done."""
    coefficients: Floats
    """The coefficients (terms, modes, modes) of the whitened Γ."""
    floor: float
    """The least eigenvalue allowed to the whitened Γ, which is half of the smallest that was measured."""

    @classmethod
    def fit(cls, d: ArrayLike, c: ArrayLike, covariances: ArrayLike, degree: int = 2) -> Self:
        """Regress each entry of `covariances` (scenes, modes, modes) on `d` and `c`, each (scenes,).

        The degree is lowered if there are too few scenes for it.
        """
        measured = np.array(covariances, dtype=float)
        shape = measured.shape
        if len(shape) != 3 or shape[1] != shape[2] or not np.shape(d) == np.shape(c) == shape[:1] != (0,):
            raise InputError("A noise model needs one d, one c and one square covariance for each scene.")
        scenes = np.column_stack([np.asarray(d, dtype=float), np.asarray(c, dtype=float)])
        if not (np.isfinite(scenes).all() and np.isfinite(measured).all()):
            raise InputError("A scene given to the noise model holds NaN or infinity. Leave it out.")
        if np.linalg.eigvalsh(measured).min() <= 0:
            raise InputError("A covariance given to the noise model is singular. Leave that scene out.")
        while degree > 0 and SCENES_PER_TERM * (degree + 1) * (degree + 2) // 2 > len(scenes):
            degree -= 1
        factor = np.asarray(np.linalg.cholesky(measured.mean(axis=0)), dtype=float)
        white = np.linalg.inv(factor)
        relative = white @ measured @ white.T
        low, high = scenes.min(axis=0), scenes.max(axis=0)
        terms = _monomials(scenes, low, high, degree)
        coefficients = np.tensordot(np.linalg.pinv(terms, rtol=1e-6), relative, axes=1)
        return cls(degree, low, high, factor, coefficients, float(np.linalg.eigvalsh(relative).min()) / 2)

    def __call__(self, d: ArrayLike, c: ArrayLike) -> Floats:
        scenes = np.stack(np.broadcast_arrays(d, c), axis=-1).astype(float)
        terms = _monomials(scenes, self.low, self.high, self.degree)
        values, vectors = np.linalg.eigh(np.tensordot(terms, self.coefficients, axes=1))
        root = self.factor @ vectors * np.sqrt(np.maximum(values, self.floor))[..., None, :]
        covariance: Floats = root @ root.mT
        return covariance


def estimate_with_noise_model(curves: Curves, y: ArrayLike, model: NoiseModel) -> Estimate:
    """Minimise (y − μ)ᵀ Γ(θ)⁻¹ (y − μ) + log det Γ(θ) for each bin.

    `loss` is the first term alone, so that it compares with that of `estimate`. The covariance, the bound,
    the flags and the minima are those of Γ held at the scene's best minimum.
    """
    samples = as_samples(curves, y)
    rough = estimate_pair(curves, samples, covariance=model.factor @ model.factor.T).minima[0]
    fixed = estimate_pair(curves, samples, covariance=model(rough.d, rough.c))
    log_scale = np.linalg.slogdet(fixed.covariance)[1]
    to_scene = np.array([[-1.0, 1.0, 0.0], [0.5, 0.5, 0.0], [0.0, 0.0, 1.0]])

    def objective(theta: Floats, rows: Rows) -> tuple[Floats, Floats, Floats]:
        d, c, p = to_scene @ theta.T
        noise = model(d, c)
        inverse = np.linalg.inv(noise)
        residual = samples[rows] - curves.predict(d, c, p)
        weighted = np.einsum("nij,nj->ni", inverse, residual)
        jacobian = curves.jacobian(d, c, p)
        slope = np.einsum("nik,ni->nk", jacobian, weighted)
        fisher = jacobian.mT @ inverse @ jacobian
        change = (np.stack([model(d + STEP, c), model(d, c + STEP)]) - noise) / STEP
        slope[:, :2] += (
            np.einsum("knij,nij->nk", change, weighted[:, :, None] * weighted[:, None] - inverse) / 2
        )
        relative = inverse @ change
        fisher[:, :2, :2] += np.einsum("knij,lnji->nkl", relative, relative) / 2
        loss = np.sum(residual * weighted, axis=1) + np.linalg.slogdet(noise)[1] - log_scale
        return loss, slope @ to_scene, to_scene.T @ fisher @ to_scene

    starts = np.empty((len(samples), 1 + len(fixed.minima), 3))
    starts[:, 0] = np.column_stack([fixed.d, fixed.c, fixed.p])
    starts[:, 1:] = [minimum[:3] for minimum in fixed.minima]
    lower, upper = np.transpose([*(source.range for source in curves.sources), (0.0, 1.0)])
    found, losses = minimise(objective, starts @ np.linalg.inv(to_scene).T, lower, upper)
    d, c, p = to_scene @ found[:, 0].T
    loss = losses[:, 0] - np.linalg.slogdet(model(d, c))[1] + log_scale
    if curves.identical:
        d, p = np.abs(d), np.where(d < 0, 1 - p, p)
    return replace(fixed, d=d, c=c, p=p, loss=loss)


def _monomials(scenes: Floats, low: Floats, high: Floats, degree: int) -> Floats:
    u = (2 * np.clip(scenes, low, high) - low - high) / np.maximum(high - low, 1e-9)
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    return np.stack([u[..., 0] ** i * u[..., 1] ** j for i, j in powers], axis=-1)
