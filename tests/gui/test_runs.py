"""The Runs panel, worked through the window."""

import csv
import shutil
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtGui import QImage

from spadelab.analysis.presentation.scene_points import Remark
from spadelab.formatting import fixed, scientific
from spadelab.gui.panels.runs.details import IDENTICAL
from spadelab.lab.workspace.summary_cache import SummaryCache
from spadelab.records.folder import RunFolder
from spadelab.report.drift import drift_pages
from spadelab.report.summary import verdict_pages
from support.report_runs import ODD_TEXT, copy_of, pages_of, scanned_today, watched_today

MARKUP = "<b>x</b>, & <img src=y>"


def shelve(person, **runs):
    """Copies in the person's runs folder."""
    return [copy_of(run, person.controller.workspace.runs / name) for name, run in runs.items()]


def listed(person, count):
    runs = person.go_to(person.window.runs)
    person.wait(lambda: len(rows := runs.table.rows()) == count and not any("…" in row for row in rows))
    return runs


def names(runs):
    return [row[0] for row in runs.table.rows()]


def click_row(person, table, name, modifier=Qt.KeyboardModifier.NoModifier):
    row = [cells[0] for cells in table.rows()].index(name)
    spot = table.visualRect(table.model().index(row, 0)).center()
    person.qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, modifier, spot)


def click_head(person, table, section):
    spot = QPoint(table.heads.sectionViewportPosition(section) + 15, 8)
    person.qtbot.mouseClick(table.heads.viewport(), Qt.MouseButton.LeftButton, pos=spot)


def opened(person, path, page=None):
    panel = person.window.runs.run
    person.window.runs.open(path)
    person.wait(lambda: panel.results is not None)
    if page:
        panel.tabs.setCurrentWidget(getattr(panel, page))
    return panel


