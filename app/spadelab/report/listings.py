"""Pages of tables: the uncertainty budgets, the noise budget, the flagged scenes and the run's provenance."""

from collections.abc import Mapping
from datetime import datetime

import spadelab
from spadelab.analysis.presentation.provenance import provenance_tables, run_facts
from spadelab.analysis.presentation.result_tables import flags_in_words, noise_tables
from spadelab.analysis.presentation.scene_points import ScenePoints
from spadelab.analysis.presentation.text_table import TextTable
from spadelab.analysis.presentation.uncertainty_tables import uncertainty_table
from spadelab.analysis.presentation.verdict import notable_faults
from spadelab.analysis.run import Run
from spadelab.analysis.scene.data import PARAMETERS
from spadelab.analysis.scene.uncertainty_budget import budgets_to_show
from spadelab.analysis.study import Study, is_single_source
from spadelab.formatting import fixed, scientific
from spadelab.report.flow import Cell, Flow, TextColumn
from spadelab.report.options import MOST_FIGURES, ReportOptions, selection_note
from spadelab.report.page import ReportPage
from spadelab.report.style import GREY

_DEFINITION_COLUMNS = (TextColumn("", 1.6), TextColumn("", 8.9))
_FLAGGED_COLUMNS = (
    TextColumn("\nScene", 0.6, right=True),
    *(
        TextColumn(f"{what}\n{name}", 0.9, right=True)
        for what in ("Reference", "Estimate")
        for name in ("d (w₀)", "c (w₀)", "p")
    ),
    TextColumn("Mean\nloss", 0.85, right=True),
    TextColumn("Not\ndetermined", 1.0),
    TextColumn("\nFlags", 2.6),
)


def uncertainty_pages(study: Study, options: ReportOptions) -> list[ReportPage]:
    """Return the pages with the uncertainty budgets of a typical scene, each label and each trace, if any."""
    budgets = list(budgets_to_show(study.main.scenes).items())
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
    """Return the pages of the noise budget and its advice, or none if the run has no budget."""
    if study.advice is None:
        return []
    flow = Flow("Where the noise comes from")
    for listing in noise_tables(study.advice):
        flow.listing(listing, options)
    return flow.pages()


def flagged_pages(study: Study, options: ReportOptions) -> list[ReportPage]:
    """Return pages that list each flagged or undetermined scene and explain its flags, if there is any."""
    scenes = [
        scene
        for scene in study.main.scenes
        if notable_faults(scene) or not (is_single_source(scene) or all(scene.determined))
    ]
    if not scenes:
        return []
    flow = Flow("Flagged and undetermined scenes")
    flags = sorted({flag for scene in scenes for flag in scene.flags})
    meanings = {flag.replace("_", " "): flag.explanation for flag in flags}
    _add_definitions(
        flow,
        meanings | {"not determined": "The 95% interval is too wide to be useful, or is unreliable."},
    )
    rows = [
        [
            str(scene.data.index),
            *map(fixed, (*scene.data.reference, *value)),
            fixed(scene.loss, 1) if scene.loss < 1e4 else scientific(scene.loss),
            ", ".join(name for name, known in zip(PARAMETERS, scene.determined, strict=True) if not known),
            flags_in_words(scene),
        ]
        for scene, value in zip(scenes, ScenePoints(scenes).value, strict=True)
    ]
    flow.listing(TextTable("", _FLAGGED_COLUMNS, rows, "scenes"), options)
    return flow.pages()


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
