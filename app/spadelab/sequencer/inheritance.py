"""Analyses the steps that a run inherits, once for all the runs that inherit the same ones."""

import operator
from collections.abc import Sequence

from spadelab.analysis.running import RunningAnalysis
from spadelab.bench.config import BenchConfig
from spadelab.records.step_files import StepFiles
from spadelab.records.steps import Step


class Inheritance:
    """What successive runs on one bench can reuse of the steps that they inherit: analysis and files."""

    def __init__(self, config: BenchConfig) -> None:
        self.files = StepFiles()
        self._config = config
        self._steps: tuple[Step, ...] = ()
        self._analysis: RunningAnalysis | None = None

    def analysis_of(self, steps: Sequence[Step]) -> RunningAnalysis:
        """Return a running analysis that has been given these steps, and that the caller may extend."""
        same = len(steps) == len(self._steps) and all(map(operator.is_, steps, self._steps))
        if self._analysis is None or not same:
            analysis = RunningAnalysis.of(self._config)
            analysis.inherit(steps)
            self._steps, self._analysis = tuple(steps), analysis
        return self._analysis.fork()
