"""The report's first pages, with the verdict and the table of bias and scatter.

The same table is also made for emulated identical sources.
"""

from collections.abc import Iterable, Sequence

from spadelab.analysis.checks.check import Check
from spadelab.analysis.paper.identical import brightest_series
from spadelab.analysis.presentation.measured_tables import measured_tables
from spadelab.analysis.presentation.result_tables import (
    checks_table,
    trace_table,
)
from spadelab.analysis.presentation.trace_results import motion_tables
from spadelab.analysis.presentation.uncertainty_tables import KNOWN
from spadelab.analysis.presentation.verdict import CHECKS, Concern, Statement, judge, judge_identical
from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.scene.data import PARAMETERS
from spadelab.analysis.study import Study, demultiplexer_count, fitted_names
from spadelab.formatting import counted, duration, scientific
from spadelab.report.flow import Cell, Flow, TextColumn
from spadelab.report.options import MOST_FIGURES, ReportOptions, selection_note
from spadelab.report.page import ReportPage, run_name, shortened
from spadelab.report.style import GREY, INK, VERMILION

_SIZE = 8.5
_MARKS = {Concern.FACT: "", Concern.CAUTION: "△", Concern.PROBLEM: "▲"}
_COLUMNS = (
    TextColumn("\nDemultiplexers", 1.45),
    TextColumn("\nConditions", 1.6),
    TextColumn("\nScenes", 0.8, right=True),
    TextColumn("\nFlagged", 0.85, right=True),
    TextColumn("Wrong\nsign of d", 0.95, right=True),
    *(
        TextColumn(f"{what}\n{name}", 1.0, right=True)
        for what in ("Bias", "Scatter")
        for name in ("d (w₀)", "c (w₀)", "p")
    ),
)


def verdict_pages(study: Study, options: ReportOptions | None = None) -> list[ReportPage]:
    """Return the first pages: the verdict, the bench's checks, and tables of the scenes and traces."""
    for trace in study.traces:
        trace.overview()  # Or the verdict would judge a long trace by a sample.
    run, verdict, options = study.run, judge(study), options or ReportOptions()
    flow = Flow(f"Run “{run_name(run)}”")
    plan, bench = (shortened(str(name), 2.5, 9) for name in (run.manifest.plan.get("name"), run.bench.name))
    traces = f" and {counted(len(study.traces), 'trace')}" if study.traces else ""
    flow.paragraph(
        f"Plan “{plan}” on the bench “{bench}” · {counted(len(run.scenes), 'scene')}{traces} in "
        f"{duration(run.bench_seconds)} · drift {'tracked' if run.tracked else 'not tracked'} · "
        f"w₀ = {run.bench.waist_um:g} µm",
        colour=GREY,
    )
    flow.paragraph(verdict.headline, 12, bold=True)
    if verdict.warning:
        serious = verdict.level is Concern.PROBLEM
        flow.paragraph(verdict.warning, 12, bold=serious, colour=VERMILION if serious else INK)
    _add_checks(flow, run.checks)
    if study.placed:
        _add_bias_table(flow, study.measured)
    _add_statements(flow, (each for each in verdict.statements if each.topic != CHECKS))
    for table in measured_tables(study.main.labelled, run.started_s):
        flow.listing(table, options)
    for trace in (shown := options.selection(study.traces, MOST_FIGURES)):
        flow.listing(trace_table(trace, trace.overview()), options, together=True)
        for table in motion_tables(trace.title, trace.overview()):
            flow.listing(table, options, together=True)
    if left_out := selection_note(len(shown), len(study.traces), "traces"):
        flow.paragraph(left_out.strip(), colour=GREY)
    if any(check.passed is not None for check in run.checks):
        flow.listing(checks_table(run.checks), options)
    return flow.pages()


def _add_checks(flow: Flow, checks: Sequence[Check]) -> None:
    """Add a row with every check's verdict, and then the message of each check that failed."""
    styles = {True: (False, INK), False: (True, VERMILION), None: (False, GREY)}
    verdicts = [Cell(each.verdict, *styles[each.passed]) for each in checks]
    flow.table(
        [TextColumn("Check", 0.7), *(TextColumn(each.title, 1) for each in checks)],
        [["Verdict", *verdicts]],
        8,
    )
    failed = (each for each in checks if each.passed is False)
    _add_statements(flow, (Statement(each.title, Concern.CAUTION, each.message) for each in failed))


def identical_table_pages(study: Study) -> list[ReportPage]:
    """Return the pages that explain the emulated identical sources, with their bias and scatter."""
    calibration, source = brightest_series(study.run.calibrations)
    number, microwatts = study.run.calibrations.index(calibration) + 1, calibration.series[source].watts * 1e6
    flow = Flow("Identical sources, emulated")
    flow.paragraph(
        "These scenes are emulated, not recorded. As in the paper's supplement, each is made of two points "
        f"of one source's calibration: source {source + 1} in calibration {number}, at {microwatts:.0f} µW. "
        "The means are weighted by p and the residuals summed, which doubles the noise's variance. The same "
        "series gives the curves, so drift hardly enters: expect more bias from real sources.",
        _SIZE,
    )
    _add_statements(flow, judge_identical(study))
    if study.identical[0].scenes:
        _add_bias_table(flow, study.identical)
    else:
        flow.paragraph("No scene of the paper's grid fits within this calibration.", bold=True)
    return flow.pages()


def _add_statements(flow: Flow, statements: Iterable[Statement]) -> None:
    rows: list[list[str | Cell]] = [
        [Cell(_MARKS[each.level], colour=VERMILION), Cell(each.topic, bold=True), each.text]
        for each in statements
    ]
    if rows:
        flow.table([TextColumn("", 0.27), TextColumn("", 1.3), TextColumn("", 8.9)], rows, _SIZE)


def _add_bias_table(flow: Flow, analyses: Sequence[Analysis]) -> None:
    names = [("One", "Two")[demultiplexer_count(analysis.modes) - 1] for analysis in analyses]
    rows = []
    for alike in zip(*(each.groups for each in analyses), strict=True):
        for name, group in zip(names, alike, strict=True):
            counts = (len(group.scenes), group.flagged, group.wrong_sign)
            texts = [name, group.label, *map(str, counts)]
            unknown = fitted_names(group.scenes, unknown=True)
            figures = zip(2 * PARAMETERS, (*group.bias, *group.sigma), strict=True)
            texts += [scientific(figure) if each in unknown else KNOWN for each, figure in figures]
            rows.append(texts)
    flow.table(_COLUMNS, rows, 8)
    modes = " ".join(f"{name}: {', '.join(each.modes)}." for name, each in zip(names, analyses, strict=True))
    flow.paragraph(
        "As in the paper, bias is |mean of the bins − reference|, and the scatter, which it calls the "
        "sensitivity, is the standard deviation of one time bin's estimate. Both are averaged over the "
        f"scenes of each set of conditions. {modes}",
        8,
        colour=GREY,
    )
