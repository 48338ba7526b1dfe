"""A line of a spectrum, with its uncertainties."""

import math
from typing import NamedTuple, Self


class _Sine(NamedTuple):
    frequency_hz: float
    amplitude: float


class SpectralLine(_Sine):
    """A narrow peak in a spectrum, described as amplitude · sin(2π · frequency_hz · t + phase_rad).

    The time t counts from the series' first bin, and the peak `amplitude` has the series' unit. Each error is
    a standard uncertainty. The phase and its error are NaN if the line has no steady phase. As a tuple, a
    line is (frequency_hz, amplitude).
    """

    frequency_error_hz: float = math.nan
    amplitude_error: float = math.nan
    phase_rad: float = math.nan
    phase_error_rad: float = math.nan

    def __new__(
        cls,
        frequency_hz: float,
        amplitude: float,
        frequency_error_hz: float | None = None,
        amplitude_error: float | None = None,
        phase_rad: float | None = None,
        phase_error_rad: float | None = None,
    ) -> Self:
        line = super().__new__(cls, float(frequency_hz), float(amplitude))
        line.frequency_error_hz, line.amplitude_error, line.phase_rad, line.phase_error_rad = (
            math.nan if each is None else float(each)
            for each in (frequency_error_hz, amplitude_error, phase_rad, phase_error_rad)
        )
        return line

    def __repr__(self) -> str:
        return f"SpectralLine({', '.join(f'{key}={value}' for key, value in self.as_json().items())})"

    @property
    def name(self) -> str:
        """The frequency to three significant digits, such as "50 Hz"."""
        return f"{float(f'{self.frequency_hz:.3g}'):g} Hz"

    def as_json(self) -> dict[str, float | None]:
        """Return the constructor's arguments by name, with None in place of NaN."""
        return {key: None if math.isnan(x) else x for key, x in (self._asdict() | vars(self)).items()}
