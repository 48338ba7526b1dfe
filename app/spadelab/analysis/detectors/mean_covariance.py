"""The covariance of a mean of consecutive bins, which a slow detector makes correlated."""

import numpy as np
from scipy.linalg import lapack

from spadelab.arrays import Floats


def covariance_of_mean(bins: Floats) -> Floats:
    """Return the covariance (columns, columns) of the mean of `bins`, shaped (bins, columns).

    The bins are whitened and taken apart into components that each follow a first-order autoregression. One
    with lag-1 correlation ρ has (1 + ρ)/(1 − ρ) times the variance that independent bins would give its mean.
    """
    count, columns = bins.shape
    centred = bins - bins.mean(axis=0)
    covariance = centred.T @ centred / max(count - 1, 1)
    # The inverse of a sample covariance is too large by this factor, and a fit weights by that inverse.
    factor = (count - 1) / max(count - columns - 2, 1) / count
    root, failed = lapack.dpotrf(covariance, lower=True)
    if failed or not np.isfinite(root).all():
        # A column without noise, or NaN. The fit that uses it names the cause.
        return np.asarray(covariance * factor)
    white = lapack.dtrtri(root, lower=True)[0] @ centred.T
    lagged = white[:, 1:] @ white[:, :-1].T / (count - 1)
    correlations, directions = np.linalg.eigh((lagged + lagged.T) / 2)
    # Chance alone spreads equal eigenvalues over this range (Wigner), so those within it share their mean.
    median = (correlations[(columns - 1) // 2] + correlations[columns // 2]) / 2
    alike = np.abs(correlations - median) <= np.sqrt(2 * (columns + 1) / count)
    correlations[alike] = correlations[alike].mean() if alike.any() else 0.0
    correlations = correlations.clip(0.0, 1 - 1e-9)
    inflation = np.minimum((1 + correlations) / (1 - correlations), count)
    scaled = root @ directions * np.sqrt(inflation)
    return np.asarray(scaled @ scaled.T * factor)
