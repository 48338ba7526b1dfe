import sys

import pytest
from PyQt6.QtCore import QRectF, QSize, Qt
from PyQt6.QtWidgets import QLabel

from spadelab.bench.config import load_bench
from spadelab.gui.application import ErrorGuard
from spadelab.gui.pages import GROUP_OF, PAGES
from spadelab.gui.theme import THEMES
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.plots import Legend, PlotAxis
from spadelab.lab.console import manual_commands
from spadelab.sequencer.plan import load_plan
from support.clipping import clipped

MARKUP = "<b>x</b> & <img src=y>"


def test_a_plan_is_built_checked_saved_and_queued(person):
    plans = person.go_to(person.window.plans)
    editor = plans.editor
    assert len(editor.preview.scenes.getData()[0]) == 50
    person.type(editor.form.fields["d_to"], "0.9")
    person.wait(lambda: "beyond the calibrated 0.3 w0" in plans.summary.text())
    person.type(editor.form.fields["d_to"], "0.1 mm")
    editor.steps.setCurrentRow(0)
    person.click(person.window.header.start)
    person.reads("Step 11: Separation d, to: “0.1 mm” is not a number")
    assert person.controller.job is None

    for _ in range(19):
        person.click(editor.remove)
    editor.kinds.actions()[0].trigger()
    person.type(editor.form.fields["bins"], "150")
    person.type(editor.name, MARKUP)
    person.click(plans.save)
    person.name_file("mine")
    person.reads("Saved mine.toml")
    saved = load_plan(person.home / "plans" / "mine.toml")
    assert (saved.name, saved.steps) == (MARKUP, ({"kind": "dark", "bins": 150, "counted_s": 10},))
    person.click(plans.dry_run)
    person.wait(lambda: "Reference the stages" in plans.rehearsal.toPlainText())

    person.click(plans.enqueue)
    person.click(plans.enqueue)
    plans.tabs.setCurrentIndex(1)
    person.click(plans.start_queue)
    person.wait(
        lambda: not person.controller.queue and person.window.header.step.text() == f"{MARKUP}: finished"
    )
    assert [entry.state for entry in person.controller.workspace.list_runs()] == ["finished"] * 2
    showing = [label for label in person.window.findChildren(QLabel) if "<img" in label.text()]
    assert {label.textFormat() for label in showing} == {Qt.TextFormat.PlainText}

    person.type(editor.name, "changed")
    person.click(plans.save)
    person.name_file("mine")
    person.answer("Keep it")
    person.pick(plans.choice, "quick")
    person.answer("Keep editing")
    assert (editor.name.text(), load_plan(person.home / "plans" / "mine.toml")) == ("changed", saved)


def test_a_bench_file_is_edited_saved_and_connected(person):
    bench = person.go_to(person.window.bench)
    form = bench.form
    for item in form.items.values():
        form.tree.setCurrentItem(item)
    assert form.read() == load_bench("sim")
    person.type(form.fields["waist_um",][0], "250,5")
    person.type(form.fields["layouts", "measurement", "HG10", "input"][0], "0")
    person.click(bench.connect_button)
    person.reads("Save them first")
    person.click(bench.save)
    person.reads("uses input 0 twice")
    person.type(form.fields["layouts", "measurement", "HG10", "input"][0], "1")
    person.click(bench.save)
    person.name_file("mine")
    person.wait(lambda: bench.choice.currentText() == "mine.toml")
    person.click(bench.connect_button)
    person.wait_for_idle()
    assert person.controller.bench.config == load_bench("sim").model_copy(update={"waist_um": 250.5})
    person.click(bench.check)
    person.wait(lambda: "Stage 2" in bench.findings.toPlainText())


def test_the_layout_the_theme_and_the_runs_folder_are_remembered(person, tmp_path):
    window = person.window
    window.theme_actions["light"].trigger()
    window.docks[window.estimates].close()
    person.click(person.go_to(window.runs).change)
    person.name_file(tmp_path)
    person.leave()
    person.sit_down()
    window = person.window
    assert window.session.theme is THEMES["light"]
    assert not window.can_be_seen(window.estimates)
    assert window.can_be_seen(window.runs)
    assert person.controller.workspace.new_run_folder("a").parent == tmp_path
    window.reset_layout()
    assert window.can_be_seen(window.estimates)


def test_every_axis_has_a_label_and_a_unit(person):
    person.controller.set_speed(10)
    person.window.align.task_buttons["Match the modes"].click()
    for title in ("Reference", "Patch"):
        person.reads(f"Your turn: {title}")
        person.click(person.window.banner.done)
    person.wait(lambda: person.window.align.big.text)
    for name in PAGES:
        person.window.panel(name)
    plots = [plot for figure in person.window.findChildren(Figure) for plot in figure.plots]
    axes = [plot.getAxis(side) for plot in plots for side in ("left", "bottom")]
    labels = [axis.labelText for axis in axes if axis.isVisible() and axis.style["showValues"]]
    assert len(labels) > 50
    assert [text for text in labels if not (text.endswith(")") and " (" in text)] == []


def test_a_modes_name_stays_text_in_a_key(qtbot):
    key = Legend()
    key.set_entries([("#000000", "o", MARKUP)])
    assert "<img" not in key.text()


@pytest.mark.qt_no_exception_capture
def test_an_exception_shows_a_message_and_leaves_the_bench_safe(person, monkeypatch):
    manual_commands.switch(person.controller, 0, True)
    person.wait_for_idle()
    monkeypatch.setattr(sys, "excepthook", ErrorGuard(person.controller).caught)
    monkeypatch.setattr(person.window.overview, "refresh", lambda: 1 / 0)
    person.reads("ZeroDivisionError")
    person.sees_a_safe_bench()
    person.see_frames(8)
    assert person.window.log.lines.toPlainText().count("The bench was stopped") == 1
    manual_commands.switch(person.controller, 0, True)
    person.wait(lambda: person.window.log.lines.toPlainText().count("The bench was stopped") == 2)
    person.wait_for_idle()
    person.sees_a_safe_bench()


def test_no_page_is_clipped_on_a_small_screen(person):
    """1920×1080 at 150%, less a task bar and a title."""
    window, size = person.window, QSize(1280, 641)
    window.resize(size)
    for name in GROUP_OF:
        person.go_to(name)
        person.see_frames(0)
        assert (name, clipped(window), window.size()) == (name, [], size)


def test_an_axis_whose_label_has_no_width_yet_can_be_resized(qapp):
    """The oldest allowed Qt and pyqtgraph resize an axis before its label is laid out."""
    axis = PlotAxis("left")
    axis.label.boundingRect = QRectF
    axis.resizeEvent()
    assert axis.label.scale() == 1
