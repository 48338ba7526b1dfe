"""A connected bench, and what its runs have established."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spadelab.analysis.running import RunningAnalysis
from spadelab.bench.bench import Bench
from spadelab.lab.workspace.logfile import RUN_FOLDER, note_use
from spadelab.live.monitor import Live

if TYPE_CHECKING:  # The sequencer loads PyMeasure, which takes longer than connecting a bench.
    from spadelab.sequencer.engine import Engine
    from spadelab.sequencer.inheritance import Inheritance
    from spadelab.sequencer.plan import Acquisition


@dataclass
class Connection:
    """A connected bench and what has been learnt about it. Disconnecting discards all of it."""

    bench: Bench
    file: Path | None
    """The bench file that it was connected from, if any."""
    analysis: RunningAnalysis
    """The analysis of the steps so far, whose `bench_state` has the present scale and calibration."""
    acquisition: Acquisition | None = None
    """The acquisition settings of the last run."""
    recorded: set[Path] = field(default_factory=set)
    """The folders of the runs recorded on this connection. A simulated bench is in the state they left."""
    last_run: Path | None = None
    """The folder of the latest run on this connection."""
    outdated_s: dict[str, float] = field(default_factory=dict)
    """For each kind of step, the bench time at which a change last made its result stale."""

    @cached_property
    def live(self) -> Live:
        """The live signals and estimates. They start on first use, so a run at a terminal is spared them."""
        live = Live(self.bench, self.analysis.bench_state)
        live.follow(self.analysis)
        return live

    @cached_property
    def inheritance(self) -> Inheritance:
        """The analysis and the files of inherited steps, which this connection's runs share."""
        from spadelab.sequencer.inheritance import Inheritance

        return Inheritance(self.bench.config)

    @property
    def watched(self) -> Live | None:
        """`live` if it has been started, and otherwise None."""
        return self.live if "live" in vars(self) else None

    def outdate(self, *kinds: str) -> None:
        """Mark the results of these kinds of step as stale, and stop using any saved calibration."""
        self.outdated_s |= dict.fromkeys(kinds, self.bench.clock.now())
        self.analysis.outdate(*kinds)
        if kinds and (live := self.watched) is not None:
            live.saved = None

    def take_over(self, before: Connection) -> None:
        """Keep what an earlier connection to the same bench had learnt."""
        self.analysis, self.recorded, self.outdated_s = before.analysis, before.recorded, before.outdated_s
        self.last_run = before.last_run
        if (live := self.watched) is not None:
            live.follow(self.analysis)

    def follow(self, engine: Engine, at_once: bool) -> None:
        """Follow a run, and adopt its analysis as this connection's.

        Unless `at_once`, it is adopted at the first planned step that is not a check, or when a step makes a
        result stale. So an earlier run's results are not used before the bench has been checked against them.
        """

        def adopt() -> None:
            if self.analysis is not engine.analysis:
                self.analysis = engine.analysis
                if (live := self.watched) is not None:
                    live.follow(engine.analysis)
                    live.saved = live.saved if at_once else None

        def note(entry: dict[str, Any]) -> None:
            if entry["event"] == "step" and (step := engine.current) is not None:
                outdated = step.procedure.outdated()
                if outdated or (step.plan_index is not None and not step.procedure.vouches_for):
                    adopt()
                self.outdate(*outdated)
            elif entry["event"] == "stored" and entry["plan_index"] is not None:
                adopt()

        self.acquisition = engine.plan.acquisition
        self.last_run = engine.folder.resolve()
        self.recorded.add(self.last_run)
        note_use(RUN_FOLDER, engine.folder)
        engine.listeners.append(note)
        if at_once:
            adopt()
