"""How far a result would move if the sample were not as assumed, in ways that few modes may not show."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spadelab.analysis.scene.assumptions import UNPLACED_HEIGHT, Assumptions
from spadelab.arrays import Floats
from spadelab.formatting import listed, percent, rounded
from spadelab.inference.fit.model_search import Problem
from spadelab.inference.responses.curves import Curves

# Examples of a size that often leaves no trace in five modes. The shifts grow in proportion to the share, and
# with the square of the length.
FURTHER_SHARE = 0.03
FURTHER_BY = 0.1
"""In w0, beyond the outermost source."""
LENGTH = 0.06
"""In w0, along x."""


@dataclass(frozen=True)
class Departure:
    """A way in which the sample may differ from the assumptions, and what it would do to the result."""

    name: str
    description: str
    shift: dict[str, float]
    """By parameter, the change of the best estimate. Lengths are in w0."""

    @property
    def words(self) -> str:
        """The departure and its effect as a sentence."""
        shifts = [f"{name} by {rounded(abs(size))}" for name, size in self.shift.items()]
        return f"{self.description} would move {listed(shifts)}."

    def as_json(self) -> dict[str, Any]:
        """Return the fields as JSON values."""
        return dict(vars(self))


def departures(problem: Problem, assumed: Assumptions, point: Floats) -> tuple[Departure, ...]:
    """Return the departures of a scene that `problem` fits at `point`, each by fitting the altered scene.

    Where a departure has several forms, the one that moves the first free parameter most is given.
    """
    model = problem.model
    if not (free := model.fitted):
        return ()
    names, descriptions, signals = zip(*_altered(problem.curves, assumed, point[:-1]), strict=True)
    rows = point[-1] * np.array([model.signal(problem.curves, point[:-1]), *signals])
    starts = np.tile(problem.box.free(point[None]), (len(rows), 1, 1))
    fitted = problem.box.points(problem.descend(rows, starts)[0][:, 0])[0][:, :-1]
    # A fit that crosses d = 0 to the mirror image has moved only as far as the size of d has changed.
    images = model.mirrored(fitted)
    nearer = np.abs(images - fitted[0])[:, :1] < np.abs(fitted - fitted[0])[:, :1]
    fitted = np.where(nearer, images, fitted)
    # A known value with an uncertainty pulls even on the scene as assumed, which is therefore fitted too.
    shifts = (fitted[1:] - fitted[0])[:, free]
    found = {}
    for n in np.abs(shifts[:, 0]).argsort():
        shift = {model.names[k]: float(size) for k, size in zip(free, shifts[n], strict=True)}
        found[names[n]] = Departure(names[n], descriptions[n], shift)
    return tuple(found[name] for name in dict.fromkeys(names))


def _altered(curves: Curves, assumed: Assumptions, values: Floats) -> Iterator[tuple[str, str, Floats]]:
    """Yield each departure's name, its description, and the fractions of the scene with it."""
    model = assumed.model
    (positions, shares), signal = model.sources(values), model.signal(curves, values)
    for outermost, side in ((positions.argmin(), -1), (positions.argmax(), 1)):
        source = curves.sources[model.responses[outermost]]
        further = source.response(np.clip(positions[outermost] + side * FURTHER_BY, *source.range))
        description = f"A further source with {percent(FURTHER_SHARE)} of the power, {FURTHER_BY} w0 outside,"
        yield "further_source", description, signal + FURTHER_SHARE * (further - signal)
    # Two points at ±L/√12 have the moments of a uniform line up to the third.
    ends = model.values(positions + LENGTH / np.sqrt(12) * np.array([[-1], [1]]), np.tile(shares, (2, 1)))
    yield "length", f"A length of {LENGTH} w0 in each source", model.signal(curves, ends).mean(axis=0)
    if not assumed.height:
        yield "height", f"A height of {UNPLACED_HEIGHT} w0", signal * (1 - UNPLACED_HEIGHT**2)
    if model.count > 2 and not curves.identical:
        for n in range(model.count):
            responses = tuple(each if k != n else 1 - each for k, each in enumerate(model.responses))
            other = replace(model, responses=responses).signal(curves, values)
            yield "other_beam", "The other calibrated beam in one source", other
