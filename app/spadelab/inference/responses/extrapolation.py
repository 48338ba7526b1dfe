"""The warning that calibration curves were evaluated outside the range in which they were measured."""

import sys
import warnings
from types import FrameType

import numpy as np
from numpy.typing import ArrayLike

from spadelab.inference.responses.polynomials import SourceCurves


class ExtrapolationWarning(UserWarning):
    """A calibration was evaluated outside its range, where its polynomials can give any value."""


def called_by_user() -> bool:
    """Return whether the function that asks was called from outside spadelab.

    The program's own searches step just outside the range, and flag their results themselves.
    """
    return not _is_inner(sys._getframe(2))


def warn_if_outside(source: SourceCurves, x: ArrayLike) -> None:
    """Issue an `ExtrapolationWarning` at the user's line if any position `x`, in w0, is outside the range."""
    positions = np.asarray(x, dtype=float)
    outside = positions[~source.covers(positions) & ~np.isnan(positions)]
    if not outside.size:
        return
    frame, level = sys._getframe(), 1
    while _is_inner(frame) and frame.f_back is not None:
        frame, level = frame.f_back, level + 1
    warnings.warn(
        f"x = {outside[np.abs(outside).argmax()]:.4g} w0 is outside the calibrated range, "
        f"{source.range[0]:.4g} to {source.range[1]:.4g} w0, so the result is extrapolated and may be far "
        "off. Stay within the range, or calibrate further out.",
        ExtrapolationWarning,
        stacklevel=level,
    )


def _is_inner(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith("spadelab.")
