"""How a trace's parameters follow its drive: a lock-in measurement at the drive's frequency.

The estimates and the commands are demodulated alike, under triangular windows of two periods that overlap by
half. Such a window rejects a constant, a linear drift and every harmonic. The commands enter no estimate.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spadelab.analysis.traces.pieces import Bins
from spadelab.arrays import Floats
from spadelab.records.drive import NO_COMMANDS, Commands, Drive

# With fewer bins in a period, a window does not reject the harmonics.
_FEWEST_BINS_PER_PERIOD = 4
# The correlation of white noise between two neighbouring windows.
_NEIGHBOURS_CORRELATION = 0.25


class Response(NamedTuple):
    """One parameter's motion at the drive's frequency, with standard uncertainties from noise alone."""

    amplitude: float
    """The peak amplitude, in the parameter's unit."""
    amplitude_error: float
    gain: float
    """The amplitude over that of the commands."""
    gain_error: float
    phase_rad: float
    """The phase against the commands as they were sent. It is negative for a lag."""
    phase_error_rad: float


@dataclass(frozen=True)
class DriveResponse:
    """A trace's drive, and the response to it."""

    drive: Drive
    commanded_amplitude: float | None
    """The commands' peak amplitude at the drive's frequency, in w0. For steps it is 4/π times their own."""
    responses: dict[str, Response]
    """The response of each fitted parameter. Empty unless two whole periods in a row have estimates."""


class LockIn:
    """Demodulates the bins of the parameters `names`, in order, in memory that does not grow."""

    def __init__(self, drive: Drive, rate_hz: float, names: Sequence[str]) -> None:
        self._drive, self._rate_hz, self._names = drive, rate_hz, names
        self._commands = NO_COMMANDS
        self._start_s: float | None = None
        """The time of the first command since the last gap, from which periods are counted."""
        self._origin = np.zeros((len(names) + 1, 1))
        # Sums over the period being filled: (rising or falling half, each parameter and then the commands).
        self._period, self._halves = 0, np.zeros((2, len(names) + 1), complex)
        self._rising = np.full(len(names) + 1, np.nan, complex)
        # Sums over the windows, for a regression of each parameter's phasor y on the commands' u.
        self._windows, self._uu = 0, 0.0
        self._yu, self._yy = np.zeros(len(names), complex), np.zeros(len(names))

    def note_commands(self, commands: Commands) -> None:
        """Take the commands of a piece, before its bins."""
        self._commands = Commands.joined([self._commands, commands.later_than(self._commands)])

    def add(self, bins: Bins, values: Floats) -> None:
        """Add the next bins, whose `values` are shaped (names, bins)."""
        edges_s = np.r_[bins.time_s, bins.time_s[-1] + 1 / self._rate_hz]
        rows = np.vstack([values, self._commands.means(edges_s)])
        sent_s = self._commands.time_s
        past = max(int(np.searchsorted(sent_s, edges_s[-1])) - 1, 0)
        self._commands = Commands(sent_s[past:], self._commands.offset[past:])
        if bins.after_gap or self._start_s is None:
            # The drive starts a little after the samples do.
            first = int(np.searchsorted(edges_s, np.min(sent_s[sent_s >= edges_s[0]], initial=np.inf)))
            edges_s, rows, self._start_s = edges_s[first:], rows[:, first:], None
            if not rows.size:
                return
            self._start_s, self._period, self._origin = float(edges_s[0]), 0, np.nan_to_num(rows[:, :1])
            self._halves[:], self._rising = 0, np.full_like(self._rising, np.nan)
        cycles = (edges_s + 0.5 / self._rate_hz - self._start_s) * self._drive.hz
        periods, part = np.divmod(cycles[:-1], 1)
        turned = (rows - self._origin) * np.exp(-2j * np.pi * part)
        starts = np.flatnonzero(np.diff(periods, prepend=-1))
        sums = np.add.reduceat(np.array([part * turned, (1 - part) * turned]), starts, axis=2)
        for n, period in enumerate(periods[starts].astype(int).tolist()):
            self._begin(period)
            self._halves += sums[:, :, n]
        self._begin(int(cycles[-1]))

    def result(self, white_densities: Mapping[str, float]) -> DriveResponse:
        """Return the response so far. `white_densities` are the parameters' noise floors, per √Hz.

        The errors come from the scatter of the windows, or from the noise floor if that gives more.
        """
        count, hz = self._windows, self._drive.hz
        if not self._uu or self._rate_hz < _FEWEST_BINS_PER_PERIOD * hz:
            return DriveResponse(self._drive, None, {})
        commanded, responses = math.sqrt(self._uu / count), {}
        shared = 1 + 2 * _NEIGHBOURS_CORRELATION * (count - 1) / count
        for name, yu, yy in zip(self._names, self._yu.tolist(), self._yy.tolist(), strict=True):
            # Each is the variance of one quadrature in one window.
            scatter = (yy - abs(yu) ** 2 / self._uu) / (2 * (count - shared)) if count > 1 else 0.0
            white = 2 / 3 * hz * white_densities.get(name, 0.0) ** 2
            gain, phase = cmath.polar(yu / self._uu)
            error = math.sqrt(shared * max(scatter, white) / self._uu)
            phase_error = min(error / gain, math.pi) if gain else math.pi
            responses[name] = Response(gain * commanded, error * commanded, gain, error, phase, phase_error)
        return DriveResponse(self._drive, commanded, responses)

    def _begin(self, period: int) -> None:
        """End the period being filled, and the window that it completes, unless it is this one."""
        if period == self._period:
            return
        phasors = (self._rising + self._halves[1]) * 2 * self._drive.hz / self._rate_hz
        if np.isfinite(phasors).all():
            y, u = phasors[:-1], phasors[-1]
            self._windows, self._uu = self._windows + 1, self._uu + float(abs(u)) ** 2
            self._yu, self._yy = self._yu + y * u.conjugate(), self._yy + np.abs(y) ** 2
        self._period, self._rising, self._halves = period, self._halves[0], np.zeros_like(self._halves)
