"""The observation equation: how a source's mode fractions depend on the state of the bench."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.detectors.chain import DetectorChain, Observation, chain_of
from spadelab.analysis.model.states import (
    CURVE_TERMS,
    SHAPE_LENGTH,
    SHAPE_TERMS,
    Part,
    Quantity,
    StateLayout,
    WhiteNoise,
)
from spadelab.arrays import Floats
from spadelab.bench.signals import on_second_demultiplexer
from spadelab.inference.responses.polynomials import SourceCurves

# Over ±R, this degree reproduces a Hermite-Gauss response to 1e-6: 7 for R = 0.3 w0, and 11 for R = 0.7 w0.
_DEGREE_AT_ZERO, _DEGREES_PER_W0, _LEAST_DEGREE = 4, 10, 5
# From the nearest of this many points, one Gauss-Newton step finds a position to 1e-5 w0.
_LOCATING_POINTS = 121


def curve_basis(nominal: SourceCurves, x: Floats) -> Floats:
    """Return the Legendre terms (..., CURVE_TERMS) at x. Those beyond the curves' own degree are zero."""
    basis = legendre.legvander((x - np.mean(nominal.range)) / nominal.half_range, CURVE_TERMS - 1)
    basis[..., len(nominal.coefficients) :] = 0.0
    return np.asarray(basis)


class Linearised(NamedTuple):
    """Fractions near a reference state x₀, as `constant + design @ x`."""

    constant: Floats
    """(points, modes)"""
    design: Floats
    """(points, modes, states)"""
    fractions: Floats
    """(points, modes): the nominal curves, moved as x₀ says."""
    slopes: Floats
    """(points, modes): their derivatives by position."""


@dataclass(frozen=True, eq=False)
class Response:
    """The curves of one calibration, as functions of the state.

    With y the beam's position in its stage's frame and m the position of the mode's demultiplexer, a fraction
    is F(y − m)·(1 + gain) + curve terms + shape terms + the effect of the detectors' offsets and
    nonlinearity.
    """

    layout: StateLayout
    chain: DetectorChain
    nominal: tuple[SourceCurves, ...]
    """F for each source."""
    dark_volts: Floats
    """For each of the layout's channels, the offset that was subtracted to get the fractions."""
    amplitudes: Floats
    """(source, mode): the change of a fraction per unit change of the mode's field amplitude."""
    demultiplexers: NDArray[np.intp]
    """(modes,): 0 for a mode of the first demultiplexer, and 1 for one of the second."""

    @classmethod
    def of(cls, layout: StateLayout, calibration: MeasuredCalibration) -> "Response":
        """Return the response around a calibration's curves."""
        conversion, nominal = calibration.conversion, []
        for source in calibration.curves.sources:
            degree = round(_DEGREE_AT_ZERO + _DEGREES_PER_W0 * source.half_range)
            # A degree near the number of points would oscillate between them.
            degree = min(max(degree, _LEAST_DEGREE), len(np.unique(source.x)) - 2)
            nominal.append(source.through(source.x, source.fractions, degree))
        near_axis = SHAPE_LENGTH / 2 * np.array([-1.0, 0.0, 1.0])
        typical = [np.abs(each.response(np.clip(near_axis, *each.range))).mean(axis=0) for each in nominal]
        return cls(
            layout,
            chain_of(conversion, layout.modes, layout.priors),
            tuple(nominal),
            conversion.offsets_of(layout.channels),
            2 * np.sqrt(typical),
            np.array([on_second_demultiplexer(mode) for mode in layout.modes], dtype=np.intp),
        )

    @cached_property
    def in_a_scene(self) -> WhiteNoise:
        """The white noise of a scene. A beam that wobbles takes the scene with it, which is no error."""
        return self.layout.white_noise(Part.WHITE, Part.SETTLING, without=Quantity.POINTING)

    def locate(self, source: int, alone: Observation) -> Floats:
        """Return, as (1,), where on its nominal curves a source's own modes put it, in w0.

        Each mode is weighted by its field amplitude, so that the small drifts of a bright one do not decide.
        """
        nominal, weights = self.nominal[source], 1 / self.amplitudes[source]
        grid = np.linspace(*nominal.range, _LOCATING_POINTS)
        y = grid[[np.argmin(np.sum(((nominal.response(grid) - alone.mean) * weights) ** 2, axis=1))]]
        slopes, residual = nominal.slope(y)[0] * weights, (alone.mean - nominal.response(y)[0]) * weights
        return np.asarray(
            y + np.clip(slopes @ residual / (slopes @ slopes), -np.diff(grid)[0], np.diff(grid)[0])
        )

    def of_source(self, source: int, y: Floats, reference: Floats) -> Linearised:
        """Return the light's fractions for a source at the positions y, around the state `reference`."""
        layout, nominal = self.layout, self.nominal[source]
        modes, moved = np.arange(len(layout.modes)), reference[layout.demultiplexer]
        relative = y[None, :] - moved[:, None]
        fractions, slopes = (
            curve(relative)[self.demultiplexers, :, modes].T for curve in (nominal.response, nominal.slope)
        )
        relative = relative[self.demultiplexers].T
        design = np.zeros((len(y), len(modes), layout.size))
        design[:, modes, layout.demultiplexer[self.demultiplexers]] = -slopes
        design[:, modes, layout.gain[source]] = fractions
        shapes = (relative[..., None] / SHAPE_LENGTH) ** np.arange(SHAPE_TERMS)
        design[:, modes[:, None], layout.shape[source]] = self.amplitudes[source][:, None] * shapes
        design[:, modes[:, None], layout.curve[source]] = curve_basis(nominal, relative)
        return Linearised(fractions + slopes * moved[self.demultiplexers], design, fractions, slopes)

    def of_detectors(self, fractions: Floats, watts: Floats | float) -> tuple[Floats, Floats]:
        """Return the constant (..., modes) and the design (..., modes, states) that the detectors add."""
        layout, sensitivity = self.layout, self.chain.sensitivity(fractions, watts)
        design = np.zeros((*fractions.shape, layout.size))
        design[..., layout.offset[:-1]] = sensitivity.offset
        design[..., layout.nonlinearity] = sensitivity.nonlinearity
        return -sensitivity.offset @ self.dark_volts[:-1], design

    def interference(self, fractions: Floats, shares: Floats) -> tuple[Floats, NDArray[np.intp]]:
        """Return the white noise that the sources' mutual coherence adds, as `WhiteNoise.acting_on` does.

        `fractions` are each source's, (sources, modes), and `shares` their shares of the power. The phase
        of a cross term is unknown, so each mode has an input of its own.
        """
        layout = self.layout
        powers = np.abs(shares[:, None] * fractions)
        cross = 2 * np.sqrt(np.sum(powers[1:] * np.cumsum(powers, axis=0)[:-1], axis=0))
        numbers = [layout.number(Quantity.INTERFERENCE, mode, Part.WHITE) for mode in layout.modes]
        return np.diag(cross), np.array(numbers)
