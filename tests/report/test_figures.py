"""Figures for a paper: their size, style, series and numbers."""

import csv
from itertools import combinations

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text
from pypdf import PdfReader

import spadelab
from spadelab.analysis.presentation.condition_series import AgainstCondition
from spadelab.analysis.presentation.scene_points import named_series
from spadelab.errors import InputError
from spadelab.report import ReportOptions, write_report
from spadelab.report.contents import Contents
from spadelab.report.lettering import adapt_lettering
from support.report_runs import ODD_TEXT, scanned_today, two_powers, watched_today

pytestmark = pytest.mark.filterwarnings("error")
OWN_STYLE = {
    "font.size": 7,
    "font.family": "STIXGeneral",
    "axes.prop_cycle": "cycler(color=['#123456', '#abcdef'])",
    "savefig.bbox": "tight",
}


def texts_of(figure):
    """The texts that are drawn, with the box of each."""
    drawn, draw = {}, Text.draw

    def noting(text, renderer):
        if text.get_visible() and text.get_text():
            drawn[text] = text.get_text(), text.get_window_extent(renderer)
        draw(text, renderer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", noting)
        figure.draw_without_rendering()
    return list(drawn.values())


def assert_legible(figure):
    texts = texts_of(figure)
    assert "SIMULATED DATA" in [text for text, _ in texts]
    assert not [text for text, box in texts if not all(figure.bbox.contains(*at) for at in box.corners())]
    assert not [(a, b) for (a, one), (b, other) in combinations(texts, 2) if one.overlaps(other)]


def series(figure, name, quantity):
    table = spadelab.figure_numbers(figure)
    return table[(table.series == name) & (table.y_quantity == quantity)]


def test_scatter_against_power_in_the_users_style_with_its_numbers(tmp_path):
    run = two_powers()
    with matplotlib.rc_context(OWN_STYLE):
        settings = dict(matplotlib.rcParams.copy())
        figure = spadelab.figure(run, "scatter", by="total_uw", width_mm=86, only="d")
        assert dict(matplotlib.rcParams.copy()) == settings
        pdf, numbers = spadelab.save_figure(figure, tmp_path / "scatter.pdf")
    (axes,), (page,) = figure.axes, PdfReader(pdf).pages
    assert type(figure) is Figure
    assert float(page.mediabox.width) == pytest.approx(86 / 25.4 * 72)
    assert (axes.get_xscale(), axes.get_yscale(), axes.get_xlabel()) == ("log", "log", "total power (µW)")
    assert (axes.xaxis.label.get_size(), axes.xaxis.label.get_fontfamily()[0]) == (7, "STIXGeneral")
    assert {to_hex(line.get_color()) for line in axes.lines} == {"#123456"}
    assert_legible(figure)

    summary, mean = run.summary(by="total_uw"), series(figure, "mean", "scatter of d")
    assert (mean.x.tolist(), mean.y.tolist()) == ([100, 300], summary.d_sigma.tolist())
    assert series(figure, "Cramér–Rao bound", "scatter of d").y.tolist() == summary.d_bound.tolist()
    # Two scenes of 100 bins each.
    assert ((mean.y_high - mean.y) / mean.y).tolist() == pytest.approx([1 / np.sqrt(4 * 99)] * 2, rel=0.05)
    rows = list(csv.DictReader(numbers.read_text(encoding="utf-8-sig").splitlines()))
    assert {(row["x_unit"], row["y_unit"], row["simulated"]) for row in rows} == {("µW", "w₀", "True")}
    assert [float(row["y"]) for row in rows] == spadelab.figure_numbers(figure).y.tolist()


def test_each_power_has_a_series_and_a_bound_of_its_own():
    scenes = two_powers().analyse().scenes
    figure = spadelab.figure(two_powers(), "scatter", only="d")
    for power in ("100 µW", "300 µW"):
        points = series(figure, power, "scatter of d").y
        assert len(points) == 2
        for bound in ("Cramér–Rao bound", "bound from the same bins"):
            assert series(figure, f"{bound}, {power}", "scatter of d").y.mean() == pytest.approx(
                points.mean(), rel=0.3
            )
    in_the_window = {name: chosen.tolist() for name, chosen in named_series(scenes)}
    assert in_the_window == {"p = 0.3, 300 µW": [True, False] * 2, "p = 0.3, 100 µW": [False, True] * 2}
    by_repeat = AgainstCondition(scenes, "repeat")
    assert [(each.name, each.x.tolist()) for each in by_repeat.series] == [
        ("100 µW", [1, 2]),
        ("300 µW", [1, 2]),
    ]


def test_the_numbers_of_points_that_are_drawn_apart_are_the_true_ones():
    scenes = sorted(two_powers().analyse().scenes, key=lambda each: each.data.conditions["total_uw"])
    figure = spadelab.figure(two_powers(), "errors", by="total_uw", only="c")
    found = series(figure, "scene", "c − reference")
    assert found.x.tolist() == [100, 100, 300, 300]
    assert found.y_low.tolist() == [each.low[1] - each.data.reference[1] for each in scenes]
    assert set(found.error_bar) == {"95% interval"}


@pytest.mark.parametrize(
    ("run", "name", "width_mm", "only"),
    [
        (watched_today, "trace-0-stability", 86, "d"),
        (scanned_today, "calibration-1", 170, ["HG00", "HG10", "HG20"]),
    ],
)
def test_crowded_figures_are_legible(run, name, width_mm, only):
    figure = spadelab.figure(run(), name, width_mm=width_mm, only=only)
    assert figure.get_figwidth() * 25.4 == pytest.approx(width_mm)
    assert len({axes.get_subplotspec().colspan.start for axes in figure.axes}) == {86: 1, 170: 3}[width_mm]
    assert_legible(figure)


def test_a_users_label_stays_text():
    figure = spadelab.figure(watched_today(), "scatter", by="label", only="d", height_mm=90)
    assert figure.get_figheight() * 25.4 == pytest.approx(90)
    assert ODD_TEXT in set(spadelab.figure_numbers(figure).x)
    assert_legible(figure)
    tex, odd = Text(text="10⁻³ w₀ (%)", usetex=True), Text(text=ODD_TEXT, usetex=True)
    for text in (tex, odd):
        adapt_lettering(text)
    assert (tex.get_text(), odd.get_usetex()) == (r"10$^{-3}$ w$_0$ (\%)", False)


def test_several_runs_have_joint_figures_and_then_their_own(monkeypatch):
    monkeypatch.setattr("spadelab.analysis.study.Study.identical", [])  # for speed
    monkeypatch.setattr("spadelab.report.sections.bound_pages", lambda *_: ())
    monkeypatch.setattr("spadelab.report.sections.landscape_views", lambda *_: None)
    runs = [two_powers(), scanned_today()]
    names = spadelab.figure_names(runs)
    assert {"scatter", "scatter-by-total_uw", "run-1-calibration-4", "run-2-drift-anchors"} < set(names)
    contents = Contents(runs, ReportOptions(full=True))
    assert all(name in [page.figure_name for page, _ in contents.figures(name)] for name in set(names))
    with pytest.raises(InputError, match=r"no figure 'scater'.*run-1-calibration-4.*against: total_uw"):
        spadelab.figure(runs, "scater")


def test_the_table_of_several_runs_says_which_each_scene_is_from(tmp_path):
    (table,) = write_report([two_powers(), scanned_today()], csv=tmp_path / "scenes.csv")
    rows = csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines())
    assert [row["run"] for row in rows] == ["powers"] * 4 + ["scanned"] * 4


def test_hardware_is_not_marked(monkeypatch):
    run = two_powers()
    monkeypatch.setattr(run, "simulated", False)
    figure = spadelab.figure(run, "calibration-1", only="HG10")
    assert not figure.texts
    assert not spadelab.figure_numbers(figure).simulated.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "power"}, "no condition 'power'.*total_uw"),
        ({"name": "calibration-1", "by": "p"}, "cannot be drawn against p"),
        ({"width_mm": 8.6}, "too narrow.*57 mm"),
        ({"width_mm": float("nan")}, "width_mm"),
        ({"only": "x"}, "no panel for 'x'. It has: d, c, p"),
    ],
)
def test_a_bad_request_names_the_remedy(arguments, message):
    with pytest.raises(InputError, match=message):
        spadelab.figure(two_powers(), **{"name": "scatter"} | arguments)
