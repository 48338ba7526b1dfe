"""Checks of the arguments that the estimators share. Each raises InputError with the cause."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError, Remedy
from spadelab.inference.responses.curves import Curves, unpack_scene
from spadelab.inference.responses.polynomials import SourceCurves

# A chosen minimum. With fewer bins, the sample covariance is so nearly singular that the bound is far too
# small.
MIN_BINS_PER_MODE = 2
# A variance below this, a standard deviation of 1e-13, is taken as the rounding error of a constant.
NO_NOISE = 1e-26


def require_modes(curves: Curves, unknowns: int) -> None:
    """Refuse a calibration with fewer modes than `unknowns`."""
    if len(curves.modes) < unknowns:
        raise InputError(
            f"Too few modes: {len(curves.modes)} ({', '.join(curves.modes)}) cannot fix {unknowns} unknowns. "
            f"Use at least {unknowns} modes, or give a known parameter for each that is missing."
        )


def as_samples(curves: Curves, y: ArrayLike) -> Floats:
    """Return `y` as a writable C-ordered float array (bins, modes), copying it only if need be.

    Any other kind of array would make numba compile the kernels again.
    """
    try:
        samples = np.require(np.atleast_2d(np.asarray(y, dtype=float)), requirements=["C", "W", "A"])
    except (TypeError, ValueError) as error:
        raise InputError(f"The samples are not a table of numbers: {error}") from error
    if samples.ndim != 2 or samples.shape[1] != len(curves.modes) or not len(samples):
        raise InputError(
            f"The samples have shape {samples.shape}. Give a row for each time bin, at least one, "
            f"and a column for each of {', '.join(curves.modes)}."
        )
    return samples


def as_covariance(curves: Curves, covariance: ArrayLike, name: str = "covariance") -> Floats:
    """Return a copy of a finite, symmetric matrix (modes, modes). `name` is what an error calls it."""
    try:
        matrix = np.array(covariance, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} is not a matrix of numbers: {error}") from error
    size = len(curves.modes)
    if matrix.shape != (size, size):
        raise InputError(f"The {name} has shape {matrix.shape}. For {size} modes give {size} × {size}.")
    if not np.isfinite(matrix).all() or np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise InputError(f"The {name} must be finite and symmetric.")
    return matrix


def whitener(curves: Curves, covariance: ArrayLike) -> Floats:
    """Return the matrix W (modes, modes) for which W Γ Wᵀ is the identity. Refuse a singular Γ."""
    matrix = as_covariance(curves, covariance)
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise singular_noise(curves, matrix) from None
    if (np.diag(factor) ** 2 < np.maximum(1e-12 * np.diag(matrix), NO_NOISE)).any():
        raise singular_noise(curves, matrix)
    return np.asarray(np.linalg.inv(factor), dtype=float)


def require_calibrated(curves: Curves, d: ArrayLike, c: ArrayLike) -> None:
    """Refuse a scene in which a source lies outside its calibrated range."""
    require_covered(curves.sources, unpack_scene(d, c, 0)[:2])


def require_covered(sources: Iterable[SourceCurves], positions: Iterable[Floats]) -> None:
    """Refuse `positions`, an array in w0 for each of `sources`, that lie outside that source's range."""
    for number, (source, x) in enumerate(zip(sources, positions, strict=True), start=1):
        if not source.covers(x).all():
            raise InputError(
                f"Source {number} would leave its calibrated range, {source.range[0]:.4g} to "
                f"{source.range[1]:.4g} w0. Choose a smaller d or c, or calibrate further out.",
                remedy=Remedy.EDIT_PLAN,
            )


def require_bins(samples: Floats) -> None:
    """Refuse `samples` (bins, modes) with too few bins to measure their covariance."""
    bins, modes = samples.shape
    if bins < MIN_BINS_PER_MODE * modes:
        raise InputError(
            f"Too few time bins: {bins} cannot measure the noise of {modes} modes. "
            f"Record at least {MIN_BINS_PER_MODE * modes}, better 100, or give the covariance."
        )


def require_finite(curves: Curves, samples: Floats) -> None:
    """Refuse `samples` (bins, modes) that hold NaN or infinity, and name the first such bin."""
    bad = np.argwhere(~np.isfinite(samples))
    if len(bad):
        row, column = bad[0]
        raise InputError(
            f"Bin {row} of {curves.modes[column]} is {samples[row, column]}, not a finite number. "
            "Check that there was light, or leave such bins out."
        )


def singular_noise(curves: Curves, covariance: Floats) -> InputError:
    """Return the error for a singular covariance. It names any mode that has no noise."""
    variances = np.diag(covariance)
    still = [mode for mode, variance in zip(curves.modes, variances, strict=True) if variance < NO_NOISE]
    cause = f"there is no noise in {', '.join(still)}" if still else "it is not positive definite"
    return InputError(
        f"The noise covariance is singular: {cause}. Look for a dead, saturated or duplicated channel "
        "and leave its mode out, or give a valid covariance."
    )


def as_one_bin(curves: Curves, y: ArrayLike) -> Floats:
    """Return `y` as finite fractions (modes,). Refuse more than one row."""
    samples = as_samples(curves, y)
    if len(samples) != 1:
        raise InputError(f"Give the fractions of one bin, or a scene's mean, not {len(samples)} rows.")
    require_finite(curves, samples)
    return samples.ravel()


def require_photons(photons: float) -> None:
    """Refuse a photon number that is not positive and finite."""
    if not 0 < photons < np.inf:
        raise InputError(f"The photon number must be positive and finite, not {photons}.")
