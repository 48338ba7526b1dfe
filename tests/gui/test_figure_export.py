"""Figures leave the window with their numbers and their simulated mark."""

import csv

import pytest
from pypdf import PdfReader

from spadelab.gui.panels.runs.figure_export import FigureExport, export_figure
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.saving import render_picture
from support.report_runs import two_powers


def test_scatter_against_power_is_the_first_offer_and_is_saved_with_its_numbers(person, tmp_path):
    live = Figure(person.window.session)
    assert live._simulated()
    marked, plain = (
        render_picture(live, "", person.window.session.theme, "svg", each) for each in (True, False)
    )
    assert (b"SIMULATED" in marked, b"SIMULATED" in plain) == (True, False)

    person.disconnect()
    export_figure(person.window.header, [two_powers()])
    dialog = person.dialog(FigureExport)
    person.click(dialog.save_pdf)
    assert (dialog.figure.currentText(), dialog.against.currentText()) == (
        "Scatter and its bound",
        "Total power",
    )
    person.name_file(tmp_path / "scatter.pdf")
    person.reads("Saved scatter.pdf and scatter.csv")
    (page,) = PdfReader(tmp_path / "scatter.pdf").pages
    assert float(page.mediabox.width) == pytest.approx(86 / 25.4 * 72)
    assert "SIMULATED" in page.extract_text()
    rows = csv.DictReader((tmp_path / "scatter.csv").read_text(encoding="utf-8-sig").splitlines())
    assert {float(row["x"]) for row in rows} == {100, 300}
    person.type(dialog.width_mm, "8,6")
    person.wait(lambda: "must be from 30" in dialog.picture.text())
    assert not dialog.save_pdf.isEnabled()
