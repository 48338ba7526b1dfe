"""Finds the lines of a series at its full resolution, and fits each as a sine.

The highest peak that stands significantly above the local noise is fitted and subtracted, until none is left.
Frequencies are in cycles per series, as in `sine_fit.py`.
"""

import math

import numpy as np
import scipy  # Its parts load on first use.
from numpy.typing import NDArray

from spadelab.arrays import Floats
from spadelab.inference.timeseries.sine_fit import Sine, SineFit
from spadelab.inference.timeseries.spectral_line import SpectralLine
from spadelab.inference.timeseries.spectrum import (
    FALSE_ALARM,
    LEAST_HEIGHT,
    LOBE,
    band_errors,
    prominent_peaks,
)

# The limits here are chosen values. A shorter series has too few frequencies for a noise floor.
_FEWEST_SAMPLES = 32
# With a smaller share of its samples, a series' gaps leave in doubt how many cycles passed in them.
_LEAST_FILLED = 0.5
# This bounds the work. Further lines come from the averaged spectrum.
_MOST_ROUNDS = 24
# A slower sine cannot be told from drift.
_FEWEST_CYCLES = 1.75
# A fit absorbs much of the drift at its own frequency, so what it leaves there counts this many times.
_DRIFT_MARGIN = 10.0
# The noise floor is a median over half the frequency to each side, but within these numbers of frequencies.
_FLOOR_HALF_WIDTHS = 16, 100
# Sines closer than this are fitted together.
_COUPLED = 6.0
# A peak is part of a line if it is closer than the first, or than both the second and 5% of the frequency.
_UNRESOLVED, _SIDEBAND, _SIDEBAND_SHARE = 1.5, 3.5, 0.05
# A line has no steady phase if its sine leaves more than this share of its power.
_MOST_LEFT = 0.1
# The noise under a line comes from this many frequencies around it, as a power law with these exponents.
_NOISE_WIDTH, _EXPONENTS = 50, np.linspace(0, 6, 25)
# Power this far below the strongest is rounding error, or the fit's own.
_ROUNDING = 1e-13


def fitted_lines(
    places: NDArray[np.intp], values: Floats, rate_hz: float, top_hz: float
) -> list[SpectralLine]:
    """Return the lines below `top_hz` of a series that has `values` at the times `places / rate_hz`."""
    part = _dense_part(places)
    if len(values[part]) < _FEWEST_SAMPLES or not np.ptp(values[part]):
        return []
    first = int(places[part.start])
    fit = SineFit(places[part] - first, values[part])
    seconds = fit.size / rate_hz
    search = _Search(fit, top_hz * seconds, _ROUNDING**2 * fit.sine_gain * float(np.ptp(values[part])) ** 2)
    search.run()
    return search.lines(seconds, first / fit.size + 0.5)


def _dense_part(places: NDArray[np.intp]) -> slice:
    """Return the samples that are left by cutting at the longest gaps until the rest is filled enough."""
    first, end = 0, len(places)
    gaps = np.flatnonzero(np.diff(places) > 1) + 1
    for at in gaps[np.argsort(places[gaps - 1] - places[gaps], kind="stable")].tolist():
        if end - first >= _LEAST_FILLED * (places[end - 1] - places[first] + 1):
            break
        if first < at < end:
            first, end = (first, at) if at - first >= end - at else (at, end)
    return slice(first, end)


