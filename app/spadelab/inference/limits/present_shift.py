"""The shift of the second demultiplexer at which a calibration was measured."""

import numpy as np

from spadelab.errors import InputError
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.ideal import PAPER_SHIFT, SECOND, ideal_amplitudes

# The places at which a demultiplexer's axis is sought, in w0.
_AXES = np.linspace(-2, 2, 801)
# HG10 comes first, since its minimum defines the axis.
_MODES = ("HG10", "HG00", "HG20", "HG30")
# A chosen limit. A curve that correlates less than this with every ideal one does not show its axis.
_LEAST_CORRELATION = 0.99
# In w0. Crosstalk with an amplitude of 3% moves the apparent distance between the axes by up to this much.
_ACCURACY = 0.05


def present_shift(curves: Curves) -> float:
    """Return the shift in w0 that was recorded with the curves, or else the one that their shapes show.

    That is the distance between the two demultiplexers' axes, which crosstalk blurs. Curves that agree with
    the paper's shift are therefore given that. The shift is 0 without a second demultiplexer.
    """
    if curves.recorded_shift is not None:
        return curves.recorded_shift
    if not any(mode.endswith(SECOND) for mode in curves.modes):
        return 0.0
    apparent = round(_axis(curves, SECOND) - _axis(curves, ""), 2)
    return PAPER_SHIFT if round(abs(apparent - PAPER_SHIFT), 2) <= _ACCURACY else apparent


def _axis(curves: Curves, suffix: str) -> float:
    """Return the centre of the ideal curve that, with any gain and offset, best matches a measured one."""
    x = np.linspace(*curves.sources[0].range, 41)
    for mode in (mode for mode in _MODES if mode + suffix in curves.modes):
        measured = curves.response(0, x)[:, curves.modes.index(mode + suffix)]
        ideal = ideal_amplitudes([mode], 0.0, x - _AXES[:, None])[0][..., 0] ** 2
        measured, ideal = measured - measured.mean(), ideal - ideal.mean(axis=1, keepdims=True)
        correlation = ideal @ measured / (np.linalg.norm(ideal, axis=1) * np.linalg.norm(measured) + 1e-300)
        if correlation.max() >= _LEAST_CORRELATION:
            return float(_AXES[correlation.argmax()])
    raise InputError(
        "The calibration does not record the second demultiplexer's shift, and its curves do not show it. "
        "Give the shift at which it was measured."
    )
