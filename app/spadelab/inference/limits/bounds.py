"""Cramér-Rao bounds for the bench, for direct imaging and for any measurement.

d and c, in w0, and p broadcast against each other. Each bound is (..., 3): the standard deviations σ_d, σ_c
and σ_p, infinite for a parameter that the measurement does not determine.

`known` names the parameters that need not be estimated, such as ("c", "p"), and their bounds are 0. It may
also be a mapping as for `estimate`, whose standard uncertainties act as Gaussian priors. The bound is always
that of the scene d, c, p, whatever values the mapping holds.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.limits.known_parameters import KnownArgument, KnownParameters
from spadelab.inference.responses.counters import Counters, Detectors
from spadelab.inference.responses.curves import Curves, scene_jacobian, unpack_scene, warn_if_scene_outside
from spadelab.inference.responses.ideal import PAPER_MODES, PAPER_SHIFT, SECOND, ideal_amplitudes
from spadelab.inference.responses.likelihoods import DARKEST_FRACTION
from spadelab.inference.responses.validation import require_calibrated, require_photons, whitener

# The largest |d| and |c| accepted, in w0. It is a chosen value, far beyond any overlap with the modes.
FARTHEST = 50


def gaussian_bound(
    curves: Curves,
    d: ArrayLike,
    c: ArrayLike,
    p: ArrayLike,
    covariance: ArrayLike,
    *,
    known: KnownArgument = None,
) -> Floats:
    """Return the bound for one bin with Gaussian noise Γ: (modes, modes), or (..., modes, modes) by scene."""
    require_scene(d, c, p)
    warn_if_scene_outside(curves, d, c)
    noise = np.asarray(covariance, dtype=float)
    white = np.empty_like(noise)
    for scene in np.ndindex(noise.shape[:-2]):
        white[scene] = whitener(curves, noise[scene])
    return KnownParameters.of(known).bounds(white @ curves.jacobian(d, c, p))


def shot_noise_bound(
    d: ArrayLike,
    c: ArrayLike,
    p: ArrayLike,
    photons: float,
    calibration: Curves | None = None,
    *,
    modes: Sequence[str] | None = None,
    shift: float = PAPER_SHIFT,
    demultiplexers: int = 2,
    known: KnownArgument = None,
    detectors: Detectors = None,
    bin_s: float | None = None,
) -> Floats:
    """Return the bound when `photons` enter the bench and shot noise is the only noise.

    Without a calibration the bench is ideal, with its second demultiplexer at `shift`. With one demultiplexer
    there is no beam splitter: the first gets twice the light, and only its modes count. `detectors`, one
    or one for each mode, add the dead time, afterpulses and dark counts of a bin of `bin_s` seconds.
    """
    require_scene(d, c, p, photons)
    if demultiplexers not in (1, 2):
        raise InputError(f"The bench has one demultiplexer or two, not {demultiplexers}.")
    names = modes if modes is not None else PAPER_MODES if calibration is None else calibration.modes
    counters = Counters.checked(names, detectors, bin_s)
    used = [k for k, name in enumerate(names) if demultiplexers == 2 or not name.endswith(SECOND)]
    names, photons = [names[k] for k in used], 2 * photons / demultiplexers
    if calibration is None:
        mean, jacobian = ideal_scene(names, shift, d, c, p)
    else:
        curves = calibration.select(names)
        require_calibrated(curves, d, c)
        mean, jacobian = np.maximum(curves.predict(d, c, p), DARKEST_FRACTION), curves.jacobian(d, c, p)
    variance = photons * mean
    if counters is not None:
        variance = Counters(tuple(counters.detectors[k] for k in used), counters.bin_s).photon_variance(
            variance
        )
    sigma = np.sqrt(np.where(variance > 0, variance, np.inf))
    return KnownParameters.of(known).bounds(jacobian * (photons / sigma)[..., None])


def ideal_scene(
    modes: Sequence[str], shift: float, d: ArrayLike, c: ArrayLike, p: ArrayLike
) -> tuple[Floats, Floats]:
    """Return the ideal bench's exact μ (..., modes) and Jacobian (..., modes, 3), at any distance."""
    x1, x2, weight = unpack_scene(d, c, p)
    return _mixture(weight, *ideal_amplitudes(modes, shift, x1), *ideal_amplitudes(modes, shift, x2))


