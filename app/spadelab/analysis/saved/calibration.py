"""The one loader of a stored calibration, for the console, the command line and scripts."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from spadelab.analysis.saved.table_header import TableHeader
from spadelab.errors import InputError, Remedy
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.validation import require_modes
from spadelab.tables.hints import NO_HINTS, Hints
from spadelab.tables.modes import is_bookkeeping
from spadelab.textfiles import expand_home

if TYPE_CHECKING:  # A table is read without the cost of importing h5py, numba or pydantic.
    from spadelab.analysis.bench_state import BenchState
    from spadelab.analysis.calibration.measured import MeasuredCalibration
    from spadelab.analysis.model.drift import DriftModel
    from spadelab.analysis.running import RunningAnalysis
    from spadelab.bench.config import BenchConfig
    from spadelab.records.folder import RunFolder
    from spadelab.records.steps import Step


class CalibrationWarning(UserWarning):
    """A stored calibration was loaded, but it is stale or a part of its file was left out."""


def warn_caller(message: str) -> None:
    """Issue a `CalibrationWarning` that points at the line of the user's script."""
    warnings.warn(message, CalibrationWarning, stacklevel=4)


@dataclass(frozen=True, eq=False)
class SavedCalibration:
    """A calibration that was loaded from a run folder or from a table."""

    name: str
    curves: Curves
    measured: "MeasuredCalibration | None" = None
    """The full calibration, with its dark offsets and scales. None for a table, which has neither."""
    simulator_state: Mapping[str, Any] | None = None
    """The state of the simulated bench just after the calibration."""
    drift: "DriftModel | None" = None
    """The drift model, with the visits to the anchors that its run holds."""
    stale_because: str | None = None
    """What its run did to the bench afterwards that made it stale, or None."""
    notes: tuple[str, ...] = ()
    """A message for each thing that was left out in reading it."""
    stamp: TableHeader = field(default_factory=TableHeader)
    """When, where and how it was measured."""
    summary: str = ""
    """One line on what was read from the file."""
    unused: tuple[str, ...] = ()
    """The columns of a table that were not read as modes, though by their names they could be."""
    basis: "Sequence[Step]" = ()
    """The steps of its run that a later run can inherit."""

    @classmethod
    def from_table(cls, path: Path, modes: Sequence[str] | None = None, hints: Hints = NO_HINTS) -> Self:
        """Fit the curves to a calibration table. `modes` chooses its columns."""
        from spadelab.tables.fractions import read_calibration  # Opening a run needs none of the readers.

        points = read_calibration(path, modes, hints)
        stamp, garbled = TableHeader.from_remarks(points.remarks)
        notes = [*points.notes, *(f"{path}: {each}" for each in garbled)]
        unused = tuple(name for name in points.ignored if modes is None and not is_bookkeeping(name))
        curves = points.fit(Curves)
        return cls(path.name, curves, notes=tuple(notes), stamp=stamp, summary=points.summary, unused=unused)

    @classmethod
    def from_run(cls, folder: "RunFolder", allow_stale: bool = False) -> Self:
        """Return the run's last calibration. Raise InputError if it is stale, unless `allow_stale`."""
        from spadelab.analysis.running import RunningAnalysis

        analysis = RunningAnalysis.of(folder.bench)
        for _ in analysis.replay(folder):
            pass
        saved = cls.from_replay(analysis, folder)
        if saved.stale_because and not allow_stale:
            raise InputError(
                f"{saved.name} has no calibration to use: its last one is stale, "
                f"since {saved.stale_because}. Choose another run.",
                remedy=Remedy.CALIBRATE,
            )
        return saved

    @classmethod
    def from_replay(cls, analysis: "RunningAnalysis", folder: "RunFolder") -> Self:
        """Return the last calibration, stale or not, from an `analysis` that has replayed `folder`."""
        bench_state = analysis.bench_state
        if (measured := bench_state.last_calibration) is None:
            advice = " ".join(folder.damaged) or "Choose one that has a calibrate step."
            raise InputError(
                f"The run {folder.path} has no calibration to use: it holds none. {advice}",
                remedy=Remedy.CALIBRATE,
            )
        states = [step.simulator_state for step in bench_state.basis if step.kind == "calibrate"]
        state = next(filter(None, states), folder.manifest.simulator_state)
        drift, notes = analysis.drifts[-1], tuple(folder.damaged)
        manifest, name = folder.manifest, folder.path.name
        seed = manifest.seed if manifest.simulated else None
        stamp = TableHeader.of(drift, folder.bench.name, seed, datetime.fromisoformat(manifest.created))
        summary = f"{folder.path}: its last calibration, of {', '.join(measured.curves.modes)}. {stamp}"
        stale, basis = bench_state.stale_because, bench_state.standing
        return cls(name, measured.curves, measured, state, drift, stale, notes, stamp, summary, basis=basis)

    @property
    def problems(self) -> list[str]:
        """The warnings about this calibration, which the console and the command line both show."""
        found = list(self.notes)
        if self.unused:
            found.append(f"{self.name}: columns not used: {', '.join(self.unused)}.")
        if self.stale_because:
            found.append(
                f"The last calibration of {self.name} is stale, since {self.stale_because}. "
                "It is valid only for samples from before that. For later ones, calibrate again."
            )
        return found

    def curves_for(self, modes: Sequence[str] | None, warn: Callable[[str], None]) -> Curves:
        """Return the curves with no drift correction, after passing each of `problems` to `warn`.

        `modes` chooses among a run's modes. A table's were chosen when it was read.
        """
        for warning in self.problems:
            warn(warning)
        if self.measured is None:
            return self.curves
        from spadelab.tomlfiles import suggest  # It imports pydantic.

        known = self.curves.modes
        spelling = {mode.casefold(): mode for mode in known}
        for mode in modes or ():
            if mode.casefold() not in spelling:
                raise InputError(f"The run has no mode {mode!r}.{suggest(mode, known)}")
        chosen = known if modes is None else [spelling[mode.casefold()] for mode in modes]
        return self.measured.as_model(self.curves).select(chosen)

    def fitted_to(self, config: "BenchConfig") -> Self:
        """Return a copy with only the modes that this bench measures.

        Raise InputError if they are too few, or if the bench has other inputs or gains.
        """
        from spadelab.bench.config import MEASUREMENT

        if self.measured is not None and self.measured.conversion.channels != config.channels(MEASUREMENT):
            raise InputError(
                f"{self.name} was calibrated with other inputs or gains than the bench {config.name} has. "
                "Connect its own bench, or calibrate again.",
                remedy=Remedy.SET_UP_BENCH | Remedy.CALIBRATE,
            )
        shared = [mode for mode in self.curves.modes if mode in config.modes]
        if not shared:
            raise InputError(
                f"{self.name} has none of this bench's modes ({', '.join(config.modes)}). Rename its columns."
            )
        curves = self.curves.select(shared)
        # A bench with fewer modes measures scenes that have known parameters.
        require_modes(curves, unknowns=min(3, len(config.modes)))
        return replace(self, curves=curves)


