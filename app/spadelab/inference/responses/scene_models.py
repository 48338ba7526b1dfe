"""Scene models: how a scene's named parameters give the positions and the shares of its sources.

An array of `values` has one entry for each of a model's parameters on its last axis.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.formatting import listed
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.known import Known


class Parameter(NamedTuple):
    """One parameter of a scene."""

    name: str
    unit: str
    """Empty for a pure number."""
    limits: tuple[float, float]


def _lengths(*names: str) -> tuple[Parameter, ...]:
    return tuple(Parameter(name, "w0", (-np.inf, np.inf)) for name in names)


def _shares(*names: str) -> tuple[Parameter, ...]:
    return tuple(Parameter(name, "", (0.0, 1.0)) for name in names)


@dataclass(frozen=True)
class SceneModel:
    """A kind of scene, with what is known of it. A new kind is a subclass.

    The parameters are one length for each source, and then the shares of the power of the first sources. A
    last source that has no share of its own takes the rest.
    """

    name: ClassVar[str]
    """Its name in a plan."""
    words: ClassVar[str]
    """What it assumes, such as "two point sources"."""
    parameters: ClassVar[tuple[Parameter, ...]]
    lengths_from_positions: ClassVar[Floats]
    """(sources, sources): the matrix that gives the lengths from the sources' positions."""

    responses: tuple[int, ...]
    """For each source, the calibrated source, 0 or 1, whose curves it has."""
    known: Known = field(default_factory=Known)
    free_brightness: bool = False
    """Whether a factor on the whole signal is fitted too. It is not among the `parameters`."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names."""
        return tuple(each.name for each in self.parameters)

    @property
    def count(self) -> int:
        """The number of sources."""
        return len(self.responses)

    @property
    def is_the_papers(self) -> bool:
        """Whether this is a pair with d, c and p unknown, which has a compiled search of its own."""
        return self == PAIR

    @cached_property
    def free_directions(self) -> Floats:
        """(parameters, free): orthonormal directions in which the values may move."""
        held = [np.array(self.names) == name for name in self.known.fixed]
        if len(self.parameters) == 2 * self.count:
            held.append(np.arange(len(self.parameters)) >= self.count)  # The shares add up to 1.
        matrix = np.array(held, dtype=float).reshape(-1, len(self.parameters))
        weights, directions = np.linalg.eigh(matrix.T @ matrix)
        return np.asarray(directions[:, weights < 1e-9].round(15))

    @cached_property
    def fitted(self) -> list[int]:
        """The indices of the parameters that are not fixed."""
        return np.flatnonzero(self.free_directions.any(axis=1)).tolist()

    @property
    def fitted_names(self) -> tuple[str, ...]:
        """The names of the `fitted` parameters."""
        return tuple(self.names[n] for n in self.fitted)

    @property
    def unknown_names(self) -> tuple[str, ...]:
        """The names of the `fitted` parameters that are not known, even with an uncertainty."""
        return tuple(name for name in self.fitted_names if name not in self.known)

    @cached_property
    def priors(self) -> tuple[Floats, Floats]:
        """The value and 1/σ of each parameter that is known with an uncertainty, and 0 for the others."""
        given = [self.known.get(name, (0.0, 0.0)) for name in self.names]
        values, weights = np.array([(value, 1 / sigma) if sigma else (0, 0) for value, sigma in given]).T
        return values, weights

    @property
    def unknowns(self) -> int:
        """The number of modes that it takes to determine the scene."""
        free = self.free_directions
        constrained = np.linalg.matrix_rank(free[self.priors[1] > 0]) if free.size and self.known else 0
        return int(free.shape[1] - constrained + self.free_brightness)

    def knowing(self, known: Any) -> Self:
        """Return this model with known parameters, given as for `Known.of`. Raise InputError for bad ones."""
        known, limits = Known.of(known), {each.name: each.limits for each in self.parameters}
        for name, (value, _) in known.items():
            if name not in limits:
                raise InputError(
                    f"The model {self.name} has no parameter {name!r}. It has {listed(self.names)}."
                )
            if not limits[name][0] <= value <= limits[name][1]:
                raise InputError(f"The known {name} is {value:g}, but a share of the power lies from 0 to 1.")
        shares = [value for name, value in known.fixed.items() if name in self.names[self.count :]]
        if sum(shares) > 1 + 1e-9 or (len(shares) == self.count and sum(shares) < 1 - 1e-9):
            raise InputError(
                f"The known shares add up to {sum(shares):g}, but all shares add up to 1. Leave one out."
            )
        return replace(self, known=known)

    def sources(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each source's position in w0, and its share of the power. Each is (..., sources)."""
        lengths, shares = values[..., : self.count], values[..., self.count :]
        if shares.shape[-1] < self.count:
            shares = np.concatenate([shares, 1 - shares.sum(axis=-1, keepdims=True)], axis=-1)
        return lengths @ self.positions_from_lengths.T, shares

    def values(self, positions: Floats, shares: Floats) -> Floats:
        """Return the values of sources with these positions and shares: the inverse of `sources`."""
        both = np.concatenate([positions @ self.lengths_from_positions.T, shares], axis=-1)
        return both[..., : len(self.parameters)]

    @cached_property
    def positions_from_lengths(self) -> Floats:
        """The inverse of `lengths_from_positions`."""
        return np.asarray(np.linalg.inv(self.lengths_from_positions), dtype=float)

    def signal(self, curves: Curves, values: Floats) -> Floats:
        """Return the mean fractions, shaped (..., modes)."""
        positions, shares = self.sources(values)
        return np.asarray(np.sum(self._each(curves, positions) * shares[..., None, :], axis=-1))

    def jacobian(self, curves: Curves, values: Floats) -> Floats:
        """Return the derivatives of the mean fractions by the parameters, shaped (..., modes, parameters)."""
        positions, shares = self.sources(values)
        return self.jacobian_of(
            self._each(curves, positions), self._each(curves, positions, slope=True), shares
        )

    def jacobian_of(self, responses: Floats, slopes: Floats, shares: Floats) -> Floats:
        """Return `jacobian` from each source's response and its slope, both (..., modes, sources)."""
        by_share = responses
        if len(self.parameters) < 2 * self.count:
            by_share = by_share[..., :-1] - by_share[..., -1:]
        by_position = slopes * shares[..., None, :]
        return np.concatenate([by_position @ self.positions_from_lengths, by_share], axis=-1)

    def mirrored(self, values: Floats) -> Floats:
        """Return the scene that sources which are alike may not be told from. Only a pair has one."""
        return values

    def canonical(self, values: Floats) -> Floats:
        """Return the form that is reported among scenes which cannot be told apart."""
        return values

    def admits(self, values: Floats) -> NDArray[np.bool_]:
        """Return whether each scene is one that the parameters' names can mean."""
        return np.ones(values.shape[:-1], dtype=bool)

    def is_symmetric(self, curves: Curves) -> bool:
        """Return whether, with these curves, `canonical` leaves the signal and what is known unchanged."""
        return True

    def _each(self, curves: Curves, positions: Floats, slope: bool = False) -> Floats:
        sources = (curves.sources[response] for response in self.responses)
        functions = (each.slope if slope else each.response for each in sources)
        return np.stack([of(positions[..., n]) for n, of in enumerate(functions)], axis=-1)


class SingleModel(SceneModel):
    """One point source at x."""

    name, words = "single", "one point source"
    parameters = _lengths("x")
    lengths_from_positions = np.eye(1)


class PairModel(SceneModel):
    """Two point sources: source 1 has the share p and sits at c − d/2, and source 2 sits at c + d/2."""

    name, words = "pair", "two point sources"
    parameters = (*_lengths("d", "c"), *_shares("p"))
    lengths_from_positions = np.array([[-1.0, 1.0], [0.5, 0.5]])

    def mirrored(self, values: Floats) -> Floats:
        """Return (−d, c, 1 − p), with any known parameter left as it is."""
        if "d" in self.known:
            return values
        exchanged = "p" not in self.known
        return np.asarray(values * [-1.0, 1.0, -1.0 if exchanged else 1.0] + [0.0, 0.0, float(exchanged)])

    def canonical(self, values: Floats) -> Floats:
        """Return the scene with d ≥ 0."""
        return np.where(values[..., :1] < 0, self.mirrored(values), values)

    def is_symmetric(self, curves: Curves) -> bool:
        alike = curves.identical or self.responses[0] == self.responses[1]
        return alike and ("p" not in self.known or self.known["p"].value == 0.5)


class TripleModel(SceneModel):
    """Three point sources at x1 ≤ x2 ≤ x3, whose shares p1, p2 and p3 add up to 1."""

    name, words = "triple", "three point sources"
    parameters = (*_lengths("x1", "x2", "x3"), *_shares("p1", "p2", "p3"))
    lengths_from_positions = np.eye(3)

    def canonical(self, values: Floats) -> Floats:
        """Return the sources from left to right. One of which something is known keeps its place."""
        order = np.broadcast_to(np.arange(3), (*values.shape[:-1], 3)).copy()
        kinds = [(self.known.get(f"x{n}"), self.known.get(f"p{n}"), self.responses[n - 1]) for n in (1, 2, 3)]
        for kind in set(kinds):
            alike = np.flatnonzero([each == kind for each in kinds])
            order[..., alike] = alike[values[..., alike].argsort(axis=-1)]
        return np.take_along_axis(values, np.concatenate([order, order + 3], axis=-1), axis=-1)

    def admits(self, values: Floats) -> NDArray[np.bool_]:
        """Return whether the sources lie from left to right, the order that known values refer to."""
        return np.asarray((np.diff(self.canonical(values)[..., :3], axis=-1) >= 0).all(axis=-1))


SINGLE: SceneModel = SingleModel((0,))
PAIR: SceneModel = PairModel((0, 1))
TRIPLE: SceneModel = TripleModel((0, 0, 0))
MODELS = {each.name: each for each in (SINGLE, PAIR, TRIPLE)}
PARAMETER_NAMES = frozenset(name for each in MODELS.values() for name in each.names)
"""The names of the parameters of all the models."""


def model_named(name: str) -> SceneModel:
    """Return the model with this name in a plan, with nothing known."""
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(f"There is no model {name!r}. Choose among {listed(list(MODELS))}.")
    return MODELS[name]


def model_with(sources: int) -> SceneModel:
    """Return the model with this many sources, with nothing known."""
    for model in MODELS.values():
        if model.count == sources:
            return model
    raise InputError(f"Only scenes of one, two or three sources have named parameters, not one of {sources}.")
