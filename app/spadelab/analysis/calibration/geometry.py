"""The scale, sign and origin of each stage and of the quadrant detector."""

import ast
import functools
import hashlib
import inspect
import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.arrays import Floats
from spadelab.bench.signals import QUADRANT_SUM, QUADRANT_X
from spadelab.inference.fit import stage_scale
from spadelab.inference.fit.stage_scale import SweepFit, fit_sweep
from spadelab.records.steps import Reading
from spadelab_drivers.errors import BadSignal
from spadelab_drivers.protocols import QuadrantDetector

SOURCE_LABELS = ("source1", "source2")
"""The labels of the readings in which only source 1, or only source 2, is on."""
ZERO_LABELS = ("zero1", "zero2")
"""The labels of the readings near each source's zero, with which a scale step ends."""
STATED_STAGES = "stated_stages"
"""The key in a scale step's results under which it stores a `StatedStage` for each source."""
# A chosen limit on a sweep's relative misfit, which rejects wrongly cabled or badly aligned modes.
_WORST_MISFIT = 0.04
# In w0. A chosen limit, below which the second demultiplexer's shift is too small to give x a direction.
_SMALLEST_SHIFT = 0.05
_QUADRANT_DEGREE = 7
# A stated scale is refused if it is further from the fitted one than both of these chosen limits: in standard
# uncertainties of the fit, and relative.
_CONTRADICTED_SIGMAS, _CONTRADICTED_BEYOND = 5.0, 0.05
# What a detector's offset may have drifted since the dark reading: the swing of a room's cycle, ±0.2 mV.
_OFFSET_DRIFT_VOLTS = 4e-4

KeptFits = dict[str, dict[str, float]]
"""A cache of sweep fits, keyed by a digest of their inputs and of the fitting code without its prose."""


class StatedStage(NamedTuple):
    """What the bench file says of a source's stage. See `SourceConfig`."""

    movable: bool = True
    direction: int | None = None
    w0_per_mm: float | None = None


@dataclass(frozen=True)
class SourceGeometry:
    """The conversion of one source's stage position, and of its quadrant reading, to its position x in w0."""

    origin_mm: float
    """The stage position at which HG10 is least, which defines x = 0."""
    w0_per_mm: float
    """The stage's scale, with the sign of its direction."""
    quadrant: Polynomial | None
    """The polynomial that converts the quadrant detector's displacement to x. None without that detector."""
    scale_error: float = 0.0
    """The relative standard uncertainty of the scale, which depends on the beam's aberrations."""
    zero_error: float | None = None
    """For a source without a stage, the standard uncertainty in w0 of taking its place as x = 0.

    It is None for a source whose stage swept it across its zero.
    """

    @property
    def movable(self) -> bool:
        """Whether the source has a stage."""
        return self.zero_error is None

    def x(self, position_mm: float) -> float:
        """Return the source's position in w0 for a stage position."""
        return (position_mm - self.origin_mm) * self.w0_per_mm

    def position_mm(self, x: float) -> float:
        """Return the stage position that puts the source at x, in w0. A fixed source stays at its origin."""
        return self.origin_mm + x / self.w0_per_mm if self.movable else self.origin_mm


@dataclass(frozen=True)
class Geometry:
    """The coordinates of both sources, as a scale step measured them.

    x grows toward the second demultiplexer or, where there is none, to the right: the quadrant's, or that
    which the bench file states. Failing all those, it grows with the position of the only stage.
    """

    sources: tuple[SourceGeometry, ...]
    shift: float | None
    """The position of the second demultiplexer's axis in w0, or None if it has no measurable shift."""
    scale_error: float
    """The relative standard uncertainty of a stage's scale, averaged over the two."""
    along_stage: int | None = None
    """The source with whose stage's position x grows, if nothing else gives x a direction."""

    def locate(self, reading: Reading, conversion: Conversion, quadrant: QuadrantDetector) -> float:
        """Return the reference position in w0 of the one source that is on: the quadrant's, or the stage's.

        Raise `BadSignal` if there is a quadrant detector and it cannot locate the beam.
        """
        frame = self.sources[source := reading.sources_on.index(True)]
        if frame.quadrant is None:
            return frame.x(reading.stage_mm[source])
        return float(frame.quadrant(displacement(reading, conversion, quadrant)))

    def scene_mm(self, d: float, c: float) -> dict[int, float]:
        """Return the stage position of each source for a scene with this d and c, in w0.

        With only one stage, d is kept and c follows from it.
        """
        c = reachable_centroid(
            d, c, next((n for n, each in enumerate(self.sources) if not each.movable), None)
        )
        return {0: self.sources[0].position_mm(c - d / 2), 1: self.sources[1].position_mm(c + d / 2)}


