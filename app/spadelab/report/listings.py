"""Pages of tables: the uncertainty budgets, the noise budget, the flagged scenes and the run's provenance."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

import spadelab
from spadelab.analysis.presentation.detector_table import detector_table
from spadelab.analysis.presentation.measured_tables import flags_in_words
from spadelab.analysis.presentation.provenance import provenance_tables, run_facts
from spadelab.analysis.presentation.result_tables import noise_by_condition, noise_tables
from spadelab.analysis.presentation.scene_points import ScenePoints
from spadelab.analysis.presentation.text_table import IN_WAISTS, TextTable
from spadelab.analysis.presentation.uncertainty_tables import KNOWN, uncertainty_table
from spadelab.analysis.presentation.verdict import notable_faults
from spadelab.analysis.results.budgets import budgets_by_condition
from spadelab.analysis.run import Run
from spadelab.analysis.scene.data import PARAMETERS, Missing, SceneResult
from spadelab.analysis.study import Study, by_model
from spadelab.formatting import fixed, scientific
from spadelab.inference.fit.flags import Flag
from spadelab.report.flow import Cell, Flow, TextColumn
from spadelab.report.options import MOST_FIGURES, ReportOptions, selection_note
from spadelab.report.page import ReportPage
from spadelab.report.style import GREY

# Four decimals show fewer than two digits of a smaller value, such as the share of a faint companion.
_SMALLEST_FIXED = 1e-3
_DEFINITION_COLUMNS = (TextColumn("", 1.6), TextColumn("", 8.9))
_FINDING_COLUMNS = (
    TextColumn("Mean\nloss", 0.85, right=True),
    TextColumn("Not\ndetermined", 1.0),
    TextColumn("\nFlags", 2.6),
)


def uncertainty_pages(study: Study, options: ReportOptions) -> list[ReportPage]:
    """Return the pages with the uncertainty budgets of a typical scene, each label and each trace, if any."""
    budgets = list(budgets_by_condition(study.main.scenes).items())
    budgets += [
        (f"the time average of {each.title.replace('Trace', 'trace', 1)}", each.mean)
        for each in study.traces
        if each.mean
    ]
    if not budgets:
        return []
    flow, shown = Flow("Uncertainty budgets"), options.selection(budgets, MOST_FIGURES)
    if left_out := selection_note(len(shown), len(budgets), "budgets"):
        flow.paragraph(left_out.strip(), colour=GREY)
    for subject, budget in shown:
        flow.listing(uncertainty_table(budget, subject), options, together=True)
    return flow.pages()


def noise_pages(study: Study, options: ReportOptions) -> list[ReportPage]:
    """Return the pages of any single-photon detectors, and of any noise budget with its advice."""
    listings = [
        *filter(None, [detector_table(study.run)]),
        *noise_by_condition(study.noise_budgets),
        *(noise_tables(study.advice) if study.advice else ()),
    ]
    if not listings:
        return []
    flow = Flow("Where the noise comes from")
    for listing in listings:
        flow.listing(listing, options)
    return flow.pages()


def flagged_pages(study: Study, options: ReportOptions) -> list[ReportPage]:
    """Return pages that list each flagged or undetermined scene and explain its flags, if there is any."""
    scenes = [
        scene for scene in study.main.scenes if notable_faults(scene) or not all(scene.shown.determined)
    ]
    if not scenes:
        return []
    flow = Flow("Flagged and undetermined scenes")
    flags = sorted({flag for scene in scenes for flag in _flags(scene)})
    meanings = {flag.replace("_", " "): flag.explanation for flag in flags}
    _add_definitions(
        flow,
        meanings | {"not determined": "The 95% interval is too wide to be useful, or is unreliable."},
    )
    for model, alike in by_model(scenes).items():
        flow.listing(_flagged_table(alike, model.names), options)
    return flow.pages()


def _flags(scene: SceneResult) -> list[Flag | Missing]:
    notable = notable_faults(scene)
    return [
        flag
        for flag in dict.fromkeys(scene.flags + scene.shown.flags)
        if flag in [*notable, *scene.shown.flags]
    ]


def _flagged_table(scenes: Sequence[SceneResult], names: tuple[str, ...]) -> TextTable:
    points = ScenePoints(scenes, names)
    values = {"Reference": points.reference} if names == PARAMETERS else {}
    values["Estimate"] = points.value
    columns = [TextColumn("\nScene", 0.6, right=True)]
    columns += [
        TextColumn(f"{what}\n{IN_WAISTS.label(n)}", 0.9, right=True) for what in values for n in names
    ]
    rows = []
    for row, scene in enumerate(scenes):
        cells = [
            fixed(x) if abs(x) >= _SMALLEST_FIXED else scientific(x) for v in values.values() for x in v[row]
        ]
        for n in np.flatnonzero(points.fixed[row]):
            cells[n - len(names)] += f"\n{KNOWN}"
        loss, determined = points.loss[row], scene.shown.determined
        undetermined = [n for n, sure in zip(names, determined | points.fixed[row], strict=True) if not sure]
        loss_text = fixed(loss, 1) if loss < 1e4 else scientific(loss)
        rows.append(
            [str(scene.data.index), *cells, loss_text, ", ".join(undetermined), flags_in_words(_flags(scene))]
        )
    return TextTable("", [*columns, *_FINDING_COLUMNS], rows, "scenes")


def provenance_pages(run: Run, options: ReportOptions) -> list[ReportPage]:
    """Return the pages that record how, when and with which settings the run was made."""
    flow, now = Flow("Provenance"), datetime.now().astimezone().isoformat(" ", "seconds")
    facts = run_facts(run) | {"Reported with": f"spadelab {spadelab.__version__}, {now}"}
    _add_definitions(flow, {name: options.excerpt(text) for name, text in facts.items()})
    for listing in provenance_tables(run):
        flow.listing(listing, options)
    return flow.pages()


def _add_definitions(flow: Flow, pairs: Mapping[str, str]) -> None:
    flow.table(_DEFINITION_COLUMNS, [[Cell(name, bold=True), text] for name, text in pairs.items()])