def _floor(power: Floats) -> tuple[Floats, Floats]:
    """Return the noise at each frequency, and the number of independent frequencies that it rests on.

    It is a running median of f² times the power, over f². That is exact for a random walk. For whiter noise
    it is too high at the lowest frequencies, whose neighbours are mostly above them.
    """
    cycles, (least, most) = np.maximum(np.arange(len(power)), 1.0), _FLOOR_HALF_WIDTHS
    flattened, top = power * cycles**2, len(power) - 1
    centres = np.unique(
        np.r_[np.geomspace(1, 2 * most, 30).astype(int), 2 * most : top : most, top].clip(1, top)
    )
    halves = np.clip(centres // 2, least, most)
    starts = np.clip(centres - halves, 1, np.maximum(top - 2 * halves, 1))
    levels = np.empty(len(centres))
    for half in np.unique(halves).tolist():
        rows = starts[halves == half, None] + np.arange(min(2 * half + 1, top))
        levels[halves == half] = np.median(flattened[rows], axis=1)
    # The last neighbours are mostly below, where the scaling would make white noise too low.
    levels *= np.maximum(centres / (starts + np.minimum(halves, top / 2)), 1) ** 2
    floor = np.interp(cycles, centres, levels) / cycles**2 / math.log(2)
    # A median of correlated neighbours is worth a third as many.
    return floor, np.interp(cycles, centres, np.minimum(2 * halves + 1, top) / 3)


class _Search:
    """The sines found so far in `fit`, up to `top` cycles. Power below `least_power` is rounding error."""

    def __init__(self, fit: SineFit, top: float, least_power: float) -> None:
        self._fit, self._top = fit, min(top, fit.size / 2 - _UNRESOLVED)
        self._sines: list[Sine] = []
        self._bands: dict[Sine, slice] = {}
        """The frequencies over which each unsteady line is spread."""
        self._power = self._whole = fit.power()
        self._least_power = max(least_power, _ROUNDING * float(self._whole.max()))
        self._cycles = np.arange(len(self._whole))
        self._floor, independent = _floor(self._whole)
        # Half of the false alarms are shared equally among the frequencies, and half among the octaves.
        count = len(self._cycles)
        chance = FALSE_ALARM / 2 * (1 / count + 1 / (np.maximum(self._cycles, 1) * math.log(count)))
        self._height = independent * (chance ** (-1 / independent) - 1)
        """The ratio to the floor that noise exceeds with that chance, by the F distribution."""

    def run(self) -> None:
        """Fit and subtract one peak after another."""
        settled = True
        for _ in range(_MOST_ROUNDS):
            if (peak := self._next_peak()) is None:
                break
            near = max(_UNRESOLVED, min(_SIDEBAND, _SIDEBAND_SHARE * peak))
            host = next((sine for sine in self._sines if abs(sine.cycles - peak) < near), None)
            if host is None:
                self._sines.append(sine := self._fit.strongest_near(peak))
                self._fit.refine(self._group(sine))
                settled = len(self._sines) == 1 or not self._fit.gapped
            elif settled:
                self._spread(host, peak)
            else:
                settled = self._refine_all()
            self._power = self._fit.power()
        if not settled:
            self._refine_all()
            self._power = self._fit.power()

    def lines(self, seconds: float, middle: float) -> list[SpectralLine]:
        """Return the lines of a series of `seconds`, whose middle is `middle` times that after time 0."""
        found = []
        for sine in self._sines:
            noise = self._noise_at(sine.cycles)
            if not _FEWEST_CYCLES <= sine.cycles <= self._top:
                continue
            # Drift steeper than a random walk shows in what the sine leaves at the lowest frequencies.
            lowest = self._power[1 : round(sine.cycles) + LOBE].max() if sine.cycles < 2 * LOBE else 0.0
            height = sine.amplitude**2 * self._fit.sine_gain
            if height < self._height[round(sine.cycles)] * max(noise / 2, _DRIFT_MARGIN * lowest):
                continue
            if (band := self._bands.get(sine)) is not None:
                left = float(np.sum(self._power[band] - noise))
                if left > _MOST_LEFT * float(np.sum(self._whole[band] - noise)):
                    found.append(self._broad_line(band, noise, seconds))
                    continue
                noise = max(noise, float(self._power[band].max()))
            found.append(self._steady_line(sine, noise, seconds, middle))
        return [line for line in found if line.amplitude > line.amplitude_error]

    def _group(self, sine: Sine) -> list[Sine]:
        near = (
            each for each in self._sines if each is not sine and abs(each.cycles - sine.cycles) < _COUPLED
        )
        return [sine, *near]

    def _refine_all(self) -> bool:
        """Fit each sine again, since gaps couple even those that are far apart."""
        for sine in self._sines:
            self._fit.refine(self._group(sine))
        return True

    def _in_bands(self) -> NDArray[np.bool_]:
        inside = np.zeros(len(self._cycles), bool)
        for band in self._bands.values():
            inside[band] = True
        return inside

    def _next_peak(self) -> int | None:
        power, spread = self._power, self._in_bands()
        floor = self._floor = np.maximum(_floor(power)[0], self._least_power)
        if self._fit.gapped and self._bands:
            # Gaps give what is left of an unsteady line copies at other frequencies.
            size = self._fit.size
            left, leakage = (scipy.fft.irfft(each, size) for each in (power * spread, self._fit.leakage()))
            floor = floor + size * np.abs(scipy.fft.rfft(left * leakage))
        least = np.where(spread | (self._cycles > self._top), np.inf, self._height * floor)
        least[:LOBE] = np.inf
        peaks = prominent_peaks(power, least, LEAST_HEIGHT)
        return int(peaks[power[peaks].argmax()]) if len(peaks) else None

    def _spread(self, host: Sine, peak: int) -> None:
        """Take all the raised power around a sine and a peak beside it as one unsteady line."""
        raised = scipy.ndimage.maximum_filter1d(self._whole > LEAST_HEIGHT * self._floor, LOBE + 1)
        quiet = np.r_[-1, np.flatnonzero(~raised), len(raised)]
        centre = round(host.cycles)
        after = int(np.searchsorted(quiet, centre).clip(1, len(quiet) - 1))
        low = min(max(quiet[after - 1] + 1, centre * 3 // 4), centre - LOBE, peak - 1)
        high = max(min(quiet[after], centre * 5 // 4), centre + LOBE + 1, peak + LOBE)
        inside = [sine for sine in self._sines if sine is host or low <= sine.cycles < high]
        for band in filter(None, (self._bands.pop(sine, None) for sine in inside)):
            low, high = min(low, band.start), max(high, band.stop)
        strongest = max(inside, key=lambda sine: sine.amplitude)
        inside.remove(strongest)
        self._fit.restore(inside)
        self._sines = [sine for sine in self._sines if sine not in inside]
        self._fit.refine(self._group(strongest))
        self._bands[strongest] = slice(max(low, 1), high)

    def _noise_at(self, cycles: float) -> float:
        """Return the noise power under a line: the mean of power laws, weighted by Whittle's likelihood."""
        free = ~self._in_bands()
        free[:LOBE] = False
        for sine in self._sines:
            free[max(math.ceil(sine.cycles - _UNRESOLVED), 0) : math.ceil(sine.cycles + _UNRESOLVED)] = False
        if not len(around := np.flatnonzero(free)):
            return math.inf
        around = around[np.argsort(np.abs(around - cycles))[:_NOISE_WIDTH]]
        shapes = (around / max(cycles, 1.0)) ** -_EXPONENTS[:, None]
        levels = np.mean(np.maximum(self._power[around], self._least_power) / shapes, axis=1)
        # Under Hann's window, half of the frequencies are independent.
        cost = np.log(levels[:, None] * shapes).sum(axis=1) / 2
        return float(np.average(levels, weights=np.exp(cost.min() - cost)))

    def _steady_line(self, sine: Sine, noise: float, seconds: float, middle: float) -> SpectralLine:
        a, b, amplitude = sine.a, sine.b, sine.amplitude
        # The derivatives of the frequency, the amplitude and the phase at time 0 by (a, b, cycles).
        slopes = np.array(
            [
                [0, 0, 1 / seconds],
                [a / amplitude, b / amplitude, 0],
                [-b / amplitude**2, a / amplitude**2, -math.tau * middle],
            ]
        )
        errors = np.sqrt(noise * np.diag(slopes @ self._fit.covariance(self._group(sine)) @ slopes.T))
        phase = math.remainder(math.atan2(b, a) - math.tau * sine.cycles * middle, math.tau)
        with_phase = (phase, errors[2]) if errors[2] < 1 else ()
        return SpectralLine(sine.cycles / seconds, amplitude, errors[0], errors[1], *with_phase)

    def _broad_line(self, band: slice, noise: float, seconds: float) -> SpectralLine:
        """Return the line that has all the power of a band. The error of its frequency is its rms width."""
        excess, cycles = np.maximum(self._whole[band] - noise, 0), self._cycles[band].astype(float)
        centre = float(np.average(cycles, weights=excess))
        width = math.sqrt(np.average((cycles - centre) ** 2, weights=excess))
        leakage = self._fit.leakage()[: len(cycles) // 2 + 1]
        share = 2 * leakage.sum() - leakage[0]
        amplitude = math.sqrt(4 * excess.sum() / (share * self._fit.size * self._fit.noise_gain))
        _, relative = band_errors(cycles, excess, np.full(len(cycles), noise), 1.0)
        return SpectralLine(centre / seconds, amplitude, width / seconds, relative * amplitude)
