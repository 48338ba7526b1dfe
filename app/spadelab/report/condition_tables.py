"""Pages of tables: the runs of a joint report, and the results by condition."""

from collections.abc import Sequence

from spadelab.analysis.presentation.condition_series import varying_conditions
from spadelab.analysis.presentation.condition_tables import means_tables
from spadelab.analysis.presentation.scatter_tables import scatter_tables
from spadelab.analysis.presentation.text_table import TextColumn, TextTable
from spadelab.analysis.presentation.verdict import judge
from spadelab.analysis.runs import Runs
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.study import Study
from spadelab.formatting import counted
from spadelab.report.flow import Flow
from spadelab.report.options import ReportOptions
from spadelab.report.page import ReportPage

_RUN_COLUMNS = [
    TextColumn(head, share)
    for head, share in {"": 0.3, "Run": 2.0, "Started": 0.9, "Data": 0.9, "Verdict": 6.4}.items()
]


def by_condition_pages(study: Study, options: ReportOptions) -> list[ReportPage]:
    """Return the pages of one run's results by condition. It has none if nothing varies or is repeated."""
    scenes, flow = study.main.scenes, Flow("Results by condition")
    tables = [*(scatter_tables(scenes) if varying_conditions(scenes) else ()), *means_tables(scenes)]
    for table in tables:
        flow.listing(table, options)
    return flow.pages() if tables else []


def runs_pages(
    runs: Runs, studies: Sequence[Study], scenes: Sequence[SceneResult], options: ReportOptions
) -> list[ReportPage]:
    """Return the first pages of a joint report: each run's verdict, and the results of all their scenes."""
    rows = []
    for number, (name, study) in enumerate(zip(runs.names, studies, strict=True), 1):
        verdict, origin = judge(study), "simulated" if study.run.simulated else "measured"
        words = f"{verdict.headline} {verdict.warning}".strip()
        rows.append((str(number), name, study.run.manifest.created[:10], origin, words))
    flow = Flow(counted(len(runs), "run"))
    note = "The joint results come first. Each run's own report follows, in this order."
    for table in (
        TextTable("", _RUN_COLUMNS, rows, "runs", note),
        *scatter_tables(scenes),
        *means_tables(scenes),
    ):
        flow.listing(table, options)
    return flow.pages()
