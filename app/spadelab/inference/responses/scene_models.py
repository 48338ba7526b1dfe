"""Scene models: how a scene's named parameters give the positions and the shares of its sources.

A new kind of scene is a new class that satisfies `SceneModel`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.responses.curves import Curves


class Parameter(NamedTuple):
    """One parameter of a scene."""

    name: str
    unit: str
    """Empty for a pure number."""
    limits: tuple[float, float]


class SceneModel(Protocol):
    """What the analysis needs to know of a kind of scene. `values` has one entry for each of `parameters`."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters, in the order of every array of values."""

    def sources(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each source's position in w0, and its share of the power."""

    def jacobian(self, curves: Curves, values: Floats) -> Floats:
        """Return the derivatives of the mean fractions by the parameters, shaped (modes, parameters)."""

    def mirrored(self, values: Floats) -> Floats:
        """Return the scene with its sources exchanged, which identical sources cannot be told from."""

    def canonical(self, values: Floats) -> Floats:
        """Return whichever of a scene and its mirror image is reported for identical sources."""


class PairModel:
    """Two point sources: source 1 has the share p and sits at c − d/2, and source 2 sits at c + d/2."""

    parameters = (
        Parameter("d", "w0", (-np.inf, np.inf)),
        Parameter("c", "w0", (-np.inf, np.inf)),
        Parameter("p", "", (0.0, 1.0)),
    )

    def sources(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the two positions in w0, and the two shares of the power."""
        d, c, p = values
        return np.array([c - d / 2, c + d / 2]), np.array([p, 1 - p])

    def jacobian(self, curves: Curves, values: Floats) -> Floats:
        """Return the derivatives of the mean fractions by d, c and p, shaped (modes, 3)."""
        return curves.jacobian(*values)

    def mirrored(self, values: Floats) -> Floats:
        """Return (−d, c, 1 − p). `values` may have leading axes."""
        return np.asarray(values * [-1.0, 1.0, -1.0] + [0.0, 0.0, 1.0])

    def canonical(self, values: Floats) -> Floats:
        """Return the scene with d ≥ 0."""
        return self.mirrored(values) if values[0] < 0 else values


PAIR: SceneModel = PairModel()
