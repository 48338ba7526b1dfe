"""The loss of any scene model, and its global search when some parameters are known.

A point is a model's values followed by the brightness, which is 1 unless the model leaves it free.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError, Remedy
from spadelab.inference.fit.estimator import SAME_ANSWER
from spadelab.inference.fit.minimise import Rows, minimise
from spadelab.inference.fit.mixture_search import STARTS_FOR_MEAN, Minima, search_mixture
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.likelihoods import Likelihood
from spadelab.inference.responses.mixture import Mixture, latin_square
from spadelab.inference.responses.scene_models import SceneModel

# Chosen numbers of starting points, which trade speed against the risk of missing a minimum.
_MINIMA_OF_MEAN = 3
_SCAN_POINTS = 128
# A direction whose whitened derivative is this small against the largest is lost in rounding.
_NO_INFORMATION = 1e-12


@dataclass(frozen=True, eq=False)
class Problem:
    """A scene model with the curves and the noise that it is fitted with."""

    curves: Curves
    model: SceneModel
    noise: Likelihood

    @cached_property
    def box(self) -> "Box":
        """The free parameters."""
        return Box(self.curves, self.model)

    @cached_property
    def free_directions(self) -> Floats:
        """The directions in which a point may move, as the columns of a matrix (k + 1, free)."""
        free = np.pad(self.model.free_directions, ((0, 1), (0, 0)))
        return np.column_stack([free, np.eye(len(free))[:, len(free) - self.model.free_brightness :]])

    def signal(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the signal (points, modes) and its Jacobian (points, modes, k + 1)."""
        values, brightness = points[:, :-1], points[:, -1:]
        signal, jacobian = self.model.signal(self.curves, values), self.model.jacobian(self.curves, values)
        return brightness * signal, np.concatenate([brightness[..., None] * jacobian, signal[..., None]], -1)

    def compare(self, points: Floats, data: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the loss, the whitened residuals (points, rows) and their Jacobian (points, rows, k + 1).

        The rows are the modes, and then the parameters that are known with an uncertainty.
        """
        values = points[:, :-1]
        loss, residual, jacobian = self.noise.compare(data, *self.signal(points))
        targets, weights = self.model.priors
        if not (uncertain := np.flatnonzero(weights)).size:
            return loss, residual, jacobian
        missed = ((targets - values) * weights)[:, uncertain]
        rows = np.eye(points.shape[1])[uncertain] * weights[uncertain, None]
        return (
            loss + np.sum(missed**2, axis=1),
            np.hstack([residual, missed]),
            np.concatenate([jacobian, np.broadcast_to(rows, (len(points), *rows.shape))], axis=1),
        )

    def gain(self, points: Floats, data: Floats) -> Floats:
        """Return how each point's fit moves with its whitened residuals, shaped (points, k + 1, rows).

        G·Gᵀ is the Cramér-Rao covariance. It is huge in a direction that the data say nothing of.
        """
        free, jacobian = self.free_directions, self.compare(points, data)[2]
        left, strengths, right = np.linalg.svd(jacobian @ free, full_matrices=False)
        strengths = np.maximum(strengths, _NO_INFORMATION * np.abs(jacobian).max(axis=(1, 2))[:, None])
        return np.asarray(free @ (right.mT / strengths[:, None]) @ left.mT)

    def search(self, data: Floats) -> Minima:
        """Fit each row of `data` (bins, modes) from several starts. The minima's `theta` are points."""
        if not self.model.known:
            mixture = Mixture(self.curves, self.model.responses, self.model.free_brightness)
            found = search_mixture(mixture, self.noise, data)
            positions, shares, brightness = mixture.split(found.theta)
            return found._replace(theta=np.hstack([self.model.values(positions, shares), brightness]))
        box = self.box
        free, loss = self.descend(data.mean(axis=0, keepdims=True), box.starts(STARTS_FOR_MEAN)[None])
        if len(data) > 1:
            free, loss = self.descend(data, self._starts(data, free[0]))
        count = loss.shape[1]
        points = box.points(free.reshape(loss.size, len(box.lower)))[0]
        return Minima(np.arange(len(data)).repeat(count), points, loss.ravel(), count * np.arange(len(data)))

    def descend(
        self, data: Floats, starts: Floats, pull: tuple[Rows, Floats, Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """Return the minima and their losses, as `minimise` does, from starts in the `box`.

        `pull` gives each row of `data` a parameter's index, a target and a weight 1/σ that draws it there. A
        minimum that the model does not admit has an infinite loss, unless its row has no other.
        """

        def objective(free: Floats, rows: Rows) -> tuple[Floats, Floats, Floats]:
            points, chain = self.box.points(free)
            loss, residual, jacobian = self.compare(points, data[rows])
            jacobian = jacobian @ chain
            if pull is not None:
                index, target, weight = pull[0][rows], pull[1][rows], pull[2][rows]
                each = np.arange(len(free))
                missed = weight * (target - points[each, index])
                loss, residual = loss + missed**2, np.column_stack([residual, missed])
                jacobian = np.concatenate([jacobian, (weight[:, None] * chain[each, index])[:, None]], axis=1)
            return loss, (residual[:, None] @ jacobian)[:, 0], jacobian.mT @ jacobian

        free, loss = minimise(objective, starts, self.box.lower, self.box.upper)
        points = self.box.points(free.reshape(loss.size, free.shape[-1]))[0]
        admitted = self.model.admits(points[:, :-1]).reshape(loss.shape)
        if admitted.all():
            return free, loss
        loss = np.where(admitted | ~admitted.any(axis=1, keepdims=True), loss, np.inf)
        order = loss.argsort(axis=1, kind="stable")
        return np.take_along_axis(free, order[..., None], axis=1), np.take_along_axis(loss, order, axis=1)

    def _starts(self, data: Floats, of_mean: Floats) -> Floats:
        """Return (bins, starts, free): the best minima of the mean, and one for a scene that has moved."""
        values = self.box.points(of_mean)[0][:, :-1]
        shared = of_mean[distinct(self.model.canonical(values) if self.is_symmetric else values)]
        cloud = self.box.starts(_SCAN_POINTS)
        signals = self.model.signal(self.curves, self.box.points(cloud)[0][:, :-1])
        own = cloud[self.noise.scan(data, signals, self.model.free_brightness).argmin(axis=0)]
        starts = np.concatenate([np.tile(shared[:_MINIMA_OF_MEAN], (len(data), 1, 1)), own[:, None]], axis=1)
        if self.model.free_brightness:
            light = np.abs(data).sum(axis=1) + 1e-100
            starts[..., -1] = (of_mean[0, -1] * light / light.mean())[:, None]
        return starts

    @property
    def is_symmetric(self) -> bool:
        """Whether a scene and its canonical form give exactly the same data."""
        return self.model.is_symmetric(self.curves)


def distinct(values: Floats) -> Rows:
    """Return the indices of the rows of `values` that differ from every row before them."""
    alike = (np.abs(values[:, None] - values) < SAME_ANSWER).all(axis=-1)
    return np.flatnonzero(alike.argmax(axis=1) == np.arange(len(values)))


class Box:
    """The free parameters of a model, in a form whose limits are a box.

    They are lengths, then one fraction for each free share but the last, then any brightness. Each share is
    that fraction of the light which those before it left.
    """

    def __init__(self, curves: Curves, model: SceneModel) -> None:
        self._model, fixed = model, model.known.fixed
        lengths, names = model.names[: model.count], (*model.names[model.count :], "")[: model.count]
        low, high = np.array([curves.sources[response].range for response in model.responses]).T
        self._lengths = np.array([fixed.get(name, 0.0) for name in lengths])
        self._along = model.lengths_from_positions
        if fixed.keys() & lengths:
            self._along = np.eye(model.count)[:, [name not in fixed for name in lengths]]
            low, high = self._limits(low, high)
        self._shares = np.array([fixed.get(name, 0.0) for name in names])
        self._free_shares = np.flatnonzero([name not in fixed for name in names])
        self._fractions = slice(len(low), len(low) + max(len(self._free_shares) - 1, 0))
        fractions, brightness = self._fractions.stop - len(low), int(model.free_brightness)
        self.lower = np.concatenate([low, np.zeros(fractions + brightness)])
        self.upper = np.concatenate([high, np.ones(fractions), np.full(brightness, np.inf)])

    def starts(self, count: int) -> Floats:
        """Return points (count, free) that are spread over the box, and the same on every call."""
        bounded = np.isfinite(self.upper)
        span = np.where(bounded, self.upper - self.lower, 0.0)
        return np.where(bounded, self.lower + latin_square(count, len(span)) * span, 1.0)

    def points(self, free: Floats) -> tuple[Floats, Floats]:
        """Return the points (n, k + 1) of `free` (n, free), and their derivatives (n, k + 1, free)."""
        model, lengths = self._model, slice(self._fractions.start)
        shares = slice(model.count, len(model.parameters))
        points, chain = (
            np.ones((len(free), shares.stop + 1)),
            np.zeros((len(free), shares.stop + 1, free.shape[1])),
        )
        points[:, : model.count] = self._lengths + free[:, lengths] @ self._along.T
        chain[:, : model.count, lengths] = self._along
        fractions = free[:, self._fractions]
        points[:, shares] = self._shares_from(fractions)
        for n, unit in enumerate(np.eye(fractions.shape[1])):
            # The shares are linear in each fraction, so this difference is the derivative.
            chain[:, shares, lengths.stop + n] = self._shares_from(fractions + unit) - points[:, shares]
        if model.free_brightness:
            points[:, -1], chain[:, -1, -1] = free[:, -1], 1.0
        return points, chain

    def free(self, points: Floats) -> Floats:
        """Return the free parameters (n, free) of points: the inverse of `points`."""
        model = self._model
        shares = model.sources(points[:, :-1])[1][:, self._free_shares]
        left = np.cumsum(shares[:, ::-1], axis=1)[:, ::-1]
        lengths = (points[:, : model.count] - self._lengths) @ np.linalg.pinv(self._along).T
        free = np.hstack([lengths, (shares / np.maximum(left, 1e-100))[:, :-1], points[:, -1:]])
        return free[:, : len(self.lower)]

    def _shares_from(self, fractions: Floats) -> Floats:
        shares, left = np.tile(self._shares, (len(fractions), 1)), 1 - self._shares.sum()
        for source, fraction in zip(self._free_shares, [*fractions.T, 1.0], strict=False):
            shares[:, source], left = left * fraction, left * (1 - fraction)
        return shares[:, : len(self._model.parameters) - self._model.count]

    def _limits(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the limits of the free lengths that keep every source within `low` to `high`.

        With a length fixed, no position depends on more than one of the others.
        """
        to_positions = self._model.positions_from_lengths
        at_zero, slopes = to_positions @ self._lengths, to_positions @ self._along
        moves = slopes != 0
        ends = np.sort(
            [(end - at_zero)[:, None] / np.where(moves, slopes, 1.0) for end in (low, high)], axis=0
        )
        lower = np.where(moves, ends[0], -np.inf).max(axis=0)
        upper = np.where(moves, ends[1], np.inf).min(axis=0)
        outside = ~moves.any(axis=1) & ((at_zero < low - 1e-9) | (at_zero > high + 1e-9))
        if outside.any() or (lower > upper + 1e-9).any():
            raise InputError(
                f"With {self._model.known.words}, a source lies outside the calibrated range, "
                f"{low.max():.3g} to {high.min():.3g} w0. Check the known values, or calibrate further out.",
                remedy=Remedy.EDIT_PLAN,
            )
        return lower, np.maximum(lower, upper)
