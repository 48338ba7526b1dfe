"""The console's labels, tool tips and tables, each widget by itself."""

from types import SimpleNamespace

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QLabel

from spadelab.analysis.presentation.text_table import TextTable, plain_columns
from spadelab.bench.config import load_bench
from spadelab.gui.pages import PAGES
from spadelab.gui.session import Lengths
from spadelab.gui.step_draft import StepDraft
from spadelab.gui.theme import THEMES
from spadelab.gui.views.scene_table import SceneTable
from spadelab.gui.views.settings_form import SettingsForm
from spadelab.gui.views.step_form import StepForm
from spadelab.gui.views.text_page import TextPage


def labels_of(widget):
    return {each.text(): each for each in widget.findChildren(QLabel)}


def shown(qtbot, widget, width):
    qtbot.addWidget(widget)
    widget.resize(width, 400)
    widget.show()
    return widget


def test_the_table_of_scenes_has_intervals_and_fits_the_scan_page_of_a_wide_screen(qtbot, quick_run):
    view, scenes = shown(qtbot, SceneTable(), 870), quick_run.analyse().scenes
    view.show_scenes(scenes, Lengths())
    model, across = view.table.model(), Qt.Orientation.Horizontal
    assert [model.headerData(n, across).split()[0] for n in (1, 2, 3)] == ["d_best", "d_low", "d_high"]
    assert "95%" in model.headerData(2, across, Qt.ItemDataRole.ToolTipRole)
    for index in range(view.columns.findText("All columns")):
        view.columns.setCurrentIndex(index)
        assert view.table.heads.length() <= view.table.viewport().width(), view.columns.currentText()


def test_a_narrow_column_breaks_no_word(qtbot):
    page = shown(qtbot, TextPage(SimpleNamespace(theme=THEMES["dark"])), 300)
    page.show_listings([TextTable("", plain_columns(Scene=0.1, Finding=10), [("Calibration", "a b " * 50)])])
    for word in ("Scene", "Calibration"):
        block = page.document().find(word).block()
        page.document().documentLayout().blockBoundingRect(block)
        assert block.layout().lineCount() == 1, word
    assert "arrangement of the sources" in page.document().find("Scene").charFormat().toolTip()


def test_a_setting_has_its_label_unit_and_meaning_and_is_found_by_its_key(qtbot):
    form = shown(qtbot, SettingsForm(), 900)
    form.edit(load_bench("sim"))
    form.search.setText("dark_below")
    assert [item.text(0) for item in form.items.values() if not item.isHidden()] == ["Safety"]
    assert {"Darkness threshold", "µW", "dark_below_uw"} <= labels_of(form).keys()
    (field,) = form.fields["safety", "dark_below_uw"]
    field.setText("x")
    assert "not a number" in field.toolTip()
    field.setText("5")
    assert "counts as darkness" in field.toolTip()
    assert "safety.dark_below_uw" in field.toolTip()


def test_the_measure_step_names_its_sources_and_explains_its_anchors(qtbot):
    form, step = shown(qtbot, StepForm(None), 400), StepDraft("measure")
    form.edit(step)
    labels = labels_of(form)
    assert "three fixed positions" in labels["Repeats between anchors"].toolTip()
    assert any("the stages drive" in text for text in labels)
    assert form.fields["source"].currentText() == "Both"
    form.fields["source"].setCurrentText("Source 2 alone")
    assert step.read()["source"] == 2


def test_no_page_shares_its_name_with_the_manual():
    assert "Manual" not in [page.title for page in PAGES.values()]
