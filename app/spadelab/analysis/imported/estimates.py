"""Estimates each scene of an imported file, and writes the results as CSV."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from spadelab.analysis.imported.loading import ImportedScene as ImportedScene
from spadelab.analysis.imported.loading import Warn as Warn
from spadelab.analysis.imported.loading import load_scenes as load_scenes
from spadelab.analysis.imported.models import Columns, ImportedModel
from spadelab.analysis.imported.quality import describe_foreign_modes
from spadelab.analysis.saved.calibration import load_curves as load_curves
from spadelab.errors import InputError
from spadelab.inference.fit.any_model import Flagged
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.curves import Curves
from spadelab.tables.csv_output import as_cell, number_cells, write_csv
from spadelab.tables.table import Mask

NO_DATA = "no_data"
"""The flag of a bin of zeros, of NaN or without light. Its estimates are NaN."""

_MAX_SCENES_NAMED = 10
# A chosen value. An error about a scene of fewer rows also gives its lines in the file.
_FEW_ROWS = 10
_ROWS_AT_ONCE = 5000


@dataclass(frozen=True)
class EstimatedScene:
    """The estimates for every bin of one imported scene."""

    label: str
    columns: Columns
    flagged: Flagged
    """For each flag that was raised, a mask, (bins,), of the bins that have it."""
    missing: Mask | None = None
    """A mask, (bins,), of the bins without data, or None if there are none."""
    misfit: str = ""
    """The likely cause of a poor fit, if a mode is far outside its calibrated range, or else ""."""

    @property
    def bins(self) -> int:
        """The number of bins, including those without data."""
        return len(self.columns["loss"])

    def flag_cells(self, rows: slice) -> list[str]:
        """Return the names of the flags of each bin in `rows`, separated by spaces."""
        masks = {str(flag): bins[rows] for flag, bins in self.flagged.items()}
        if self.missing is not None:
            masks[NO_DATA] = self.missing[rows]
        count = len(range(self.bins)[rows])
        if all(mask.all() for mask in masks.values()):
            return [" ".join(masks)] * count
        codes = np.zeros(count, dtype=int)
        for bit, mask in enumerate(masks.values()):
            codes |= mask.astype(int) << bit
        words = {
            code: " ".join(name for bit, name in enumerate(masks) if code >> bit & 1)
            for code in set(codes.tolist())
        }
        return list(map(words.__getitem__, codes.tolist()))


def estimate_scenes(
    curves: Curves,
    scenes: Sequence[ImportedScene],
    origin: Path,
    model: ImportedModel,
    progress: Callable[[float], None] | None = None,
) -> list[EstimatedScene]:
    """Return the estimates of each scene, with NaN for the bins without data.

    `origin` names the file in errors. `progress` is called with the fraction of the scenes that is done.
    """
    solved: dict[int, EstimatedScene] = {}
    for number, scene in enumerate(scenes):
        if scene.missing is None or not scene.missing.all():
            solved[number] = _estimate(curves, scene, origin, model)
        if progress is not None:
            progress((number + 1) / len(scenes))
    names = next((each.columns for each in solved.values()), {})
    return [
        solved.get(number)
        or EstimatedScene(
            scene.label, dict.fromkeys(names, np.full(len(scene.values), np.nan)), {}, scene.missing
        )
        for number, scene in enumerate(scenes)
    ]


def _estimate(curves: Curves, scene: ImportedScene, origin: Path, model: ImportedModel) -> EstimatedScene:
    values = scene.values if scene.missing is None else scene.values[~scene.missing]
    try:
        columns, flagged = model.solve(curves, values)
    except InputError as error:
        clipped = f" Saturated: {', '.join(scene.saturated)}." if scene.saturated else ""
        cause = scene.rounded if scene.rounded and "singular" in str(error) else error
        # A stray label makes a scene of a few rows, which are hard to find.
        stray = scene.place if len(scene.values) < _FEW_ROWS else None
        where = f" The scene is at {stray.of(np.arange(len(scene.values)))}." if stray else ""
        raise InputError(f"{origin}, scene {scene.label}: {cause}{clipped}{where}") from None
    misfit = (
        describe_foreign_modes(curves, values) if Flag.POOR_FIT in flagged and not model.takes_counts else ""
    )
    if scene.saturated:
        flagged[Flag.SATURATED] = np.ones(len(values), dtype=bool)
    if scene.missing is not None:
        among_solved = np.cumsum(~scene.missing) - 1
        columns = {
            name: np.where(scene.missing, np.nan, each[among_solved]) for name, each in columns.items()
        }
        flagged = {flag: bins[among_solved] & ~scene.missing for flag, bins in flagged.items()}
    return EstimatedScene(scene.label, columns, flagged, scene.missing, misfit)


def result_header(results: Sequence[EstimatedScene]) -> list[str]:
    """Return the column names of the table of results."""
    return ["scene", "bin", *results[0].columns, "flags"]


def result_rows(results: Sequence[EstimatedScene]) -> Iterator[list[object]]:
    """Yield a row for each bin of each scene, in the order of `result_header`."""
    for scene in results:
        rows = zip(
            np.column_stack(list(scene.columns.values())).tolist(), scene.flag_cells(slice(None)), strict=True
        )
        for number, (values, flags) in enumerate(rows):
            yield [scene.label, number, *values, flags]


def write_results(
    stream: TextIO, results: Sequence[EstimatedScene], progress: Callable[[float], None] | None = None
) -> None:
    """Write the same CSV as `write_csv` makes of `result_rows`, several times faster."""
    write_csv(stream, result_header(results), [])
    done, total = 0, sum(scene.bins for scene in results)
    for block in _blocks(results):
        labels: list[str] = []
        bins: list[str] = []
        flags: list[str] = []
        for scene, rows in block:
            labels += [as_cell(scene.label)] * (rows.stop - rows.start)
            bins += map(str, range(rows.start, rows.stop))
            flags += scene.flag_cells(rows)
        numbers = (
            number_cells(np.concatenate([scene.columns[name][rows] for scene, rows in block]))
            for name in results[0].columns
        )
        stream.write("\n".join(map(",".join, zip(labels, bins, *numbers, flags, strict=True))) + "\n")
        done += len(bins)
        if progress is not None:
            progress(done / total)


def _blocks(results: Sequence[EstimatedScene]) -> Iterator[list[tuple[EstimatedScene, slice]]]:
    """Yield lists of (scene, bins), each about `_ROWS_AT_ONCE` bins of one scene or of several."""
    block, size = [], 0
    for scene in results:
        for start in range(0, scene.bins, _ROWS_AT_ONCE):
            stop = min(start + _ROWS_AT_ONCE, scene.bins)
            block.append((scene, slice(start, stop)))
            if (size := size + stop - start) >= _ROWS_AT_ONCE:
                yield block
                block, size = [], 0
    if block:
        yield block


def warn_of_flags(results: Sequence[EstimatedScene], warn: Warn) -> None:
    """Warn once for each flag that was raised, and give the first likely cause of a poor fit."""
    for flag in Flag:
        if labels := [scene.label for scene in results if flag in scene.flagged]:
            named = ", ".join(labels[:_MAX_SCENES_NAMED]) + (", ..." if labels[_MAX_SCENES_NAMED:] else "")
            bins = sum(scene.flagged[flag].sum() for scene in results if flag in scene.flagged)
            warn(
                f"{flag} in {len(labels)} of {len(results)} scenes ({named}), {bins} bins in all. "
                f"{flag.explanation}"
            )
    if scene_at_fault := next((scene for scene in results if scene.misfit), None):
        warn(f"scene {scene_at_fault.label}: {scene_at_fault.misfit}")