def reachable_centroid(d: float, c: float, fixed_source: int | None) -> float:
    """Return the centroid that the stages give a scene. A source without a stage stays at x = 0."""
    return c if fixed_source is None else (d / 2, -d / 2)[fixed_source]


def displacement(reading: Reading, conversion: Conversion, quadrant: QuadrantDetector) -> float:
    """Return the beam's mean displacement on the quadrant, in beam radii and positive to the left."""
    volts = reading.volts.mean(axis=0)
    difference, total = (float(conversion.light_volts(volts, each)) for each in (QUADRANT_X, QUADRANT_SUM))
    return quadrant.displacement(difference, total)


def mean_fractions(readings: Sequence[Reading], conversion: Conversion, modes: Sequence[str]) -> Floats:
    """Return the mean fractions of each reading, shaped (readings, modes)."""
    return np.array([conversion.fractions(reading.volts, modes).mean(axis=0) for reading in readings])


def sweep_fractions(readings: Sequence[Reading], conversion: Conversion, modes: Sequence[str]) -> Floats:
    """Return the mean fractions (readings, modes) of one source's sweep, which may go far from the axis."""
    if conversion.has_total:
        return mean_fractions(readings, conversion, modes)
    volts = np.array([reading.volts.mean(axis=0, keepdims=True) for reading in readings])
    watts = conversion.watts(volts)[:, 0, [conversion.column(mode) for mode in modes]]
    return np.asarray(watts / conversion.total_watts(volts).max())


def lowest_point(positions: Floats, values: Floats, half_width: float) -> float:
    """Return the position of the minimum of a polynomial fitted within `half_width` of the lowest point."""
    lowest = positions[np.argmin(values)]
    distance = np.abs(positions - lowest)
    near = distance <= max(half_width, np.sort(distance)[2])
    curve = Polynomial.fit(positions[near], values[near], 4 if near.sum() > 6 else 2)
    grid, heights = curve.linspace(20_001)
    return float(grid[np.argmin(heights)])


def fit_geometry(
    readings: Sequence[Reading],
    conversion: Conversion,
    quadrant: QuadrantDetector,
    fits: KeptFits | None = None,
    stated: Sequence[StatedStage] = (),
) -> Geometry:
    """Fit the geometry to the readings of a scale step, which sweeps each source over a wide range.

    Raise `BadSignal` if a sweep does not look like a Hermite-Gauss response. A fit is slow, so one in `fits`
    is reused if it was made from the same numbers, and new ones are added to it.
    """
    fits = {} if fits is None else fits
    stated = stated or [StatedStage()] * 2
    sweeps = {
        n: _Sweep(
            [each for each in readings if each.label == label], n, conversion, quadrant, fits, stated[n]
        )
        for n, label in enumerate(SOURCE_LABELS)
        if stated[n].movable
    }
    directions, along_stage = _directions(sweeps, stated)
    shifts = [directions[n] * sweep.shift for n, sweep in sweeps.items() if sweep.shift is not None]
    shift = float(np.mean(shifts)) if shifts and abs(np.mean(shifts)) > _SMALLEST_SHIFT else None
    orientation = -1.0 if shift is not None and shift < 0 else 1.0
    sources = {n: sweep.geometry(orientation * directions[n]) for n, sweep in sweeps.items()}
    for n in {0, 1} - sources.keys():
        last = [each for each in readings if each.label == SOURCE_LABELS[n]][-1]
        sources[n] = _fixed_source(last, sources[1 - n], conversion, quadrant)
    return Geometry(
        (sources[0], sources[1]),
        None if shift is None else abs(shift),
        float(np.mean([sweep.scale_error for sweep in sweeps.values()])),
        along_stage,
    )


