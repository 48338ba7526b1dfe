"""The ideal bench: Gaussian sources, and two perfect demultiplexers that share the light equally."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError

PAPER_MODES = ("HG00", "HG10", "HG20", "HG30", "HG10_2nd")
# The displacement of the second demultiplexer in the paper, in w0.
PAPER_SHIFT = 0.3
# The suffix of the modes of the second demultiplexer.
SECOND = "_2nd"


def ideal_amplitudes(modes: Sequence[str], shift: float, x: ArrayLike) -> tuple[Floats, Floats]:
    """Return the field that a source at `x` puts into each mode, and its slope. Each is (..., modes).

    In HGn0 the field is uⁿ·exp(−u²/2)/√(2·n!), where u is the distance in w0 from the demultiplexer's centre:
    0 for the first, `shift` for the second. The fraction of the power is the square of the field.
    """
    require_distinct(modes)
    if not math.isfinite(shift):
        raise InputError(f"The shift must be a finite number, in units of w0, not {shift}.")
    orders = [_order(mode) for mode in modes]
    order = np.array(orders)
    offset = np.asarray(x, dtype=float)[..., None] - [shift * mode.endswith(SECOND) for mode in modes]
    envelope = np.exp(-(offset**2) / 2) / np.sqrt([2.0 * math.factorial(n) for n in orders])
    slope = order * offset ** np.maximum(order - 1, 0) - offset ** (order + 1)
    return envelope * offset**order, envelope * slope


def camera_fractions(edges: Floats, x: Floats) -> Floats:
    """Return the share of a Gaussian source at each `x` in each pixel of a camera, as (positions, pixels).

    The pixels lie between `edges`, in w0, and one more on each side takes all the light beyond.
    """
    from scipy.special import ndtr  # SciPy is slow to import, and the console starts without it.

    return np.asarray(np.diff(ndtr(2 * (edges - x[:, None])), axis=1, prepend=0.0, append=1.0))


def require_distinct(modes: Sequence[str]) -> None:
    """Raise InputError if no mode is named, or one is named twice."""
    if not len(modes) or len(set(modes)) != len(modes):
        raise InputError(f"Name each mode once, and at least one; got: {', '.join(modes) or 'none'}.")


def _order(mode: str) -> int:
    match = re.fullmatch(rf"HG(\d)0({SECOND})?", mode)
    if match is None:
        raise InputError(
            f"The ideal bench has no mode {mode!r}. Name horizontal modes, such as HG00, HG10 or HG10_2nd."
        )
    return int(match[1])
