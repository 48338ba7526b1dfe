"""The pages of the report of one run, or of several."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path

from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.run import Run
from spadelab.analysis.runs import Runs, open_runs
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.study import Study
from spadelab.report.condition_plots import AGAINST_A_CONDITION, condition_pages
from spadelab.report.condition_tables import runs_pages
from spadelab.report.measured import measured_pages
from spadelab.report.options import ReportOptions
from spadelab.report.page import ReportPage
from spadelab.report.scene_plots import ERRORS, ESTIMATES, SCATTER, scene_pages
from spadelab.report.sections import SECTIONS

OneOrMoreRuns = Run | Runs | str | Path | Iterable[Run | str | Path]
Placed = tuple[ReportPage, Run | Runs]
"""A page, and the run or runs that it shows."""


class Contents:
    """The pages of a report, each computed when it is reached.

    Several runs have joint pages first. Each run's own pages follow, and the names of their figures begin
    with "run-1-", "run-2-" and so on.
    """

    def __init__(self, runs: OneOrMoreRuns, options: ReportOptions) -> None:
        self.runs, self.options = runs if isinstance(runs, Runs) else open_runs(runs), options

    @cached_property
    def studies(self) -> list[Study]:
        """The analyses of each run."""
        return [Study(run, self.options.modes) for run in self.runs]

    @cached_property
    def scenes(self) -> tuple[SceneResult, ...]:
        """The scenes of all the runs."""
        return tuple(scene for study in self.studies for scene in study.main.scenes)

    def pages(self) -> Iterator[Placed]:
        """Yield every page in order. Iterate over them, and render them, within `report_style`."""
        if len(self.runs) > 1:
            yield from (
                (page, self.runs) for page in runs_pages(self.runs, self.studies, self.scenes, self.options)
            )
            yield from self._joint_figures()
        yield from self._own_pages(lambda _: True)

    def figures(self, name: str = "") -> Iterator[Placed]:
        """Yield the pages that are figures. With a `name`, skip the sections that cannot have it."""
        if len(self.runs) > 1 and (not name or name.startswith(AGAINST_A_CONDITION)):
            yield from self._joint_figures()
        own = self._own_pages(name.startswith if name else bool)
        yield from ((page, run) for page, run in own if page.figure_name)

    def scene_figures(self) -> Iterator[ReportPage]:
        """Yield the plots of all the runs' scenes against time or separation."""
        modes = tuple(dict.fromkeys(mode for study in self.studies for mode in study.main.modes))
        joint = Analysis(self.scenes, modes, self.runs.simulated)
        yield from measured_pages(joint)
        yield from scene_pages(joint, "", "", (ESTIMATES, ERRORS, SCATTER), self.options)

    def _joint_figures(self) -> Iterator[Placed]:
        return ((page, self.runs) for page in chain(condition_pages(self.scenes), self.scene_figures()))

    def _own_pages(self, wanted: Callable[[tuple[str, ...]], bool]) -> Iterator[Placed]:
        """Yield each run's pages of the sections that are `wanted`, given how their figures' names begin."""
        for number, study in enumerate(self.studies, 1):
            prefix = f"run-{number}-" * (len(self.runs) > 1)
            for section, beginnings in SECTIONS.items():
                if wanted(tuple(prefix + each for each in beginnings)):
                    for page in section(study, self.options):
                        name = page.figure_name and prefix + page.figure_name
                        yield replace(page, figure_name=name), study.run
