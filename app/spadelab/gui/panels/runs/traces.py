"""The Traces tab of an opened run."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtWidgets import QTabWidget

from spadelab.analysis.presentation.result_tables import mean_flags_in_words, trace_in_words
from spadelab.analysis.presentation.text_table import LengthUnit
from spadelab.analysis.presentation.trace_results import motion_tables
from spadelab.analysis.run import open_run
from spadelab.analysis.study import Study
from spadelab.errors import SpadelabError
from spadelab.gui.dialogs import choose_path
from spadelab.gui.fields import Choice
from spadelab.gui.panels.runs.pages import Compute
from spadelab.gui.session import WindowSession
from spadelab.gui.views.stability import StabilityView
from spadelab.gui.views.text_page import TextPage
from spadelab.gui.views.uncertainty import UncertaintyView
from spadelab.gui.widgets import MARKS, OneLineLabel, Panel, column, row

if TYPE_CHECKING:
    from spadelab.analysis.traces.overview import Overview
    from spadelab.analysis.traces.trace import Trace


class TracesPage(Panel):
    """Shows a chosen trace. Of a long one it shows a sample at once, and the whole when that is estimated."""

    def __init__(self, session: WindowSession, compute: Compute) -> None:
        super().__init__(session)
        self._compute = compute
        self._study: Study | None = None
        self._wanted: Trace | None = None
        self._fraction_done: float | None = None
        """The fraction of the trace estimated so far. It is None unless only a sample is shown."""
        self.choice, self.state, self.view = Choice("Trace"), OneLineLabel(), StabilityView(session)
        self.choice.currentIndexChanged.connect(self._load)
        self.save = self.button(
            "Save every bin…", self._save, "Save the time, estimates and flags of each bin as CSV."
        )
        top = row(self.choice, self.state, self.save, grow=[self.state])
        self.budget, self.tabs = UncertaintyView(session), QTabWidget()
        self.tabs.addTab(self.view, "Stability")
        self.tabs.addTab(self.budget, "Time average")
        self.motion = TextPage(session)
        self.tabs.addTab(self.motion, "Lines and response")
        self.setLayout(column(top, self.tabs, grow=[self.tabs]))
        session.restyled.connect(self._show_mean)

    def show_study(self, study: Study) -> None:
        """Offer the traces of `study`, and show the selected one."""
        self._study = study
        self.choice.offer((trace.title, trace) for trace in study.traces)
        self._load()

    def leave(self) -> None:
        """Cancel the estimation of a trace that is no longer shown."""
        self._wanted = self._fraction_done = None

    def refresh(self) -> None:
        """Show how far the estimation of the whole trace has come."""
        if self._fraction_done is not None:
            text = (
                f"Only a sample of the trace is shown so far. Estimating the whole: {self._fraction_done:.0%}"
            )
            self.state.say(f"{MARKS['attention']} {text}", "attention")

    def _load(self) -> None:
        self.leave()
        self.view.show_overview(None)
        self._show_mean()
        if (trace := self.choice.value) is not None:
            self._wanted = trace
            self.state.say("Estimating…", "idle")
            self._compute(trace.preview, lambda overview: self._show(trace, overview))

    def _show(self, trace: "Trace", overview: "Overview") -> None:
        if trace is not self._wanted or (study := self._study) is None:
            return
        self.view.show_overview(overview, study.run.bench.waist_um)
        self._fraction_done = 0.0 if overview.partial else None
        self._show_mean()
        has_problems = overview.has_problems
        self.state.say(
            f"{MARKS['attention']} " * has_problems + trace_in_words(trace, overview),
            "attention" if has_problems else "",
        )
        self.refresh()

        def progress(done: float) -> None:
            if trace is not self._wanted or self.session.closed:
                raise SpadelabError("The computation was cancelled.")
            self._fraction_done = done

        def failed(why: str) -> None:
            if trace is self._wanted:
                self._fraction_done = None
                self.state.say(f"{MARKS['fault']} Only a sample is shown. {why}", "fault")

        if overview.partial:
            self.session.in_background(
                lambda: _reopened(study.run.path, study.main.modes, trace).overview(progress),
                lambda whole: self._show(trace, whole),
                failed,
            )

    def _show_mean(self) -> None:
        if (overview := self.view.overview) is None or overview.partial or self._study is None:
            self.budget.show_message("The time average is shown once the whole trace has been estimated.")
            self.motion.show_message("These are shown once the whole trace has been estimated.")
        else:
            lengths = self.session.lengths(self._study.run.bench.waist_um)
            self.budget.show_budget(overview.mean, "the time average", lengths, mean_flags_in_words(overview))
            if tables := list(motion_tables(self.choice.value.title, overview, LengthUnit(*lengths))):
                self.motion.show_listings(tables)
            else:
                self.motion.show_message("This trace has no spectral line, and no response to a drive.")

    def _save(self) -> None:
        from spadelab.analysis.traces.export import write_bins
        from spadelab.report.targets import require_target

        assert self._study is not None
        run, modes, trace = self._study.run, self._study.main.modes, self.choice.value

        def write(path: Path) -> None:
            require_target(path, ".csv")
            write_bins(_reopened(run.path, modes, trace), path, run.simulated)

        start = run.path / f"trace{trace.index}.csv"
        choose_path(
            self,
            "save",
            "Save the trace",
            start,
            lambda path: self.session.write(path, write),
            "CSV files (*.csv)",
        )


def _reopened(run: Path, modes: Sequence[str], trace: "Trace") -> "Trace":
    """Return the same trace from a newly opened `Run`, so that minutes of work on it block no other tab."""
    model = trace.assumed.model
    reopened = open_run(run, model=model.name, known=model.known.as_json(), height=trace.assumed.height)
    return next(each for each in reopened.traces_with(modes) if each.index == trace.index)
