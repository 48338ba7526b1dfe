"""How long a series may be averaged: its Allan deviation, its spectrum, and the spectrum's lines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.timeseries.allan import AllanSums, usual_lengths
from spadelab.inference.timeseries.durations import DURATIONS, as_floats
from spadelab.inference.timeseries.kept_series import KeptSeries
from spadelab.inference.timeseries.line_search import fitted_lines
from spadelab.inference.timeseries.spectral_line import SpectralLine
from spadelab.inference.timeseries.spectrum import LOBE, Spectrum, WelchSums

MIN_BINS = 4
BINS_PER_BLOCK = 2**15
_LINES_PRINTED = 5

Times = ArrayLike | timedelta | Sequence[float | timedelta]
"""Numbers of seconds, or durations of NumPy, pandas or datetime."""


@dataclass(frozen=True, eq=False)
class Stability:
    """The Allan deviation of a series at the averaging times `tau_s`, and its spectrum at `frequency_hz`."""

    tau_s: Floats
    allan: Floats
    """The overlapping Allan deviation of the series' means over `tau_s`, in the series' unit."""
    allan_error: Floats
    """The standard error of `allan`, assuming white noise."""
    frequency_hz: Floats
    density: Floats
    """The one-sided amplitude spectral density, in the series' unit per √Hz."""
    white_density: float
    """The amplitude spectral density of the white noise floor."""
    lines: tuple[SpectralLine, ...]
    """The narrow peaks of the spectrum, strongest first."""
    caveat: str = ""
    """Why `best_tau_s` is no advice on averaging, such as "the scene is driven". Empty if it is."""

    def __repr__(self) -> str:
        best = "best" if self.drift_limited else "still falling"
        lines = ", ".join(f"{line.name} ({line.amplitude:.2g} peak)" for line in self.lines[:_LINES_PRINTED])
        more = f" and {len(self.lines) - _LINES_PRINTED} more" if len(self.lines) > _LINES_PRINTED else ""
        advice = f"{best} at {self.best_tau_s:.3g} s with {self.best_allan:.2g}"
        return (
            f"Allan deviation: {self.allan[0]:.2g} at {self.tau_s[0]:.3g} s, "
            f"{f'no best time, since {self.caveat}' if self.caveat else advice}\n"
            f"Noise floor: {self.white_density:.2g} per sqrt(Hz)\nLines: {lines or 'none'}{more}"
        )

    @property
    def white(self) -> Floats:
        """The Allan deviation that the noise floor alone would give. It falls as 1/√τ."""
        return self.white_density / np.sqrt(2 * self.tau_s)

    @property
    def best_tau_s(self) -> float:
        """The averaging time at which the Allan deviation plus its standard error is least."""
        return float(self.tau_s[self._best])

    @property
    def best_allan(self) -> float:
        """The Allan deviation at `best_tau_s`."""
        return float(self.allan[self._best])

    @property
    def drift_limited(self) -> bool:
        """Whether longer averages were seen to stop helping. If not, the series is too short to tell."""
        later = slice(self._best, None)
        falling = self.best_allan * np.sqrt(self.best_tau_s / self.tau_s[later])
        return bool((self.allan[later] - 2 * self.allan_error[later] > falling).any())

    @property
    def _best(self) -> int:
        """The error is added since the longest times rest on few means, and could be lowest by chance."""
        return int(np.argmin(self.allan + self.allan_error))


