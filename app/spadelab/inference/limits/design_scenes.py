"""The scenes over which a design is judged: a grid over a range of separations, positions and shares."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.limits.bounds import require_scene
from spadelab.inference.limits.ensemble import Span, midpoints, span_of
from spadelab.inference.limits.known_parameters import KnownParameters


class Defaults(NamedTuple):
    """A model's ranges of scenes, and its parameters in the order in which one is chosen to be improved."""

    d: Span
    c: Span
    p: Span
    goals: tuple[str, ...]


# The pair's ranges are those of the paper's measurements. Of three sources, the middle one is the hardest.
DEFAULTS = {
    "single": Defaults((0.0, 0.0), (-0.07, 0.07), (1.0, 1.0), ("x",)),
    "pair": Defaults((-0.15, 0.15), (-0.07, 0.07), (0.1, 0.5), ("d", "c", "p")),
    "triple": Defaults((0.4, 0.4), (-0.07, 0.07), (1 / 3, 1 / 3), ("x2", "x1", "x3", "p2", "p1", "p3")),
}


@dataclass(frozen=True, eq=False)
class DesignScenes:
    """Scenes as the values of a model's parameters, each array (scenes, parameters)."""

    grid: Floats
    corners: Floats
    """The scenes at the ends of the ranges, where the sources lie furthest out."""

    @classmethod
    def of(cls, known: KnownParameters, d: Span | None, c: Span | None, p: Span | None) -> Self:
        """Return the scenes within these ranges, which have the meanings that `best_design` gives them."""
        if known.model.count == 1 and not (d is None and p is None):
            raise InputError("A single source has no separation and no share. Give its range as that of c.")
        given = zip("dcp", (d, c, p), DEFAULTS[known.model.name][:3], strict=True)
        spans = [span_of(name, span, known, default) for name, span, default in given]
        require_scene(spans[0], spans[1], spans[2])
        axes = [midpoints(span, count) for span, count in zip(spans, (8, 6, 4), strict=True)]
        return cls(_values(known, axes), _values(known, [np.array(span, dtype=float) for span in spans]))


def _values(known: KnownParameters, axes: list[Floats]) -> Floats:
    d, c, p = (axis.ravel() for axis in np.meshgrid(*axes))
    if known.model.count == 1:
        return c[:, None]
    if known.model.count == 2:
        return np.column_stack([d, c, p])
    values = np.column_stack([c - d, c, c + d, (1 - p) / 2, p, (1 - p) / 2])
    for name, value in known.values.items():
        values[:, known.model.names.index(name)] = value
    shares, unset = values[:, 3:], ~np.isin(known.model.names[3:], list(known.values))
    rest = np.maximum(1 - shares[:, ~unset].sum(axis=1, keepdims=True), 0)
    shares[:, unset] *= rest / np.maximum(shares[:, unset].sum(axis=1, keepdims=True), 1e-300)
    return values
