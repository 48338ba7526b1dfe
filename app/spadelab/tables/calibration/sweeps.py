"""Sorts a calibration's rows into a sweep for each source, and removes the outliers."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError, Remedy
from spadelab.inference.responses.outliers import MOST_BAD_SHARE, BadPoint, screen
from spadelab.inference.responses.polynomials import MIN_POSITIONS, SourceCurves
from spadelab.tables.calibration.outliers import screen_with_pooled_noise
from spadelab.tables.calibration.positions import scale_error, scale_warning, seems_mirrored
from spadelab.tables.cell_parsing import natural_order
from spadelab.tables.phrases import counted, listing
from spadelab.tables.table import Indices, Table

# Three positions are the fewest that show a curvature.
_MIN_POSITIONS = 3
# Further outliers are only listed, to keep the warnings short.
_MAX_ROWS_EXPLAINED = 10
# Chosen limits on the RMS of residuals that are correlated from row to row, as fractions of the total power.
_RESIDUAL_TO_WARN, _RESIDUAL_TO_REFUSE = 5e-4, 1e-2


@dataclass(frozen=True)
class CalibrationRows:
    """The rows of all tables in a calibration file. Each row is one point."""

    modes: Sequence[str]
    x: Floats
    """The positions in w0, (points,)."""
    fractions: Floats
    """The fractions of the total power, (points, modes)."""
    labels: list[str]
    """The label of each point's source."""
    origins: list[tuple[Table, int]]
    """The table that each point comes from, and its row there."""

    def at(self, points: Indices) -> tuple[Floats, Floats]:
        """Return the positions and fractions of the points with the given indices."""
        return self.x[points], self.fractions[points]

    def place(self, point: int) -> str:
        """Return where a point is in the file, for a message."""
        table, row = self.origins[point]
        return table.place(row)

    def places(self, points: Sequence[int]) -> str:
        """Return where the points are, leaving out those in another sheet or group than the first."""
        table = self.origins[points[0]][0]
        return table.places(
            row for each, row in (self.origins[at] for at in sorted(points)) if each.origin == table.origin
        )


def screened_sweeps(points: CalibrationRows, notes: list[str]) -> dict[str, Indices]:
    """Return the indices of each source's good points, by its label and in the order of the labels.

    Outliers and doubts are appended to `notes` as warnings. Too many outliers, or positions that cannot be in
    w0, raise InputError.
    """
    sources = _by_source(points, notes)
    screenings = {label: screen(*points.at(rows)) for label, rows in sources.items()}
    for label, other in permutations(sources, 2):
        rows, good = sources[label], sources[other][screenings[other].keep]
        screenings[label] = screen_with_pooled_noise(points.at(rows), screenings[label], points.at(good))
    for label, found in screenings.items():
        if found.too_many:
            raise InputError(
                f"{points.places(sources[label][~found.keep].tolist())}: {len(found.bad)} of the "
                f"{len(found.keep)} rows of source {label} miss the curves through the others, too many to "
                "leave out. Check their source, the sign of x and their decimal points, or calibrate again.",
                remedy=Remedy.CALIBRATE,
            )
    kept = {label: rows[screenings[label].keep] for label, rows in sources.items()}
    for rows in kept.values():
        if wrong := scale_error(*points.at(rows)):
            raise InputError(f"{points.place(rows[wrong[0]])}: x {wrong[1]}")
    _check_crossed_labels(points, kept, notes)
    curves = {
        label: SourceCurves.fit(*points.at(rows))
        for label, rows in kept.items()
        if np.unique(points.x[rows]).size >= MIN_POSITIONS
    }
    bad = [
        (int(sources[label][each.index]), label, each) for label in sources for each in screenings[label].bad
    ]
    for at, label, point in bad[:_MAX_ROWS_EXPLAINED]:
        notes.append(f"{points.place(at)} is left out: {_outlier_cause(points, at, label, point, curves)}.")
    if further := [at for at, _, _ in bad[_MAX_ROWS_EXPLAINED:]]:
        notes.append(f"{points.places(further)}: left out as well.")
    for label, fit in curves.items():
        _check_correlated_residuals(points, label, kept[label], fit, notes)
    doubts = (scale_warning(points.modes, *points.at(rows)) for rows in kept.values())
    if doubt := next(filter(None, doubts), None):
        notes.append(f"{points.origins[0][0].path}: {doubt}")
    if len(curves) == 2 and seems_mirrored(*curves.values()):
        notes.append(
            f"{points.origins[0][0].path}: the curves of source {list(curves)[1]} are the mirror image of "
            "the other's, as if x had the wrong sign for one of them. Then d and c are wrong. Check the "
            "direction of each stage."
        )
    return kept