def _directions(
    sweeps: dict[int, "_Sweep"], stated: Sequence[StatedStage]
) -> tuple[dict[int, float], int | None]:
    """Return each stage's sign in a frame that they share, and `Geometry.along_stage`."""
    by_quadrant = {n: sweep.rightward for n, sweep in sweeps.items()}
    by_second = {
        n: math.copysign(1, sweep.shift) if sweep.shift and abs(sweep.shift) > _SMALLEST_SHIFT else None
        for n, sweep in sweeps.items()
    }
    for signs in (by_quadrant, by_second, {n: stated[n].direction for n in sweeps}):
        if all(signs.values()):
            return {n: float(sign or 0) for n, sign in signs.items()}, None
    if len(sweeps) == 1:
        return dict.fromkeys(sweeps, 1.0), next(iter(sweeps))
    raise BadSignal(
        "The second demultiplexer",
        f"it is within {_SMALLEST_SHIFT:g} w0 of the first one's axis, and without a quadrant detector "
        "nothing else shows which way each stage moves its beam",
        "Put a shift step before the scale step, or give each source its direction in the bench file",
    )


def _fixed_source(
    reading: Reading, other: SourceGeometry, conversion: Conversion, quadrant: QuadrantDetector
) -> SourceGeometry:
    """Return the geometry of a source without a stage, whose place is taken as x = 0.

    A beam at x has HG10 / HG00 ≈ x², plus what its tilt and the crosstalk add. So the ratio that it shows
    bounds |x|, and x is taken as uniform within that bound.
    """
    centre, side = mean_fractions([reading], conversion, ["HG00", "HG10"])[0]
    source = reading.sources_on.index(True)
    if not centre > side:
        problem = "it has no stage, and puts no more light into HG00 than into HG10"
        raise BadSignal(f"Source {source + 1}", problem, "Check the patching, and align it on the axis")
    to_x = other.quadrant
    if to_x is not None:
        to_x = to_x - to_x(displacement(reading, conversion, quadrant))
    watts = float(conversion.total_watts(reading.volts).mean())
    hidden = _OFFSET_DRIFT_VOLTS / (conversion.volts_per_watt[conversion.column("HG10")] * watts)
    zero_error = math.sqrt((max(side, 0.0) + hidden) / centre / 3)
    return replace(other, origin_mm=reading.stage_mm[source], quadrant=to_x, zero_error=zero_error)


