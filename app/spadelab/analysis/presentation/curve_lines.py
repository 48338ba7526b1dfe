"""A calibration's fitted polynomials, as lines to draw."""

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.responses.polynomials import SourceCurves

_POINTS = 121


def fitted_lines(fit: SourceCurves) -> tuple[Floats, Floats]:
    """Return positions in w0 across the calibrated range, and the fractions there, (positions, modes)."""
    x = np.linspace(*fit.range, _POINTS)
    return x, fit.response(x)
