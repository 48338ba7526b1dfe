"""Scenes of one or three sources, and known parameters, in the report's tables and figures."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from spadelab import InputError
from spadelab.analysis.noise.budget import Propagation
from spadelab.analysis.noise_survey import _propagation
from spadelab.analysis.presentation.bound_curves import noise_bound_lines
from spadelab.analysis.presentation.detection_limits import AS_MEASURED, CAMERA, SHOT_NOISE, DetectionLimits
from spadelab.analysis.presentation.measured_tables import measured_tables
from spadelab.analysis.presentation.text_table import LengthUnit
from spadelab.analysis.presentation.uncertainty_tables import uncertainty_table
from spadelab.analysis.presentation.verdict import judge
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget
from spadelab.analysis.study import Study
from spadelab.inference.detection.faintest_companion import direct_imaging_detection_limit
from spadelab.lab.workspace.summary_cache import RunSummary
from spadelab.report import ReportOptions
from spadelab.report.bounds import bound_pages
from spadelab.report.page import PageSheet
from spadelab.report.scene_plots import SCATTER, scene_pages
from support.report_runs import mixed_scenes

LONE, FAINT, THREE = 2, 3, 4


@pytest.fixture(scope="module")
def study():
    return Study(mixed_scenes())


def drawn(page):
    page.draw(PageSheet(figure := Figure()))
    return figure.axes


def test_each_model_has_a_table_and_each_scene_states_what_it_assumes(study):
    pair, single, triple, assumed = measured_tables(study.main.labelled, 0.0)
    assert float(single.rows[0][2].split()[0].replace("−", "-")) == pytest.approx(-0.05, abs=0.005)
    d, _, p = pair.rows[0][2:5]
    assert d == "0.5\nknown"
    best, low, _, high = p.split()
    assert float(low) < float(best) < float(high)
    assert float(best) == pytest.approx(0.002, rel=0.1)
    assert [cell[:4] for cell in triple.rows[0][2:5]] == ["x1 =", "x2 =", "x3 ="]
    lone, faint, three = (row[2] for row in assumed.rows)
    assert "one point source within 0.03 w₀" in lone
    assert "d = 0.5" in faint
    assert "would move x1 by" in three


def test_a_budget_converts_only_lengths_and_has_no_numbers_where_nothing_is_determined(study):
    budget = UncertaintyBudget.of(study.main.scenes[THREE])
    table = uncertainty_table(budget, "it", LengthUnit("µm", 100.0))
    best = dict(zip((each.head for each in table.columns), table.rows[-2], strict=True))
    assert float(best["x3 (µm)"]) == pytest.approx(45, abs=3)
    assert float(best["p3"]) == pytest.approx(1 / 3, abs=0.03)
    empty = uncertainty_table(replace(budget, determined=(False,) * 6), "it")
    assert not empty.rows
    assert "do not determine x1" in empty.note
    assert "three point sources" in empty.note


def test_a_fixed_parameter_is_left_out_and_the_bounds_take_it_as_known(study):
    (scatter,) = scene_pages(study.main, "", "", [SCATTER], ReportOptions())
    assert [axes.get_ylabel()[:12] for axes in drawn(scatter)] == ["scatter of d", "scatter of p"]
    (line,), scenes = noise_bound_lines(study.main.groups[0]), study.main.placed
    for scene in scenes:
        bound = [np.interp(scene.mean[0], line.d, line.sigma[:, n]) for n in (0, 2)]
        # The line pools the scenes' noise, which 60 bins each give only roughly.
        assert bound == pytest.approx(scene.crb[[0, 2]].tolist(), rel=0.3)
    # With c known, one photon gives d to 1 w0 whatever p is.
    bounds = drawn(list(bound_pages(study, ReportOptions(photons=1e8)))[-1])
    assert bounds[2].lines[-2].get_ydata() == pytest.approx(1e-4)
    said = {each.topic: each for each in judge(study).statements}
    assert " in c" not in said["Bias"].text + said["Scatter"].text
    assert not said["Scatter"].concern + said["Intervals"].concern
    assert np.isnan(RunSummary.of(study).by_condition[0].scatter).tolist() == [False, True, False]


@pytest.mark.parametrize(("index", "names"), [(0, ("d", "p")), (LONE, ("x",)), (FAINT, ("c", "p"))])
def test_the_noise_budget_predicts_the_scatter_of_the_scenes_own_parameters(study, index, names):
    scene, noise = study.main.scenes[index].shown, _propagation(study.run, study.main).noise
    propagation = Propagation.measured(noise, [scene])
    assert propagation.budget().names == names
    observed = [scene.sigma[scene.model.names.index(name)] for name in names]
    assert propagation.scatter(noise) == pytest.approx(observed, rel=0.3)


def test_only_a_pair_has_a_landscape(study):
    with pytest.raises(InputError, match="fitted as three point sources"):
        study.run.landscape(THREE)


def test_the_camera_gets_the_photons_of_the_reading(study):
    single = study.main.scenes[LONE].sources.single
    limits = DetectionLimits.of(single, 1550)
    # 300 µW for 6 ms, in photons of 1.28e-19 J.
    assert limits.photons == pytest.approx(1.4e13, rel=0.05)
    camera = limits.lines[CAMERA]
    assert camera.share[-1] == pytest.approx(direct_imaging_detection_limit(camera.d[-1], 1.4e13), rel=0.1)
    assert limits.lines[SHOT_NOISE].share.max() < limits.lines[AS_MEASURED].share.min()
    without = DetectionLimits.of(single, None)
    assert list(without.lines) == [AS_MEASURED]
    assert "give wavelength_nm" in without.caption
