"""A single-photon detector simulated event by event. It shares no formula with the model that it tests."""

import numba
import numpy as np


@numba.njit
def _detect(arrivals, arms, delays, dead_time_s, end_s):
    counts, found, ready, afterpulse, photon = np.empty(len(delays)), 0, 0.0, np.inf, 0
    while found < len(counts):
        while photon < len(arrivals) and arrivals[photon] < ready:
            photon += 1
        now = min(arrivals[photon] if photon < len(arrivals) else np.inf, afterpulse)
        if now >= end_s:
            break
        if now < afterpulse:
            photon += 1
        counts[found], ready = now, now + dead_time_s
        afterpulse = ready + delays[found] if arms[found] else np.inf
        found += 1
    return counts[:found]


def detect(detector, arrivals, seconds, rng):
    """Return the times of the counts that photons at the times `arrivals` cause within `seconds`."""
    dark = rng.uniform(0, seconds, rng.poisson(detector.dark_hz * seconds))
    events = np.sort(np.concatenate([arrivals, dark]))
    room = int(2 * len(events) / (1 - detector.afterpulsing)) + 100
    arms, delays = rng.random(room) < detector.afterpulsing, rng.exponential(detector.afterpulse_s, room)
    return _detect(events, arms, delays, detector.dead_time_s, seconds)


def time_tags(detector, photon_hz, seconds, rng):
    """Return the times of the counts in steady light."""
    return detect(detector, rng.uniform(0, seconds, rng.poisson(photon_hz * seconds)), seconds, rng)


def binned_counts(detectors, photon_hz, bins, bin_s, rng):
    """Return counts (bins, modes) for the photon rates (modes,), or (bins, modes) if they change."""
    rates = np.broadcast_to(photon_hz, (bins, np.shape(photon_hz)[-1]))
    each = detectors if isinstance(detectors, list) else [detectors] * rates.shape[1]
    columns = []
    for detector, rate in zip(each, rates.T, strict=True):
        starts = np.arange(bins).repeat(rng.poisson(np.maximum(rate, 0) * bin_s))
        tags = detect(detector, (starts + rng.random(len(starts))) * bin_s, bins * bin_s, rng)
        columns.append(np.bincount((tags / bin_s).astype(int), minlength=bins)[:bins])
    return np.column_stack(columns).astype(float)


def photons_for_loss(detector, signal, loss):
    """Return the photons per second into the bench at which the brightest mode's detector has this loss."""
    return float(detector.photon_rate(loss / detector.dead_time_s) / signal.max())