def changed_since(bench_state: "BenchState", time_s: float) -> str:
    """Return the change to the bench after `time_s` that would make a calibration stale, or ""."""
    from spadelab.analysis.bench_state import BenchState

    account = BenchState({})
    for step in bench_state.basis:
        for kind in step.effects.outdates if step.started_s > time_s else ():
            account.outdate(kind)
    return account.stale_because or ""


def is_run(path: Path) -> bool:
    """Return whether a path names a run, by its folder or by the run.json in it."""
    return path.is_dir() or path.suffix == ".json"


def load_saved(path: Path, modes: Sequence[str] | None = None, hints: Hints = NO_HINTS) -> SavedCalibration:
    """Load a calibration from a table or a run folder, even if stale. `modes` chooses a table's columns."""
    if not is_run(expand_home(path)):
        return SavedCalibration.from_table(path, modes, hints)
    from spadelab.records.folder import RunFolder

    return SavedCalibration.from_run(RunFolder(path), allow_stale=True)


def load_curves(
    path: Path, modes: Sequence[str] | None, warn: Callable[[str], None], hints: Hints = NO_HINTS
) -> Curves:
    """Return the curves of a table or a run folder, and pass any problem with them to `warn`."""
    return load_saved(path, modes, hints).curves_for(modes, warn)
