"""The spectrum and Allan deviation of a series, as points to draw and as text."""

import math

import numpy as np

from spadelab.arrays import Floats
from spadelab.formatting import scientific
from spadelab.inference.timeseries.spectral_line import SpectralLine
from spadelab.inference.timeseries.stability import Stability

LINES_NAMED = 3


def spectrum_points(found: Stability, most: int = 400) -> tuple[Floats, Floats]:
    """Return at most `most` frequencies in Hz and their amplitude densities, for a logarithmic axis.

    Each point is the root mean square over its band, or the peak of a line in it.
    """
    frequency_hz, density = found.frequency_hz[1:], found.density[1:]
    starts = np.unique(np.geomspace(1, len(density) + 1, most, endpoint=False).astype(int)) - 1
    widths = np.diff(starts, append=len(density))
    middles = np.add.reduceat(frequency_hz, starts) / widths
    heights = np.sqrt(np.add.reduceat(density**2, starts) / widths)
    for at_hz, height in line_peaks(found):
        band = np.searchsorted(frequency_hz[starts], at_hz, side="right") - 1
        if height >= heights[band]:
            middles[band], heights[band] = at_hz, height
    return middles, heights


def line_peaks(found: Stability) -> list[tuple[float, float]]:
    """Return the frequency in Hz and the amplitude density of each line's peak in the spectrum."""
    nearest = (max(1, int(np.abs(found.frequency_hz - line.frequency_hz).argmin())) for line in found.lines)
    return [(float(found.frequency_hz[at]), float(found.density[at])) for at in nearest]


def seconds(tau_s: float) -> str:
    """Return an averaging time as text, in ms or s."""
    return (
        f"{1e3 * tau_s:.2g} ms" if tau_s < 0.0995 else f"{tau_s:.2g} s" if tau_s < 10 else f"{tau_s:,.0f} s"
    )


def averaging_advice(found: Stability, factor: float, unit: str) -> str:
    """Return the best averaging time and the Allan deviation there, times `factor`, as text in `unit`."""
    if found.caveat:
        return f"no advice, since {found.caveat}"
    reached = f"{scientific(factor * found.best_allan)} {unit}".strip()
    if found.drift_limited:
        return f"average {seconds(found.best_tau_s)}, for {reached}"
    return f"still gaining at {seconds(found.best_tau_s)}, with {reached}"


def with_error(value: float, error: float) -> str:
    """Return a value ± its uncertainty, both rounded to the uncertainty's second digit."""
    if not 0 < error < math.inf:
        return f"{value:.4g}"
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 10)
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"


def phase_in_degrees(phase_rad: float, error_rad: float) -> str:
    """Return a phase ± its uncertainty in degrees, or "none" unless it is known to within a radian."""
    return with_error(math.degrees(phase_rad), math.degrees(error_rad)) if error_rad < 1 else "none"


def line_cells(line: SpectralLine, factor: float = 1.0) -> tuple[str, str, str]:
    """Return a line's frequency in Hz, amplitude times `factor`, and phase in degrees, with their errors."""
    return (
        with_error(line.frequency_hz, line.frequency_error_hz),
        with_error(factor * line.amplitude, factor * line.amplitude_error),
        phase_in_degrees(line.phase_rad, line.phase_error_rad),
    )


def named_lines(found: Stability, factor: float, unit: str) -> str:
    """Return the first few spectral lines and their amplitudes, times `factor`, as text in `unit`."""
    named = [
        f"{line.name} ({f'{scientific(factor * line.amplitude)} {unit}'.strip()} peak)"
        for line in found.lines[:LINES_NAMED]
    ]
    more = len(found.lines) - len(named)
    return ", ".join(named) + (f" and {more} more" if more else "")
