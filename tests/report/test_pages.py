"""What the figures hold. They are built but not saved, which is the slow part."""

from dataclasses import replace

import numpy as np
import pytest

from spadelab.analysis.presentation.scene_points import Remark
from spadelab.analysis.study import Study
from spadelab.inference.fit.flags import Flag
from spadelab.report import ReportOptions
from spadelab.report.calibration import calibration_pages
from spadelab.report.drift import drift_pages
from spadelab.report.page import render
from spadelab.report.scene_plots import ERRORS, SCATTER, scene_pages
from spadelab.report.sections import report_pages
from spadelab.report.style import report_style
from support.report_runs import copy_of, record_one_demultiplexer, scanned_today

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def style():
    with report_style():
        yield


def figure_pages(run, **options):
    options = ReportOptions(**options)
    return {page.figure_name: page for page in report_pages(Study(run), options) if page.figure_name}


def points(axes, **look):
    lines = [
        line for line in axes.lines if all(line.properties()[name] == value for name, value in look.items())
    ]
    return np.concatenate([line.get_xydata() for line in lines])


def test_another_bench_gets_every_figure_with_labels_and_units(tmp_path):
    run = record_one_demultiplexer(tmp_path / "run")
    pages = figure_pages(run)
    assert {"calibration-1", "scatter", "identical-scatter", "bounds", "landscape"} < set(pages)
    assert "one-demultiplexer-estimates" not in pages
    for name, page in pages.items():
        figure = render(page, run)
        assert "SIMULATED DATA" in [text.get_text() for text in figure.texts]
        for axes in figure.axes:
            place = axes.get_subplotspec()
            if place.is_last_row():
                assert axes.get_xlabel().endswith(")"), name
            if place.is_first_col() and (name != "landscape" or place.is_first_row()):
                assert axes.get_ylabel().endswith(")"), name


def test_a_lone_scene_is_drawn_with_its_interval_and_its_bound(quick, tmp_path, monkeypatch):
    monkeypatch.setattr(Study, "identical", [])
    run = copy_of(quick, tmp_path / "run", "scene", 1)
    (scene,), pages = run.analyse().scenes, figure_pages(run, scene=0, time_bin=7)
    d = scene.data.reference[0]
    for row, axes in enumerate(render(pages["estimates"], run).axes):
        assert points(axes, marker="o").tolist() == [[d, scene.best[row]]]
        assert points(axes, linestyle="-")[:2].tolist() == [[d, scene.low[row]], [d, scene.high[row]]]
    for row, axes in enumerate(render(pages["errors"], run).axes):
        assert points(axes, marker="+")[:, 1].tolist() == [scene.mean[row] - scene.data.reference[row]]
    for row, axes in enumerate(render(pages["scatter"], run).axes):
        assert points(axes, marker="o").tolist() == [[d, scene.sigma[row]]]
        assert points(axes, linestyle="-")[:, 1] == pytest.approx(scene.crb[row], rel=0.2)
    for axes in render(pages["landscape"], run).axes[:3]:
        assert points(axes, marker="o").tolist() == [scene.bins[7, :2].tolist()]
        assert axes.get_xlim()[0] < d < axes.get_xlim()[1]


def test_undetermined_scenes_are_hollow_and_outliers_stay_in_sight(quick):
    vague, wild, *rest = quick.analyse().scenes
    vague = replace(vague, best=vague.data.reference, determined=(False, True, True))
    wild = replace(wild, best=wild.best + 1, flags=(Flag.RIVAL_MINIMUM,))
    analysis = replace(quick.analyse(), scenes=(vague, wild, *rest))
    (page,) = scene_pages(analysis, "", "", [ERRORS], ReportOptions())
    figure = render(page, quick)
    assert {"not determined", "flagged"} < {text.get_text() for text in figure.legends[0].texts}
    axes = figure.axes[0]
    assert points(axes, markerfacecolor="white")[:, 1].tolist() == [0]
    assert points(axes, marker="^")[:, 1].tolist() == [axes.get_ylim()[1]]
    assert axes.get_ylim()[1] < 0.5


def test_a_long_run_gets_a_selection_that_says_so(quick, monkeypatch):
    monkeypatch.setattr(quick, "calibrations", quick.calibrations * 7)
    scenes = [
        replace(scene, data=replace(scene.data, nominal=np.array([0.1, 0, 0.1 * number])))
        for number, scene in enumerate(quick.analyse().scenes[:7], 2)
    ]

    def pages(**options):
        analysis, options = replace(quick.analyse(), scenes=tuple(scenes)), ReportOptions(**options)
        found = [*calibration_pages(quick, options), *scene_pages(analysis, "", "", [ERRORS], options)]
        return {page.figure_name: page for page in found}

    some, every = pages(), pages(full=True)
    assert set(every) - set(some) == {"calibration-4", "errors-3"}
    assert "6 of 7 calibrations" in some["calibration-7"].caption
    assert "6 of 7 conditions" in some["errors"].caption
    assert "are shown" not in every["errors"].caption


def test_the_anchors_are_drawn_against_the_time_into_the_run():
    run = scanned_today()
    anchors, scenes = (render(page, run) for page in drift_pages(Study(run)))
    minutes, drawn = anchors.axes[0].lines[1].get_data()
    assert drawn[:-1] == pytest.approx([1e3 * visit.origins[1] for visit in run.drifts[0].visits])
    assert run.started_s > 1e9
    for times in (minutes[:-1], scenes.axes[0].lines[1].get_xdata()):
        assert 0 < times.min() < times.max() < (run.bench_seconds + 10) / 60


def test_a_caption_explains_a_scatter_below_the_bound_and_an_estimate_at_an_edge(quick):
    def captions(**changes):
        scene = quick.analyse().scenes[0]
        plain = {"sigma": scene.crb, "mean": scene.best, "low": scene.best - 0.01, "high": scene.best + 0.01}
        scene = replace(scene, **plain | {name: change(scene) for name, change in changes.items()})
        analysis = replace(quick.analyse(), scenes=(scene,))
        text = " ".join(p.caption for p in scene_pages(analysis, "", "", [ERRORS, SCATTER], ReportOptions()))
        return [remark for remark in Remark if remark.explanation in text]

    assert captions() == []
    assert captions(sigma=lambda scene: 0.7 * scene.crb) == [Remark.BELOW_BOUND]
    assert captions(low=lambda scene: scene.best) == [Remark.BEST_AT_EDGE]
    assert captions(mean=lambda scene: scene.best + 0.01) == [Remark.MEAN_AT_EDGE]
