"""What a sample's height off the horizontal axis does to the modes, and how HG01 measures it.

The calibration sweeps only x, so the effect of a height y is bounded and not corrected. Every mode loses the
share y² of its light to the vertical modes. Its field also changes by y times the beam's amplitude in the
mode above it, which is an aberration of unknown phase.
"""

from typing import NamedTuple

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.scene_models import SceneModel

VERTICAL = "HG01"
# Where HG01 measures the loss, this standard deviation leaves it free: a height of 0.1 w0.
_FREE_LOSS = 0.01
# Ports differ in efficiency by about this share, so HG01 gains only about what the others lose.
_PORT_MISMATCH = 0.1


class MeasuredHeight(NamedTuple):
    """A sample's distance from the horizontal axis in w0, as HG01 shows it. Its sign is unknown."""

    best: float
    low: float
    high: float
    """The height lies from `low` to `high`, whatever the phase of the light that HG01 has on the axis."""

    @property
    def words(self) -> str:
        """The measurement as a sentence."""
        return f"HG01 puts it {self.best:.3f} w0 off that axis ({self.low:.3f} to {self.high:.3f})."


def measured_height(curves: Curves, expected: Floats, mean: Floats) -> MeasuredHeight | None:
    """Return the height from the fractions that are `expected` on the axis and their measured `mean`.

    It is None without HG01. A height y adds y to that mode's field, in units of HG00's.
    """
    if not {VERTICAL, "HG00"} <= set(curves.modes):
        return None
    column, fundamental = curves.modes.index(VERTICAL), expected[curves.modes.index("HG00")]
    before, now = np.sqrt(np.maximum([expected[column], mean[column]], 0.0) / fundamental).tolist()
    low, high = abs(now - before) * (1 - _PORT_MISMATCH / 2), (now + before) * (1 + _PORT_MISMATCH / 2)
    return MeasuredHeight(max(max(now**2 - before**2, 0.0) ** 0.5, low), low, high)


def off_axis_errors(
    curves: Curves, model: SceneModel, values: Floats, mean: Floats, height: float, aberration: float
) -> Floats:
    """Return (modes, inputs): how each independent standard uncertainty of the height moves the fractions.

    `height` is its stated limit in w0, which counts as a rectangular distribution. `aberration` is the
    typical amplitude of a beam in one higher mode. `mean` are the measured fractions.
    """
    if not height and VERTICAL not in curves.modes:
        return np.zeros((len(mean), 0))
    positions, shares = model.sources(values)
    each = np.abs([curves.sources[n].response(x) for n, x in zip(model.responses, positions, strict=True)])
    expected, loss = shares @ each, height**2 / np.sqrt(3)
    fields = 2 * shares[:, None] * np.sqrt(each * each.max(axis=1, keepdims=True))
    lost, mismatch = -expected, np.zeros(len(mean))
    if (measured := measured_height(curves, expected, mean)) is not None:
        height, loss = float(np.clip(height, measured.low, measured.high)), _FREE_LOSS
        vertical, fundamental = curves.modes.index(VERTICAL), curves.modes.index("HG00")
        # What HG00 loses, HG01 gains, by either effect.
        lost[vertical], fields[:, [vertical, fundamental]] = expected[fundamental], 0.0
        mismatch[fundamental] = _PORT_MISMATCH * (mean[vertical] - expected[vertical])
    # The sources may share their height and their aberrations, or each have its own.
    own_losses = height**2 / np.sqrt(3) * shares[:, None] * (each - expected)
    by_aberration = aberration * height / np.sqrt(3) * np.hypot(fields.sum(0), np.linalg.norm(fields, axis=0))
    return np.column_stack([loss * lost, *own_losses, np.diag(np.hypot(by_aberration, mismatch))])
