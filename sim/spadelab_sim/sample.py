"""A sample: incoherent point emitters that stand in the beam in place of the two sources."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Emitter(NamedTuple):
    """One point of a sample."""

    x: float
    """The horizontal position, in w0 in the table's frame."""
    y: float
    """The height above its source's beam, in w0."""
    share: float
    """The fraction of the sample's power."""
    source: int
    """The source, 0 or 1, whose beam shape, laser and shutter the point has."""


def make_sample(rows: Iterable[Sequence[float]]) -> tuple[Emitter, ...]:
    """Return the emitters for rows of (x, y, share, source). Raises ValueError for an impossible one."""
    sample = tuple(Emitter(float(x), float(y), float(share), int(source)) for x, y, share, source in rows)
    for each in sample:
        if not (math.isfinite(each.x + each.y) and 0 <= each.share <= 1 and each.source in (0, 1)):
            raise ValueError(f"a sample cannot have the point {tuple(each)}")
    return sample
