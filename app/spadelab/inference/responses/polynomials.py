"""One source's response in every mode, as polynomials whose degrees are chosen by cross-validation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spadelab.arrays import Floats
from spadelab.errors import InputError

# The limits and thresholds here are chosen values.
MAX_DEGREE = 29
MIN_POSITIONS = 5
# A higher degree must cut the cross-validated variance by this factor, so that chance does not choose it.
WORTHWHILE_GAIN = 1.1
# Relative error at which a noise-free table counts as reproduced.
EXACT = 1e-10
# From this many positions on, a loop over the powers is quicker than a cumulative product.
MANY_POSITIONS = 400


@dataclass(frozen=True, eq=False)
class SourceCurves:
    """The calibration curves of one source, with the series that they were fitted to.

    `x` (points,) in w0, `fractions` (points, modes) and `residuals` (points, modes) are in the order of
    measurement.
    """

    x: Floats
    fractions: Floats
    residuals: Floats
    degrees: tuple[int, ...]
    """The degree of each mode's polynomial."""
    range: tuple[float, float]
    """The lowest and the highest calibrated position, in w0."""
    coefficients: Floats
    """The coefficients (powers, modes), in rising powers of the position scaled to [−1, 1] over the range."""
    orthonormal: Floats
    """The coefficients (powers, powers) of the polynomials that are orthonormal over `x`, one to a column."""

    @classmethod
    def fit(cls, x: Floats, fractions: Floats) -> Self:
        """Fit each mode by least squares, with the degree that leave-one-out cross-validation chooses."""
        positions, group, repeats = np.unique(x, return_inverse=True, return_counts=True)
        if len(positions) < MIN_POSITIONS:
            raise InputError(
                f"A calibration needs at least {MIN_POSITIONS} different positions of each source, "
                f"and has {len(positions)}. Record more."
            )
        # Repeats are left out together: a copy that stayed in would be predicted well at any degree.
        weight = np.sqrt(repeats)[:, None]
        means = np.zeros((len(positions), fractions.shape[1]))
        np.add.at(means, group, fractions)
        weighted = means / weight
        span = (float(positions[0]), float(positions[-1]))
        terms = min(MAX_DEGREE + 1, len(positions) - 1)
        basis, triangle = np.linalg.qr(weight * _powers(_scaled(positions, span), terms))
        components = basis.T @ weighted
        degrees = _cross_validated_degrees(basis, components, weighted)

        terms = max(degrees) + 1
        orthonormal = np.linalg.inv(triangle[:terms, :terms])
        kept = components[:terms] * (np.arange(terms)[:, None] <= degrees)
        coefficients = np.linalg.solve(triangle[:terms, :terms], kept)
        residuals = fractions - _powers(_scaled(x, span), terms) @ coefficients
        return cls(x, fractions, residuals, degrees, span, coefficients, orthonormal)

    @property
    def half_range(self) -> float:
        """Half the width of the calibrated range, in w0."""
        return (self.range[1] - self.range[0]) / 2

    def covers(self, x: ArrayLike) -> NDArray[np.bool_]:
        """Return whether each position lies in the calibrated range."""
        return np.abs(_scaled(x, self.range)) <= 1 + 1e-9

    def response(self, x: ArrayLike) -> Floats:
        """Return the fractions (..., modes) at the positions `x`, in w0."""
        return _powers(_scaled(x, self.range), len(self.coefficients)) @ self.coefficients

    def slope(self, x: ArrayLike) -> Floats:
        """Return the derivative (..., modes) of `response` by position, per w0."""
        return _powers(_scaled(x, self.range), len(self._derivative)) @ self._derivative

    @cached_property
    def _derivative(self) -> Floats:
        return self.coefficients[1:] * (np.arange(1, len(self.coefficients))[:, None] / self.half_range)

    def select(self, columns: list[int]) -> Self:
        """Return the curves of the modes with these indices."""
        return replace(
            self,
            fractions=self.fractions[:, columns],
            residuals=self.residuals[:, columns],
            degrees=tuple(self.degrees[column] for column in columns),
            coefficients=self.coefficients[:, columns],
        )

    def adjusted(self, shift: Floats, gain: Floats, offset: Floats) -> Self:
        """Return the curves gain·I(x − shift) + offset over the same range. Each argument is (modes,)."""
        step = -shift / self.half_range
        term = self.coefficients
        moved = term.copy()
        for order in range(1, len(moved)):  # Taylor's series, which ends for a polynomial
            term = term[1:] * np.arange(1, len(term))[:, None] * (step / order)
            moved[: len(term)] += term
        moved *= gain
        moved[0] += offset
        return replace(self, coefficients=moved)

    def through(self, x: Floats, fractions: Floats, degree: int) -> Self:
        """Return the least-squares polynomials of this degree through other points, over the same range."""
        powers = _powers(_scaled(x, self.range), degree + 1)
        return replace(self, coefficients=np.asarray(np.linalg.lstsq(powers, fractions)[0], dtype=float))

    def corrected(self, x: Floats, change: Floats) -> Self:
        """Return the curves plus a polynomial fitted to `change` (points, modes) at the positions `x`."""
        terms = min(len(self.coefficients), len(x))
        coefficients = self.coefficients.copy()
        coefficients[:terms] += np.linalg.lstsq(_powers(_scaled(x, self.range), terms), change)[0]
        return replace(self, coefficients=coefficients)

    def error_covariance(self, x: ArrayLike, weights: ArrayLike) -> Floats:
        """Return the fit's covariance (modes, modes) of Σ weights·I(x), assuming white residuals."""
        terms = len(self.orthonormal)
        leverage = np.asarray(weights) @ _powers(_scaled(x, self.range), terms) @ self.orthonormal
        degrees = np.array(self.degrees)
        scaled = self.residuals / np.sqrt(len(self.x) - degrees - 1)
        covariance: Floats = scaled.T @ scaled * np.cumsum(leverage**2)[np.minimum.outer(degrees, degrees)]
        return covariance


def _cross_validated_degrees(basis: Floats, components: Floats, values: Floats) -> tuple[int, ...]:
    """Return each mode's lowest degree whose leave-one-out error is nearly the least.

    The errors of all degrees follow at once from the leverages of the nested fits.
    """
    fitted = np.cumsum(basis[:, :, None] * components, axis=1)
    freedom = np.maximum(1 - np.cumsum(basis**2, axis=1), 1e-12)
    variance = np.mean(((values[:, None] - fitted) / freedom[:, :, None]) ** 2, axis=0)
    enough = WORTHWHILE_GAIN * variance.min(axis=0) + (EXACT * np.abs(values).max()) ** 2
    return tuple(np.argmax(variance <= enough, axis=0).tolist())


def _scaled(x: ArrayLike, span: tuple[float, float]) -> Floats:
    positions: Floats = np.asarray(x, dtype=float)
    return (positions - (span[0] + span[1]) / 2) / ((span[1] - span[0]) / 2)


def _powers(u: Floats, terms: int) -> Floats:
    if u.size < MANY_POSITIONS:
        factors = np.empty((*u.shape, terms))
        factors[..., :1], factors[..., 1:] = 1.0, u[..., None]
        return np.multiply.accumulate(factors, axis=-1)
    powers = np.ones((terms, *u.shape))
    for power in range(1, terms):
        np.multiply(powers[power - 1], u, out=powers[power])
    return np.moveaxis(powers, 0, -1)
