"""The calibration: the fraction of each source's power in each mode, against its position in w0."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from spadelab.arrays import Floats
from spadelab.errors import InputError, Remedy
from spadelab.inference.kernels.constants import TERMS_PER_PASS
from spadelab.inference.responses.extrapolation import called_by_user, warn_if_outside
from spadelab.inference.responses.ideal import PAPER_MODES, PAPER_SHIFT, ideal_amplitudes, require_distinct
from spadelab.inference.responses.polynomials import SourceCurves


class CalibrationPoints(NamedTuple):
    """One source's measured points: positions `x` (points,) in w0, and `fractions` (points, modes)."""

    x: Floats
    fractions: Floats


class Curves:
    """The calibration curves I₁(x) and I₂(x) of both sources, in every mode.

    Source 0 has weight p and sits at c − d/2; source 1 sits at c + d/2. Given one set of curves, the sources
    are `identical`, and `sources` holds that set twice. A position outside the calibrated range gives an
    `ExtrapolationWarning`.
    """

    def __init__(self, modes: Sequence[str], sources: Sequence[SourceCurves]) -> None:
        self.modes = tuple(modes)
        self.identical = len(sources) == 1
        self.sources = (sources[0], sources[-1])
        self._selections: dict[tuple[str, ...], Self] = {}

    @classmethod
    def fit(cls, modes: Sequence[str], series: Sequence[tuple[Floats, Floats]]) -> Self:
        """Fit one (x, fractions[points, modes]) series per source. A lone series means identical sources."""
        require_distinct(modes)
        if len(series) not in (1, 2):
            raise InputError(f"A calibration has one source or two, not {len(series)}.")
        sources = []
        for number, (positions, values) in enumerate(series, start=1):
            x, fractions = np.array(positions, dtype=float), np.array(values, dtype=float)
            if x.ndim != 1 or fractions.shape != (len(x), len(modes)):
                raise InputError(
                    f"The calibration of source {number} has fractions of shape {fractions.shape}. Give "
                    f"a row for each of its {x.size} positions and a column for each of {len(modes)} modes."
                )
            if not (np.isfinite(x).all() and np.isfinite(fractions).all()):
                raise InputError(
                    f"The calibration of source {number} holds NaN or infinity. Remove those points."
                )
            sources.append(SourceCurves.fit(x, fractions))
        if len(sources) == 2 and _same_series(*sources):
            sources.pop()
        return cls(modes, sources)

    @classmethod
    def ideal(
        cls, shift: float = PAPER_SHIFT, modes: Sequence[str] = PAPER_MODES, half_range: float = 0.3
    ) -> Self:
        """Return the curves of identical Gaussian sources, with half of the light to each perfect
        demultiplexer.

        The second demultiplexer is centred at `shift`, and the curves span ±`half_range`, both in w0.
        """
        x = np.linspace(-half_range, half_range, 121)
        return cls.fit(modes, [(x, ideal_amplitudes(modes, shift, x)[0] ** 2)])

    @property
    def recorded_shift(self) -> float | None:
        """The second demultiplexer's shift in w0, if it was stored with the curves."""
        return None

    def points(self, source: int) -> CalibrationPoints:
        """Return a copy of the points that the curves of source 0 or 1 were fitted to, in their order.

        They are as measured: a correction for drift changes the curves and not the points.
        """
        if source not in (0, 1):
            raise InputError(f"A calibration has the sources 0 and 1, not {source!r}.")
        return CalibrationPoints(self.sources[source].x.copy(), self.sources[source].fractions.copy())

    def response(self, source: int, x: ArrayLike) -> Floats:
        """Return the fractions (..., modes) of source 0 or 1 alone at the positions `x`, in w0."""
        if called_by_user():
            warn_if_outside(self.sources[source], x)
        return self.sources[source].response(x)

    def slope(self, source: int, x: ArrayLike) -> Floats:
        """Return the derivative (..., modes) of `response` by position, per w0."""
        if called_by_user():
            warn_if_outside(self.sources[source], x)
        return self.sources[source].slope(x)

    def predict(self, d: ArrayLike, c: ArrayLike, p: ArrayLike) -> Floats:
        """Return the mean fractions μ = p·I₁(c − d/2) + (1 − p)·I₂(c + d/2), as (..., modes)."""
        if called_by_user():
            warn_if_scene_outside(self, d, c)
        x1, x2, weight = unpack_scene(d, c, p)
        return weight * self.response(0, x1) + (1 - weight) * self.response(1, x2)

    def jacobian(self, d: ArrayLike, c: ArrayLike, p: ArrayLike) -> Floats:
        """Return ∂μ/∂(d, c, p), as (..., modes, 3)."""
        if called_by_user():
            warn_if_scene_outside(self, d, c)
        x1, x2, weight = unpack_scene(d, c, p)
        return scene_jacobian(
            weight * self.slope(0, x1),
            (1 - weight) * self.slope(1, x2),
            self.response(0, x1) - self.response(1, x2),
        )

    def prediction_covariance(self, d: float, c: float, p: float) -> Floats:
        """Return the covariance (modes, modes) of μ that is due to the noise of the calibration's points."""
        if called_by_user():
            warn_if_scene_outside(self, d, c)
        first, second = self.sources
        x1, x2 = c - d / 2, c + d / 2
        if self.identical:
            return first.error_covariance([x1, x2], [p, 1 - p])
        return first.error_covariance([x1], [p]) + second.error_covariance([x2], [1 - p])

    def select(self, modes: Sequence[str]) -> Self:
        """Return the curves of these modes alone, in this order."""
        names = tuple(modes)
        if names not in self._selections:
            require_distinct(names)
            for name in names:
                if name not in self.modes:
                    raise InputError(
                        f"The calibration has no mode {name!r}. Choose among {', '.join(self.modes)}."
                    )
            columns = [self.modes.index(name) for name in names]
            sources = self.sources[:1] if self.identical else self.sources
            self._selections[names] = type(self)(names, [source.select(columns) for source in sources])
        return self._selections[names]

    def adjusted(self, shift: ArrayLike = 0.0, gain: ArrayLike = 1.0, offset: ArrayLike = 0.0) -> Self:
        """Return the curves gain·I(x − shift) + offset. Each argument broadcasts to (2, modes).

        The ranges and the measured series are kept. Identical sources stay so if both are adjusted alike.
        """
        changes = np.empty((2, 3, len(self.modes)))
        changes[:, 0], changes[:, 1], changes[:, 2] = shift, gain, offset
        if not np.isfinite(changes).all():
            raise InputError(
                "The correction to the calibration holds NaN or infinity. Calibrate again.",
                remedy=Remedy.CALIBRATE,
            )
        count = 1 if self.identical and np.array_equal(changes[0], changes[1]) else 2
        return type(self)(self.modes, [self.sources[i].adjusted(*changes[i]) for i in range(count)])

    def corrected(self, changes: Sequence[tuple[Floats, Floats]]) -> Self:
        """Return the curves plus a smooth change for each source, given as (x, change[points, modes])."""
        pairs = zip(self.sources, changes, strict=True)
        return type(self)(self.modes, [source.corrected(*change) for source, change in pairs])

    @cached_property
    def packed(self) -> tuple[Floats, Floats]:
        """The kernels' form of the curves: coefficients (2, modes, powers) and ranges (2, low and high)."""
        terms = max(len(source.coefficients) for source in self.sources)
        coefficients = np.zeros((2, len(self.modes), -(-terms // TERMS_PER_PASS) * TERMS_PER_PASS))
        for padded, source in zip(coefficients, self.sources, strict=True):
            padded[:, : len(source.coefficients)] = source.coefficients.T
        return coefficients, np.array([source.range for source in self.sources])


def unpack_scene(d: ArrayLike, c: ArrayLike, p: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Return the positions x₁ and x₂, and p with an axis added for the modes."""
    half, centroid = np.asarray(d, dtype=float) / 2, np.asarray(c, dtype=float)
    return centroid - half, centroid + half, np.asarray(p, dtype=float)[..., None]


def warn_if_scene_outside(curves: Curves, d: ArrayLike, c: ArrayLike) -> None:
    """Issue an `ExtrapolationWarning` for each source that lies outside its calibrated range."""
    for source, x in zip(curves.sources, unpack_scene(d, c, 0)[:2], strict=True):
        warn_if_outside(source, x)


def scene_jacobian(by_x1: Floats, by_x2: Floats, by_p: Floats) -> Floats:
    """Convert derivatives by x₁, x₂ and p to derivatives by d, c and p, stacked as (..., 3)."""
    return np.stack(np.broadcast_arrays((by_x2 - by_x1) / 2, by_x1 + by_x2, by_p), axis=-1)


def _same_series(first: SourceCurves, second: SourceCurves) -> bool:
    return np.array_equal(first.x, second.x) and np.array_equal(first.fractions, second.fractions)