def direct_imaging_bound(
    d: ArrayLike, c: ArrayLike, p: ArrayLike, photons: float, *, known: KnownArgument = None
) -> Floats:
    """Return the shot-noise bound for identical Gaussian sources on an ideal camera with tiny pixels."""
    require_scene(d, c, p, photons)
    # Beyond 12 w0 the spots no longer overlap, and the bound no longer depends on d.
    x1, x2, weight = unpack_scene(np.clip(d, -12, 12), np.zeros_like(c), p)
    half_width = float(np.abs(x1).max()) + 5
    pixels, pitch = np.linspace(-half_width, half_width, int(16 * half_width), retstep=True)
    fields = []
    for x in (x1, x2):
        offset = pixels - x[..., None]
        field = np.exp(-(offset**2)) * (2 * pitch**2 / np.pi) ** 0.25
        fields += [field, 2 * offset * field]
    mean, jacobian = _mixture(weight, *fields)
    return KnownParameters.of(known).bounds(jacobian * np.sqrt(photons / mean)[..., None])


def quantum_bound(
    d: ArrayLike, c: ArrayLike, p: ArrayLike, photons: float, *, known: KnownArgument = None
) -> Floats:
    """Return the bound for any measurement on identical Gaussian sources.

    The quantum Fisher matrix of one photon is that of Řeháček et al., Phys. Rev. A 96, 062107 (2017). With
    b = p(1 − p) and t = d², it has Q_dd = 1, Q_dc = 2(1 − 2p), Q_dp = 0, Q_cc = 4 − 16·b·t·exp(−t),
    Q_cp = −4·d·exp(−t) and Q_pp = (1 − exp(−t))/b.
    """
    require_scene(d, c, p, photons)
    given = KnownParameters.of(known)
    separation, _, weight = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in (d, c, p)))
    t, balance = separation**2, weight * (1 - weight)
    # Q = SᵀS is factored by hand, because its inverse would lose all digits at a small d.
    factor = np.zeros((*t.shape, 3, 3))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        resolved = np.where(t < 1e-4, t / 2 - t**2 / 12, 1 - t / np.expm1(t))
        factor[..., 1, 2] = np.sqrt(-np.expm1(-t) / np.where(balance > 0, balance, 1))
    factor[..., 0, 0], factor[..., 0, 1] = 1, 2 * (1 - 2 * weight)
    factor[..., 1, 1] = -np.copysign(4 * np.sqrt(balance * np.exp(-t) * (1 - resolved)), separation)
    factor[..., 2, 1] = 4 * np.sqrt(balance * resolved)
    if "p" not in given:
        # As d tends to 0, an unknown p mimics a change of c. Two equal sources at one place are exempt: they
        # are one source, and its position is well defined.
        factor[..., 1, 1] *= (t > 0) | (weight == 0.5)
    sigma = given.bounds(np.sqrt(photons) * factor)
    sigma[..., 2] = np.where((balance == 0) & (t > 0), 0.0, sigma[..., 2])  # Q_pp is infinite there.
    return sigma


def _mixture(weight: Floats, *fields: Floats) -> tuple[Floats, Floats]:
    first, first_slope, second, second_slope = fields
    jacobian = scene_jacobian(
        2 * weight * first * first_slope, 2 * (1 - weight) * second * second_slope, first**2 - second**2
    )
    return weight * first**2 + (1 - weight) * second**2, jacobian


def require_scene(d: ArrayLike, c: ArrayLike, p: ArrayLike, photons: float = 1.0) -> None:
    """Raise InputError unless d, c, p and the photon number are within their ranges."""
    if not ((np.abs(d) <= FARTHEST).all() and (np.abs(c) <= FARTHEST).all()):
        raise InputError(f"d and c must be numbers within ±{FARTHEST}, in units of w0.")
    if not (np.abs(np.asarray(p) - 0.5) <= 0.5).all():
        raise InputError("p is the first source's share of the power: give a number from 0 to 1.")
    require_photons(photons)