def saved(person, figure, folder, name):
    """Its numbers, by series, once its picture has been saved too."""
    for action, suffix in ((0, "png"), (2, "csv")):
        figure.menu.actions()[action].trigger()
        person.name_file(folder / f"{name}.{suffix}")
        person.reads(f"Saved {name}.{suffix}")
    assert QImage(str(folder / f"{name}.png")).width() >= figure.width()
    series = {}
    with (folder / f"{name}.csv").open(encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            assert row["simulated"] == "True"  # The run is, whatever bench is connected.
            series.setdefault((row["y_quantity"], row["series"]), []).append(
                (float(row["x"]), float(row["y"]))
            )
    return {key: np.array(points) for key, points in series.items()}


def test_the_list_gives_results_sorts_filters_and_compares(person, quick_run, monkeypatch, tmp_path):
    threads, compute = [], SummaryCache.compute
    monkeypatch.setattr(
        SummaryCache, "compute", lambda *both: threads.append(threading.current_thread()) or compute(*both)
    )
    person.disconnect()
    calm, humming = shelve(person, calm=quick_run, humming=scanned_today())
    calm.folder.add_note("first thoughts")
    calm.folder.add_note(MARKUP)
    (broken := calm.path.with_name("broken")).mkdir()
    (broken / "run.json").write_text("{")
    runs = listed(person, 3)
    rows, overall = {row[0]: row for row in runs.table.rows()}, calm.analyse().overall
    figures = scientific(overall.bias[0]), scientific(overall.sigma[0])
    assert rows["calm"][2:] == ("quick", "sim (simulated)", "8 of 8", "finished", *figures, "none", MARKUP)
    assert "hum" in rows["humming"][8]
    assert "unreadable" in rows["broken"][5]
    click_row(person, runs.table, "broken")
    person.wait(lambda: "run.json is damaged. Restore it" in runs.about.text())

    rising = ["calm", "humming"][:: 1 if humming.analyse().overall.sigma[0] > overall.sigma[0] else -1]
    for expected in ([*rising, "broken"], [*reversed(rising), "broken"]):
        click_head(person, runs.table, 7)
        assert names(runs) == expected
        assert runs.table.chosen_rows() == [2]
    for words, expected in (("SURVEY hum", ["humming"]), ("thoughts", ["calm"]), ("nothing", [])):
        person.type(runs.filter, words)
        assert names(runs) == expected
    runs.filter.clear()

    click_head(person, runs.table, 0)
    click_head(person, runs.table, 0)
    click_row(person, runs.table, "humming")
    click_row(person, runs.table, "calm", Qt.KeyboardModifier.ControlModifier)
    person.click(runs.compare)
    person.wait(lambda: runs.comparison.listings)
    table = {row[0]: row[1:] for listing in runs.comparison.listings for row in listing.rows}
    assert table["Bias of d (w0), mean of the bins"][1] == figures[0]
    assert ("FAILED" in table["Hum"][0], table["Hum"][1]) == (True, "passed")
    assert table["bench › simulation › disturbances › hum_volts"] == ("0.0005", "0")
    assert "bench › waist_um" not in table
    assert MARKUP in runs.comparison.text.toPlainText()
    errors = saved(person, runs.comparison.figure, tmp_path, "both")["d − reference (w0)", "calm"][:, 1]
    assert errors == pytest.approx([s.best[0] - s.data.reference[0] for s in overall.scenes if not s.flags])

    person.leave()
    next((humming.path / "steps").glob("*-scene.h5")).unlink()
    person.sit_down()
    person.disconnect()
    rows = {row[0]: row for row in listed(person, 3).table.rows()}
    assert (rows["calm"][6:8], rows["humming"][4:6]) == (figures, ("3 of 4", "finished, damaged"))
    assert len(threads) == 3, "only the run that changed is analysed again"
    assert threading.main_thread() not in threads


def test_a_typed_note_stays_with_its_own_run(person, quick_run):
    person.disconnect()
    runs = person.controller.workspace.runs
    first, second = (copy_of(quick_run, runs / name, "mode_match") for name in ("first", "second"))
    person.type(opened(person, first.path, "notes").notes.draft, MARKUP)
    assert opened(person, second.path, "notes").notes.draft.text() == ""
    person.leave()
    person.sit_down()
    person.disconnect()
    notes = opened(person, first.path, "notes").notes
    assert notes.draft.text() == MARKUP
    person.click(notes.add)
    person.wait(lambda: MARKUP in notes.notes.toPlainText())
    assert notes.draft.text() == ""
    assert [[text for _, text in RunFolder(each.path).notes()] for each in (first, second)] == [[MARKUP], []]


def test_every_page_and_export_of_a_scan(person, tmp_path, monkeypatch):
    # tests/report draws every section of this run's report.
    monkeypatch.setattr(
        "spadelab.report.sections.SECTIONS", (verdict_pages, lambda study, _: drift_pages(study))
    )
    person.disconnect()
    (run,) = shelve(person, scan=scanned_today())
    monkeypatch.syspath_prepend(run.manifest.plan_folder)
    person.window.resize(1366, 700)
    panel, scenes = opened(person, run.path), run.analyse().scenes
    for words in ("One demultiplexer", "Hum: FAILED", run.checks[0].cure, "Fit:"):
        assert words in panel.summary.toPlainText()
    assert not panel.tabs.isTabVisible(panel.tabs.indexOf(panel.traces))
    for page, words in ((panel.noise, "Converter"), (panel.record, "peeking:Peek")):
        panel.tabs.setCurrentWidget(page)
        person.wait(lambda page=page, words=words: words in page.toPlainText())
    assert "peeking" not in sys.modules

    panel.tabs.setCurrentWidget(panel.scenes_page)
    shown = [cell.strip("+*") for cell in panel.scenes.rows()[0][1:4]]
    assert shown == [fixed(each[0]) for each in (scenes[0].best, scenes[0].low, scenes[0].high)]
    panel.scenes.selectRow(1)
    for words in ("budget of scene 1", scientific(scenes[1].budget["scale"][0]), "To lower it"):
        assert words in panel.budget.toPlainText()
    panel.scenes.clearSelection()
    assert panel.budget.toPlainText().startswith("Select a scene")
    panel.tabs.setCurrentWidget(panel.plots)
    numbers = saved(person, panel.plots.figure, tmp_path, "scenes")
    unflagged = [each.best[2] for each in scenes if not each.flags]
    assert numbers["Estimate p (share)", "p = 0.3"][:, 1] == pytest.approx(unflagged)
    viewport, (p_plot, p_scatter) = panel.plots.figure.viewport(), panel.plots.figure.plots[-2:]
    for plot in (p_plot, p_scatter):
        assert viewport.visibleRegion().boundingRect().contains(plot.sceneBoundingRect().toRect())
    panel.tabs.setCurrentWidget(panel.drift)
    minutes = saved(person, panel.drift.figure, tmp_path, "drift")["Gain (%)", "HG10"][:, 0]
    assert 0 < minutes.min() < minutes.max() < 2, "not Unix time"
    panel.tabs.setCurrentWidget(panel.calibrations)
    assert ("Source 1 (fraction)", "HG20, fit") in saved(
        person, panel.calibrations.view.figure, tmp_path, "curves"
    )
    panel.tabs.setCurrentWidget(panel.landscape)
    person.wait(lambda: panel.landscape.view.shown)
    assert ("Centroid c (w0)", "Reference") in saved(person, panel.landscape.view.figure, tmp_path, "loss")

    panel.tabs.setCurrentWidget(panel.figures)
    picture = panel.figures.picture
    person.wait(lambda: not picture.pixmap().isNull())
    assert picture.visibleRegion().boundingRect().contains(picture.area.toRect()), "the whole page is in view"
    assert picture.area.height() > 350
    person.click(panel.figures.save)
    person.name_file(tmp_path / "page.svg")
    person.reads("Saved page.svg")
    assert "<svg" in (tmp_path / "page.svg").read_text(encoding="utf-8")
    next(each for each in panel.exports.actions() if each.text() == "Report as PDF…").trigger()
    person.name_file(tmp_path / "report.pdf")
    person.reads("Saved report.pdf")
    assert "SIMULATED" in pages_of(tmp_path / "report.pdf")[0]

    monkeypatch.undo()
    panel.tabs.setCurrentWidget(panel.scenes_page)
    person.pick(panel.kind, IDENTICAL)
    person.wait(lambda: panel.results is not None)
    assert any(cell.startswith("(") for row in panel.scenes.rows() for cell in row)
    panel.exports.actions()[0].trigger()
    person.name_file(tmp_path / "identical.csv")
    person.reads("Saved identical.csv")
    with (tmp_path / "identical.csv").open(encoding="utf-8-sig") as file:
        assert len(rows := list(csv.DictReader(file))) == len(panel.scenes.rows()) > len(scenes)
    assert "d_best,d_low,d_high" in ",".join(rows[0])

    person.window.runs.open(tmp_path)
    person.wait(lambda: "is not a run folder" in panel.summary.toPlainText())


def test_odd_looking_scenes_are_explained_and_live_drift_is_not_in_unix_time(person, monkeypatch):
    run = scanned_today()
    sound, *_ = run.analyse().scenes
    odd = replace(sound, sigma=0.5 * sound.crb, low=sound.best)
    monkeypatch.setattr(type(run), "_solve", lambda *_, **__: odd)
    panel = opened(person, run.path, "plots")
    for remark in (Remark.BELOW_BOUND, Remark.BEST_AT_EDGE):
        assert remark.explanation in panel.plots.remarks.text()
    assert not panel.plots.remarks.visibleRegion().isEmpty()
    panel.tabs.setCurrentWidget(panel.scenes_page)
    assert panel.scenes.rows()[0][1].endswith("*")
    person.pick(panel.scene_table.columns, "Scatter and bound")
    assert [cell.endswith("*") for cell in panel.scenes.rows()[0][1:3]] == [True, False]
    assert "* at the edge" in panel.scene_table.key.text()
    model = panel.scenes.model()
    assert "the interval is lopsided" in model.data(model.index(0, 2), Qt.ItemDataRole.ToolTipRole)

    drift = person.window.scan.drift
    drift.show_drifts(run.drifts)
    assert 0 < np.nanmax(drift.figure.plots[0].items[0].getData()[0]) < 2


def test_measured_scenes_and_a_long_trace_that_shows_a_sample_first(person, tmp_path, monkeypatch):
    monkeypatch.setattr("spadelab.analysis.traces.trace._BINS_IN_PREVIEW", 1)
    person.disconnect()
    (run,) = shelve(person, look=watched_today())
    for kept in run.path.glob("traces/*/overview.npz"):
        kept.unlink()
    assert listed(person, 1).table.rows()[0][4] == "3 of 3, 1 trace"
    panel = opened(person, run.path)
    for words in (ODD_TEXT, "Two sources", fixed(run.analyse().scenes[1].best[0], 5)):
        assert words in panel.summary.toPlainText()
    panel.tabs.setCurrentWidget(panel.plots)
    for name, numbers in (("x", [0]), ("d, c, p", [1, 2])):
        person.pick(panel.plots.parameters, name)
        drawn = saved(person, panel.plots.figure, tmp_path, name[0])
        assert drawn[f"Estimate {name[0]} (w0)", "95% interval"][:, 0].tolist() == numbers

    for step in run.path.glob("steps/*-measure.h5"):
        shutil.move(step, tmp_path)
    shown, view = [], panel.traces.view
    show = view.show_overview
    monkeypatch.setattr(view, "show_overview", lambda *both: shown.append(both[0]) or show(*both))
    assert opened(person, run.path).tabs.currentWidget() is panel.traces
    person.wait(lambda: view.overview is not None and not view.overview.partial)
    assert [each.partial for each in shown if each] == [True, False]
    assert "30,000 bins" in panel.traces.state.text()
    assert "37 Hz" in view.summary.text()
    assert fixed(view.overview.mean.best[0], 5) in panel.traces.budget.toPlainText()
    person.click(panel.traces.save)
    person.name_file(tmp_path / "bins.csv")
    person.reads("Saved bins.csv")
    assert len((tmp_path / "bins.csv").read_text().splitlines()) == 30_001
