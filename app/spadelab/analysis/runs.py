"""Several runs, opened to be analysed together."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spadelab.analysis.results.conditions import RUN, short_names
from spadelab.analysis.results.groups import Group, group_scenes
from spadelab.analysis.results.plain_table import PlainTable
from spadelab.analysis.results.summary import summary_table
from spadelab.analysis.run import Run
from spadelab.analysis.scene.data import SceneResult
from spadelab.errors import InputError
from spadelab.formatting import counted
from spadelab.printing import printable

if TYPE_CHECKING:
    import pandas


class Runs:
    """Runs in the order in which they were given. `table` has every scene, and `summary` each condition."""

    def __init__(self, runs: Iterable[Run]) -> None:
        by_path: dict[Path, Run] = {}
        for run in runs:
            by_path.setdefault(run.path.resolve(), run)
        if not by_path:
            raise InputError("No run was given. Give the path of each run's folder.")
        self.runs = list(by_path.values())
        """Each `Run`. One that was given twice is here once."""
        self.names = list(short_names(map(str, by_path)).values())
        """The name of each run's folder, or as much of its path as tells it from the others."""
        self.simulated = any(run.simulated for run in self.runs)
        """Whether any of the runs is simulated."""

    def __len__(self) -> int:
        return len(self.runs)

    def __iter__(self) -> Iterator[Run]:
        return iter(self.runs)

    def __getitem__(self, number: int) -> Run:
        return self.runs[number]

    def __repr__(self) -> str:
        each = (
            f"{name}: {counted(len(run.scenes), 'scene')}{', SIMULATED' * run.simulated}"
            for name, run in zip(self.names, self.runs, strict=True)
        )
        return printable("\n".join([counted(len(self), "run"), *each]))

    def scene_results(self, modes: Sequence[str] | None = None) -> list[SceneResult]:
        """Return the scenes of every run, estimated from `modes`, by default all of them."""
        return [scene for run in self.runs for scene in run.analyse(modes).scenes]

    def groups(self, by: str | Sequence[str] | None = None) -> list[Group]:
        """Return the scenes in groups of like conditions, ordered and further split by the keys `by`."""
        return group_scenes(self.scene_results(), by)

    @property
    def table(self) -> "pandas.DataFrame":
        """Each run's `Run.table`, one below the other, with the columns `run` and `simulated`."""
        import pandas

        named = list(zip(self.names, self.runs, strict=True))
        tables = [
            run.table.assign(**{RUN: name, "simulated": run.simulated})
            for name, run in [each for each in named if each[1].scenes] or named[:1]
        ]
        table = pandas.concat(tables, ignore_index=True)
        return table[[RUN, *table.columns.drop(RUN)]]

    @property
    def results(self) -> "pandas.DataFrame":
        """The plain table: each scene's conditions and time, and each `_best` beside `_low` and `_high`."""
        return PlainTable.of_scenes(self.scene_results()).as_frame()

    @property
    def means(self) -> "pandas.DataFrame":
        """A DataFrame with a row for each distinct scene, and the weighted mean of its unflagged repeats.

        For d, and likewise c and p, it has `d_best`, the 95% interval from `d_low` to `d_high`, the standard
        uncertainty `d_u`, which counts the errors that the repeats share, and the Birge ratio `d_birge`.
        `scenes` counts the repeats in the mean, and `left_out` the others.
        """
        return PlainTable.of_means(self.scene_results()).as_frame()

    def summary(self, by: str | Sequence[str] | None = None) -> "pandas.DataFrame":
        """Return a DataFrame with a row for each set of like conditions, indexed by the key or keys `by`.

        If other conditions differ within one value of `by`, they become further levels of the index. The
        columns are the other conditions, the numbers of `scenes` and of `flagged` ones, and for d (and
        likewise c and p) the means `d_sigma`, `d_bound`, `d_crb` and `d_bias`. A row that holds the repeats
        of one scene also has their `d_best`, `d_low` and `d_high`, as in `means`. Lengths are in w0.
        """
        return summary_table(self.scene_results(), by)


def open_runs(
    paths: Iterable[str | Path | Run] | str | Path | Run,
    *,
    model: str | None = None,
    known: Any = None,
    height: float | None = None,
) -> Runs:
    """Open several run folders. `model`, `known` and `height` are as in `Run.assuming`."""
    each = [paths] if isinstance(paths, str | os.PathLike | Run) else paths
    runs = (path if isinstance(path, Run) else Run(path) for path in each)
    return Runs(run.assuming(model=model, known=known, height=height) for run in runs)
