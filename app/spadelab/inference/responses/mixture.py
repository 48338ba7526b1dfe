"""The mean signal of any number of incoherent sources."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.responses.curves import Curves


@dataclass(frozen=True, eq=False)
class Mixture:
    """A model of several sources, with a vector θ of parameters.

    θ holds the positions in w0, then the shares, then the brightness if it is free. Each source but the last
    takes its share of the light that those before it left. Shares from 0 to 1 thus give every set of weights
    that sums to 1, and the search needs only a box.
    """

    curves: Curves
    responses: tuple[int, ...]
    """For each source, the calibrated source, 0 or 1, whose curves it has."""
    free_brightness: bool
    """Whether a factor on the whole signal is fitted too."""

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """The lower and the upper limit of each parameter."""
        spans = [self.curves.sources[response].range for response in self.responses]
        spans += [(0.0, 1.0)] * (len(spans) - 1) + [(0.0, np.inf)] * self.free_brightness
        lower, upper = np.transpose(spans)
        return lower, upper

    def starts(self, count: int) -> Floats:
        """Return starting points (count, parameters) with equal weights and positions spread over the box.

        They are the same on every call.
        """
        lower, upper = self.box
        sources = len(self.responses)
        unit = latin_square(count, len(lower))
        theta = np.ones_like(unit)
        theta[:, :sources] = lower[:sources] + unit[:, :sources] * (upper - lower)[:sources]
        theta[:, sources : 2 * sources - 1] = 1 / np.arange(sources, 1, -1)
        return theta

    def split(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the positions (..., sources), weights (..., sources) and brightness (..., 1) of `theta`."""
        sources = len(self.responses)
        one, weights = np.ones_like(theta[..., :1]), np.ones_like(theta[..., :sources])
        for k in range(sources - 1):
            weights[..., k + 1] = weights[..., k] * (1 - theta[..., sources + k])
            weights[..., k] *= theta[..., sources + k]
        return theta[..., :sources], weights, theta[..., -1:] if self.free_brightness else one

    def in_order(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the positions and weights, with sources of the same response sorted from left to right."""
        positions, weights, _ = self.split(theta)
        if len(set(self.responses)) == len(self.responses):
            return positions, weights
        order = np.empty(positions.shape, dtype=int)
        for response in set(self.responses):
            alike = np.flatnonzero(np.array(self.responses) == response)
            order[..., alike] = alike[positions[..., alike].argsort(axis=-1)]
        return np.take_along_axis(positions, order, -1), np.take_along_axis(weights, order, -1)

    def parts(self, positions: Floats) -> tuple[list[Floats], list[Floats]]:
        """Return each source's response and its slope, each (problems, modes), at (problems, sources)."""
        places = list(zip(self.responses, positions.T, strict=True))
        return [self.curves.response(*at) for at in places], [self.curves.slope(*at) for at in places]

    def signal(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the signal (problems, modes) and its Jacobian (problems, modes, parameters)."""
        positions, weights, brightness = self.split(theta)
        values, slopes = self.parts(positions)
        sources = len(values)
        jacobian = np.empty((*values[0].shape, theta.shape[1]))
        left = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1] * brightness
        mixed = values[-1]
        for k in reversed(range(sources)):
            jacobian[..., k] = brightness * weights[:, k, None] * slopes[k]
            if k < sources - 1:
                contrast = values[k] - mixed
                jacobian[..., sources + k] = left[:, k, None] * contrast
                mixed = mixed + theta[:, sources + k, None] * contrast
        if self.free_brightness:
            jacobian[..., -1] = mixed
        return brightness * mixed, jacobian


@cache
def latin_square(count: int, size: int) -> Floats:
    """Return `count` points that are spread over the unit cube of `size` dimensions."""
    levels = np.tile((np.arange(count) + 0.5) / count, (size, 1))
    return np.random.default_rng(0).permuted(levels, axis=1).T