class _Sweep:
    """One source's sweep: its origin, the size of its scale, and what shows its direction."""

    def __init__(
        self,
        readings: list[Reading],
        source: int,
        conversion: Conversion,
        quadrant: QuadrantDetector,
        fits: KeptFits,
        stated: StatedStage,
    ) -> None:
        readings = sorted(readings, key=lambda reading: reading.stage_mm[source])
        positions_mm = np.array([reading.stage_mm[source] for reading in readings])
        modes = sorted(mode for mode in conversion.modes if re.fullmatch(r"HG\d0", mode))
        fractions = sweep_fractions(readings, conversion, modes)
        name = f"Source {source + 1}"
        advice = "Check the patching against the layout, and align the source again"
        if not 0 < np.argmax(fractions[:, 0]) < len(readings) - 1:
            raise BadSignal(name, "HG00 has no peak within its sweep", advice)
        peak_mm = positions_mm[np.argmax(fractions[:, 0])]
        # A higher mode takes its light from further off the axis, whatever the beam's aberrations.
        light = fractions.T * np.gradient(positions_mm)
        second_moments = light @ (positions_mm - peak_mm) ** 2 / light.sum(axis=1)
        for n in np.flatnonzero(~(np.diff(second_moments) > 0)):
            raise BadSignal(name, f"{modes[n]} and {modes[n + 1]} look swapped or dead in its sweep", advice)
        fit = _fitted(positions_mm, fractions, [int(mode[2]) for mode in modes], fits)
        self.scale_error = fit.error
        if not fit.misfit < _WORST_MISFIT:
            raise BadSignal(
                name, f"its sweep is {fit.misfit:.0%} away from any Hermite-Gauss response", advice
            )

        # HG10 falls again far from the axis, so only the middle of the sweep can hold the origin.
        w0_mm = 1 / fit.w0_per_mm
        middle = np.abs(positions_mm - peak_mm) < w0_mm
        self._origin_mm = lowest_point(positions_mm[middle], fractions[middle, 1], 0.3 * w0_mm)

        self._w0_per_mm = fit.w0_per_mm
        if stated.w0_per_mm is not None:
            apart = abs(math.log(stated.w0_per_mm / fit.w0_per_mm))
            if apart > max(_CONTRADICTED_SIGMAS * fit.error, _CONTRADICTED_BEYOND):
                problem = f"its sweep gives {fit.w0_per_mm:.3g} w0/mm, not the stated {stated.w0_per_mm:g}"
                raise BadSignal(name, problem, "Correct w0_per_mm in the bench file, or remove it")
            self._w0_per_mm, self.scale_error = stated.w0_per_mm, 0.0
        self._seen = (
            _seen_by_quadrant(readings, source, conversion, quadrant) if conversion.has_quadrant else None
        )
        # X is left minus right.
        self.rightward = None if self._seen is None else -float(np.sign(np.polyfit(*self._seen, 1)[0]))
        """1 if the beam moves to the quadrant's right as the stage's position grows, and else −1."""
        self.shift: float | None = None
        """The second demultiplexer's position in w0, counted in the direction of the stage's position."""
        if "HG10_2nd" in conversion.modes:
            second = sweep_fractions(readings, conversion, ["HG10_2nd"])[middle, 0]
            second_mm = lowest_point(positions_mm[middle], second, 0.3 * w0_mm)
            self.shift = (second_mm - self._origin_mm) * self._w0_per_mm

    def geometry(self, sign: float) -> SourceGeometry:
        w0_per_mm, quadrant = sign * self._w0_per_mm, None
        if self._seen is not None:
            seen_mm, displacements = self._seen
            quadrant = Polynomial.fit(
                displacements, (seen_mm - self._origin_mm) * w0_per_mm, _QUADRANT_DEGREE
            )
        return SourceGeometry(self._origin_mm, w0_per_mm, quadrant, self.scale_error)


def bare_code(source: str) -> str:
    """Return Python source in a standard layout, without its comments and docstrings."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [
                each
                for each in node.body
                if not (isinstance(each, ast.Expr) and isinstance(each.value, ast.Constant))
            ]
    return ast.unparse(tree)


@functools.cache
def _fit_code() -> str:
    return bare_code(inspect.getsource(stage_scale))


def _fitted(positions_mm: Floats, fractions: Floats, orders: list[int], fits: KeptFits) -> SweepFit:
    given = repr((_fit_code(), orders)).encode() + positions_mm.tobytes() + fractions.tobytes()
    if (key := hashlib.sha256(given).hexdigest()[:32]) not in fits:
        fits[key] = asdict(fit_sweep(positions_mm, fractions, orders))
    return SweepFit(**fits[key])


def _seen_by_quadrant(
    readings: list[Reading], source: int, conversion: Conversion, quadrant: QuadrantDetector
) -> tuple[Floats, Floats]:
    seen, refusal = [], None
    for reading in readings:
        try:
            seen.append((reading.stage_mm[source], displacement(reading, conversion, quadrant)))
        except BadSignal as error:
            refusal = error
    if len(seen) <= 2 * _QUADRANT_DEGREE and refusal is not None:
        raise refusal
    positions_mm, displacements = np.array(seen).T
    if np.ptp(displacements) < 0.05:
        raise BadSignal("Quadrant detector", "X does not follow the stage", "Check the cable on quadrant_x")
    return positions_mm, displacements
