"""Summaries of runs, cached in the workspace so that listing the runs does not analyse each again."""

import hashlib
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from spadelab.errors import InputError
from spadelab.records.exports import replacing
from spadelab.records.fingerprints import fingerprint, run_fingerprint

if TYPE_CHECKING:
    from spadelab.analysis.results.groups import Group
    from spadelab.analysis.study import Study

log = logging.getLogger(__name__)

Triple = tuple[float, float, float]
_MOST_POINTS = 600


class ConditionSummary(BaseModel):
    """The main results of a run's pairs under one set of like conditions.

    Triples are (d, c, p), with lengths in w0, and NaN where there is no value or a known one.
    """

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    conditions: dict[str, bool | int | float | str | None]
    bias: Triple
    """The mean over scenes of |mean of the bins' estimates − reference|."""
    best_bias: Triple
    """The mean over scenes of |best estimate − reference|."""
    scatter: Triple
    """The mean over scenes of the standard deviation of one bin's estimate."""
    half_width: Triple
    """The median over scenes of the 95% interval's half-width."""
    points: list[Triple]
    """The reference d, the error of d and the scatter of d, for a sample of the unflagged scenes of scans."""

    @classmethod
    def of(cls, group: "Group", most: int) -> Self:
        """Return the summary of a group, with at most `most` points."""
        import numpy as np

        from spadelab.analysis.presentation.scene_points import ScenePoints
        from spadelab.analysis.scene.data import PARAMETERS
        from spadelab.analysis.study import fitted_names

        measured, fitted = (
            np.where(np.isin(PARAMETERS, fitted_names(group.scenes, unknown)), 1.0, np.nan)
            for unknown in (True, False)
        )
        every = ScenePoints(group.scenes)
        points = np.column_stack([every.reference[:, 0], every.error[:, 0], every.sigma[:, 0]])
        points = points[np.isfinite(points).all(axis=1) & ~every.flagged]
        return cls(
            conditions=dict(group.conditions),
            bias=(measured * group.bias).tolist(),
            best_bias=(measured * group.best_bias).tolist(),
            scatter=(measured * group.sigma).tolist(),
            half_width=(fitted * group.half_width).tolist(),
            points=points[:: len(points) // most + 1].tolist(),
        )


class RunSummary(BaseModel):
    """A run's main results, estimated from all the modes."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")

    headline: str
    waist_um: float
    bench_seconds: float
    tracked: bool
    """Whether drift was tracked during the run."""
    flagged: int
    """The number of flagged scenes."""
    damaged: int
    """The number of reports of damaged or missing data."""
    by_condition: list[ConditionSummary]
    """The results of the scans or, without any, of the measured pairs."""
    checks: dict[str, bool | None]
    """Whether each check passed, by its title. None means that there was no evidence."""
    check_sizes: dict[str, str]
    """The size of the effect that each check found, as text."""

    @property
    def failed_checks(self) -> list[str]:
        """The titles of the checks that failed."""
        return [title for title, passed in self.checks.items() if passed is False]

    @classmethod
    def of(cls, study: "Study") -> Self:
        """Return the summary of an analysed run."""
        from spadelab.analysis.presentation.result_tables import size_in_words
        from spadelab.analysis.presentation.verdict import headline, notable_faults
        from spadelab.analysis.results.groups import group_scenes
        from spadelab.analysis.study import pairs

        run = study.run
        # Runs that are compared may differ in these keys, and still belong in one row.
        ignoring = ("label", "modes", "oversampling", "bench", "simulated")
        groups = group_scenes(study.main.placed or pairs(study.main.scenes), ignoring=ignoring)
        return cls(
            headline=headline(study),
            waist_um=run.bench.waist_um,
            bench_seconds=run.bench_seconds,
            tracked=run.tracked,
            flagged=sum(bool(notable_faults(scene)) for scene in study.main.scenes),
            damaged=len(run.damaged),
            by_condition=[ConditionSummary.of(each, _MOST_POINTS // len(groups) + 1) for each in groups],
            checks={check.title: check.passed for check in run.checks},
            check_sizes={check.title: size_in_words(check) for check in run.checks},
        )


class _CacheEntry(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="constants")

    fingerprint: str
    digest: RunSummary


class SummaryCache:
    """A folder with one summary file per run. It may be deleted at any time, and no run is written to."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def cached(self, run: Path) -> RunSummary | None:
        """Return the cached summary, or None if there is none or the run or the program has changed since."""
        try:
            entry = _CacheEntry.model_validate_json(self._file(run).read_bytes())
            return entry.digest if entry.fingerprint == _fingerprint(run) else None
        except (OSError, ValidationError):
            return None

    def compute(self, run: Path) -> RunSummary:
        """Analyse a run, cache its summary, and return it."""
        from spadelab.analysis.run import open_run
        from spadelab.analysis.study import Study

        # The fingerprint is taken first, so that a step stored during the analysis makes the summary stale.
        entry = _CacheEntry(fingerprint=_fingerprint(run), digest=RunSummary.of(Study(open_run(run))))
        try:
            with replacing(self._file(run)) as draft:
                draft.write_text(entry.model_dump_json(), encoding="utf-8")
        except InputError as error:
            log.info("The results of %s are not cached, and will be computed again: %s", run.name, error)
        return entry.digest

    def _file(self, run: Path) -> Path:
        return self._folder / f"{cache_key(run)}.json"


def cache_key(run: Path) -> str:
    """Return a hash of a run's path, to name what is stored about the run outside its folder."""
    return hashlib.sha256(os.fsencode(run.resolve())).hexdigest()[:24]


def _fingerprint(run: Path) -> str:
    return fingerprint(sorted(run.glob("traces/*/*.h5")), run_fingerprint(run))
