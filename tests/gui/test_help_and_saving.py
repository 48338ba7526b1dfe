import csv
import tomllib
from pathlib import Path

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QImage
from PyQt6.QtWidgets import QLabel, QMessageBox

import spadelab
from spadelab.gui.help import manual_folder


def choose(window, text):
    next(action for action in window.actions() if action.text().replace("&", "") == text).trigger()


def test_help_has_the_manual_the_keys_and_the_version(person):
    window = person.window
    person.go_to("align")
    person.press(Qt.Key.Key_F1)
    manual = window.menus.manual
    assert manual.reader.textCursor().block().text() == "Align"
    assert manual.contents.count() == 1 + len(list((manual_folder() / "docs").glob("*.md")))
    person.type(manual.search, "Journal.jsonl")
    person.qtbot.keyClick(manual.search, Qt.Key.Key_Return)
    assert manual.reader.textCursor().selectedText().lower() == "journal.jsonl"
    choose(window, "Glossary")
    assert "three fixed positions" in manual.reader.toPlainText()
    assert "layout: " in window.manual.patch.toolTip()
    about_keys = next(each.text() for each in window.overview.findChildren(QLabel) if "Esc" in each.text())
    assert "except in a field" in about_keys
    for item, expected in (("Keys", "F12"), ("Version", spadelab.__version__)):
        choose(window, item)
        assert expected in person.dialog(QMessageBox).text()
        person.dialog(QMessageBox).close()


def test_the_manual_is_found_where_the_wheel_puts_it(tmp_path, monkeypatch):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
    packed = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    (tmp_path / packed["docs"]).mkdir(parents=True)
    (tmp_path / packed["docs"] / "console.md").touch()
    monkeypatch.setattr(spadelab, "__file__", str(tmp_path / "spadelab" / "__init__.py"))
    assert manual_folder() / "README.md" == tmp_path / packed["README.md"]


def test_a_plot_is_saved_as_a_picture_and_as_numbers(person, tmp_path):
    figure = person.go_to(person.window.plans).editor.preview
    for action, name in zip(figure.menu.actions(), ("a.png", "a.svg", "a.csv"), strict=True):
        action.trigger()
        person.name_file(tmp_path / name)
        person.reads(f"Saved {name}")
    assert QImage(str(tmp_path / "a.png")).width() == 2 * figure.width()
    assert "Separation d (w0)" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["series"] == "Scenes"]
    assert {(row["x_quantity"], row["y_quantity"]) for row in rows} == {
        ("Separation d (w0)", "Centroid c (w0)")
    }
    assert [float(row["x"]) for row in rows] == pytest.approx(figure.scenes.getData()[0])
    assert len(rows) == 50

    figure.menu.actions()[0].trigger()
    person.name_file(tmp_path / "b.csv")
    person.reads("would hold PNG")
    assert not (tmp_path / "b.csv").exists()
