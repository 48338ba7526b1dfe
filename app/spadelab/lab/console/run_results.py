"""The results of the run under way or of the last one: provisional at first, and then final."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from spadelab.analysis.checks.check import Check
from spadelab.analysis.model.drift import DriftModel
from spadelab.analysis.presentation.verdict import notable_faults
from spadelab.analysis.run import Run
from spadelab.analysis.scene.data import SceneResult
from spadelab.formatting import counted, listed
from spadelab.live.readout import Condition, Readout
from spadelab.live.snapshot import Snapshot

_FAULTS = (Condition.NO_SAMPLES, Condition.SATURATED, Condition.UNEXPECTED_LIGHT)


@dataclass(frozen=True, eq=False)
class RunResults:
    """A run's scenes, without their samples, with its drift models and its checks."""

    scenes: tuple[SceneResult, ...]
    drifts: tuple[DriftModel, ...]
    checks: tuple[Check, ...]
    flagged: int
    """The number of scenes with a fault, counted as the run's summary counts them."""
    final: bool = False
    """Whether these are the results of `spadelab analyze`. Provisional ones use no later reading."""

    @classmethod
    def of_folder(cls, folder: Path) -> Self:
        """Analyse a stored run. This takes long, so keep it off the GUI thread."""
        run = Run(folder)
        scenes = run.analyse().scenes if run.scenes else ()
        kept = tuple(scene.without_samples() for scene in scenes)
        return cls(kept, tuple(run.drifts), run.checks, sum(map(is_flagged, scenes)), final=True)

    @property
    def mark(self) -> str:
        """The text to put after a figure: " (provisional)", or nothing once the results are final."""
        return "" if self.final else " (provisional)"

    @property
    def tally(self) -> str:
        """A sentence with the numbers of scenes and of flagged ones, or "" without scenes."""
        if not self.scenes:
            return ""
        return f"{counted(len(self.scenes), 'scene')}, {self.flagged} of them flagged{self.mark}."

    @property
    def failures(self) -> str:
        """A sentence that names the failed checks, or "" if none failed."""
        failed = [check.title.lower() for check in self.checks if check.passed is False]
        return f"{counted(len(failed), 'check')} failed{self.mark}: {listed(failed)}." if failed else ""


@dataclass(frozen=True, eq=False)
class LastResult:
    """The last estimate that a run stored, which stays on display after the run."""

    readout: Readout
    what: str
    """What it is, such as "Scene 12"."""
    folder: Path
    at: datetime
    """When it was stored, in local time."""
    bench_s: float
    """The same time on the bench's clock."""

    @property
    def origin(self) -> str:
        """A sentence that says what the result is, and where and when it was stored."""
        day = "" if self.at.date() == datetime.now().date() else f" on {self.at:%Y-%m-%d}"
        return f"{self.what}, stored at {self.at:%H:%M:%S}{day} in {self.folder.name}."

    def stands_in_for(self, now: Snapshot) -> bool:
        """Return whether to show this in place of the live readout: with no source on, and no fault."""
        return not any(now.sources_on) and now.readout.condition not in _FAULTS


def is_flagged(scene: SceneResult) -> bool:
    """Return whether a scene has a fault, other than that a single source has no d, c and p."""
    return bool(notable_faults(scene))