class StabilityMeter:
    """Computes `stability` for a series that arrives in pieces, with gaps, in memory that does not grow.

    `bins` is the whole length, gaps included. If `thinned`, means of 100 bins or more start at 10 to 70
    places within their own length, not at every bin.
    """

    def __init__(self, rate_hz: float, bins: int, taus: Times | None = None, *, thinned: bool = True) -> None:
        rate_hz, bins = _as_rate(rate_hz), _as_count(bins, "The length of the series")
        if bins < MIN_BINS:
            cause = f"has only {bins} of the {MIN_BINS} values that it needs" if bins else "is empty"
            raise InputError(f"The series {cause}. Record for longer.")
        self.rate_hz = rate_hz
        self._allan = AllanSums(
            usual_lengths(bins) if taus is None else _lengths(taus, rate_hz, bins), thinned
        )
        self._welch, self._kept = WelchSums(rate_hz, bins), KeptSeries(rate_hz, bins)
        # No mean and no segment of the spectrum spans a gap this long, so for them longer ones are shortened.
        self._longest_gap = max(bins // 4, int(self._allan.lengths.max())) + 1
        self._block = BINS_PER_BLOCK if thinned else bins
        self._origin: float | None = None

    def add(self, piece: ArrayLike) -> None:
        """Add the next bins. A value that is not finite counts as missing."""
        values = _as_series(piece)
        for first in range(0, len(values), self._block):
            block = values[first : first + self._block]
            finite = np.isfinite(block)
            if self._origin is None and finite.any():
                self._origin = float(block[finite.argmax()])  # Running totals keep their digits near zero.
            block = np.where(finite, block - (self._origin or 0.0), np.nan)
            self._allan.add(block)
            self._welch.add(block)
            self._kept.add(block)

    def skip(self, bins: int) -> None:
        """Add a gap of this many bins."""
        self._kept.skip(bins := _as_count(bins, "A gap"))
        for left in range(min(bins, self._longest_gap), 0, -self._block):
            self._allan.add(block := np.full(min(left, self._block), np.nan))
            self._welch.add(block)

    def result(self) -> Stability:
        """Return the stability of all that has been added so far."""
        lengths, allan, error = self._allan.deviations()
        spectrum = self._welch.spectrum()
        if spectrum is None or not len(lengths):
            raise InputError(
                "The series has too few finite values in a row to show its stability. "
                "Check that there was light, or record for longer."
            )
        return Stability(
            lengths / self.rate_hz,
            allan,
            error,
            spectrum.frequency_hz,
            np.sqrt(spectrum.power),
            math.sqrt(spectrum.white_power),
            self._lines(spectrum),
        )

    def _lines(self, spectrum: Spectrum) -> tuple[SpectralLine, ...]:
        """Return the fitted lines, and those of the averaged spectrum that are too fast or broad to fit."""
        top_hz = self._kept.highest_hz
        fitted = fitted_lines(*self._kept.samples(), self._kept.rate_hz, top_hz)
        lobe_hz = LOBE * spectrum.frequency_hz[1]
        others = (
            line
            for line in spectrum.lines()
            if (line.frequency_hz > top_hz or not spectrum.gapped)
            and all(
                abs(line.frequency_hz - each.frequency_hz) > lobe_hz + 2 * each.frequency_error_hz
                for each in fitted
            )
        )
        return tuple(sorted([*fitted, *others], key=lambda line: -line.amplitude))


def stability(series: ArrayLike, rate_hz: float, taus: Times | None = None) -> Stability:
    """Return the Allan deviation and the spectrum of `series` (bins,), evenly sampled at `rate_hz`.

    `taus` are averaging times, in seconds or as durations. Each is rounded to whole bins, and those over half
    of the series are left out. The masked values of a masked array are gaps. A series of durations is
    converted to seconds.
    """
    values = _as_series(series)
    meter = StabilityMeter(rate_hz, len(values), taus, thinned=False)
    bad = np.flatnonzero(~np.isfinite(values) & ~np.ma.getmask(series))
    if len(bad):
        raise InputError(
            f"The series is not finite in {len(bad)} of its {len(values)} bins: bin {bad[0]} is "
            f"{values[bad[0]]}. To treat such bins as gaps, pass numpy.ma.masked_invalid(series)."
        )
    meter.add(values)
    return meter.result()


def _as_rate(rate_hz: float) -> float:
    if _is_duration(rate_hz):
        raise InputError(f"The rate is in Hz, but {rate_hz} is a time. Give 1 / (a bin's length in seconds).")
    if not 0 < (rate := _plain_number(rate_hz)) < math.inf:
        raise InputError(f"The rate must be a positive number of bins a second, not {rate_hz}.")
    return rate


def _as_count(bins: int, what: str) -> int:
    if not ((count := _plain_number(bins)) >= 0 and count.is_integer()):
        raise InputError(f"{what} must be a whole number of bins, not {bins}. Round seconds × rate_hz.")
    return int(count)


def _plain_number(value: Any) -> float:
    """Return NaN unless `value` is a single number without a unit."""
    if _is_duration(value) or _has_unit(value):
        return math.nan
    try:
        return float(as_floats(value).item())
    except (TypeError, ValueError):
        return math.nan


def _is_duration(value: object) -> bool:
    return isinstance(value, DURATIONS) or getattr(getattr(value, "dtype", None), "kind", "") == "m"


def _has_unit(value: object) -> bool:
    """Whether it is a quantity of pint or astropy, whose unit a conversion to float would drop."""
    return hasattr(type(value), "to") and (hasattr(value, "units") or hasattr(value, "unit"))


def _as_series(series: ArrayLike) -> Floats:
    try:
        values: Floats = as_floats(series).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The series is not a list of numbers: {error}") from error
    if values.ndim != 1:
        raise InputError(f"The series has shape {values.shape}. Give one value for each time bin.")
    return values


def _lengths(taus: Times, rate_hz: float, bins: int) -> list[int]:
    if _has_unit(taus):
        raise InputError("The averaging times have a unit of their own. Give plain numbers, in seconds.")
    try:
        seconds = as_floats(taus).filled(np.nan).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Give the averaging times as numbers, in seconds, or as durations: {error}"
        ) from error
    if not len(seconds) or not ((seconds > 0) & np.isfinite(seconds)).all():
        raise InputError("Give at least one averaging time, and each as a positive number of seconds.")
    lengths = np.unique(np.maximum(np.rint(seconds * rate_hz), 1))
    if 2 * lengths[0] > bins:
        raise InputError(
            f"The series lasts {bins / rate_hz:g} s, too short for two means of {seconds.min():g} s. "
            "Choose shorter averaging times, or record for longer."
        )
    return [int(length) for length in lengths if 2 * length <= bins]