def _by_source(points: CalibrationRows, notes: list[str]) -> dict[str, Indices]:
    """Return the indices of each source's points. A few rows with a mistyped label are left out."""
    spelling: dict[str, str] = {}
    labels = np.array([spelling.setdefault(label.casefold(), label) for label in points.labels])
    sources = {
        label: np.flatnonzero(labels == label) for label in sorted(spelling.values(), key=natural_order)
    }
    sparse = [label for label, rows in sources.items() if len(rows) < _MIN_POSITIONS]
    real = {label: rows for label, rows in sources.items() if label not in sparse}
    stray = [at for label in sparse for at in sources[label].tolist()]
    # Beside a lone source, a few rows at either end may be all that is left of the other one.
    inside = len(real) == 2 or (len(real) == 1 and all(_surrounded(at, *real.values()) for at in stray))
    mistyped = not any(label.startswith("#") for label in sparse) and len(stray) <= MOST_BAD_SHARE * len(
        labels
    )
    if inside and mistyped:
        notes += [
            f"{points.place(at)} is left out: its source, {labels[at]}, is not {' or '.join(real)}."
            for at in stray
        ]
        sources = real
    if len(sources) > 2:
        raise InputError(
            f"{points.place(min(sources.values(), key=len)[0])}: the table names the sources "
            f"{listing(list(sources))[:80]}, but a calibration has one or two. Correct the labels."
        )
    for label, rows in sources.items():
        if np.unique(points.x[rows]).size < _MIN_POSITIONS:
            raise InputError(
                f"{points.place(rows[0])}: source {label} has fewer than {_MIN_POSITIONS} "
                "positions. Check the source's label, or calibrate at more positions."
            )
    return sources


def _surrounded(point: int, rows: Indices) -> bool:
    return bool(rows[0] < point < rows[-1])


def _check_crossed_labels(points: CalibrationRows, sources: dict[str, Indices], notes: list[str]) -> None:
    """Report positions where one source has two rows and the other none: a label is probably wrong."""
    if len(sources) < 2:
        return
    first, second = sources.values()
    positions = np.unique(points.x[np.r_[first, second]])
    one, other = (
        np.bincount(np.searchsorted(positions, points.x[rows]), minlength=len(positions))
        for rows in (first, second)
    )
    crossed = (one != other) & (one + other == 2)
    if not (crossed.any() and (one == other).any() and (one + other <= 2).all()):
        return
    rows = np.flatnonzero(np.isin(points.x, positions[crossed])).tolist()
    finding = (
        f"{points.places(rows)}: at {counted(int(crossed.sum()), 'position')} one source has two rows and "
        "the other none"
    )
    if crossed.mean() > MOST_BAD_SHARE:
        raise InputError(f"{finding}, too many wrong labels to leave out. Correct the source column.")
    notes.append(f"{finding}. Both are used, since the noise hides which is wrong. Check the source column.")


def _check_correlated_residuals(
    points: CalibrationRows, label: str, rows: Indices, fit: SourceCurves, notes: list[str]
) -> None:
    """Report residuals that persist from row to row, as from a second sweep or a series of lost signs."""
    miss = fit.residuals.std(axis=0)
    lasting = miss * (miss > 5 * np.median(np.abs(np.diff(fit.residuals, axis=0)), axis=0))
    if lasting.max() < _RESIDUAL_TO_WARN:
        return
    message = (
        f"{points.places(rows.tolist())}: the rows of source {label} do not lie on one curve; whole "
        f"stretches of {points.modes[lasting.argmax()]} miss it by {lasting.max():.1g}. Check their source "
        "and the sign of x, and whether the bench moved between sweeps."
    )
    if lasting.max() > _RESIDUAL_TO_REFUSE:
        raise InputError(message)
    notes.append(message)


def _outlier_cause(
    points: CalibrationRows, at: int, label: str, point: BadPoint, curves: dict[str, SourceCurves]
) -> str:
    """Return why a point is an outlier, and the change of source, sign or decimal point that would fit."""
    x, row, mode = points.x[at], points.fractions[at], points.modes[point.mode]
    if not row.any():
        return "it is all zeros"
    if np.isnan(point.expected):
        finding = (
            f"x is {x:g}, far from the other rows"
            if np.isfinite(row).all()
            else f"{mode} cannot be a fraction"
        )
    else:
        finding = (
            f"{mode} is {point.value:.4g}, where the other rows of source {label} give {point.expected:.4g}"
        )
    guesses = [(other, x, f"source {other}") for other in curves if other != label]
    guesses += [
        (label, x * factor, f"x = {x * factor:.6g}") for factor in (-1, 10, 0.1, 0.01) if label in curves
    ]
    for source, position, words in guesses:
        fit = curves[source]
        allowed = 6 * fit.residuals.std(axis=0) + 1e-5
        if fit.covers(position * 0.9) and (np.abs(fit.response(position) - row) < allowed).all():
            return f"{finding}. It would fit {words}"
    return finding
