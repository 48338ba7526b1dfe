from dataclasses import replace

import numpy as np
import pytest

from spadelab.analysis.presentation.bound_curves import noise_bound_lines, shot_noise_bands
from spadelab.analysis.results.groups import Group
from spadelab.inference.limits.bounds import gaussian_bound, shot_noise_bound
from spadelab.inference.limits.ensemble import ensemble_band
from spadelab.inference.responses.curves import Curves
from support.report_runs import plan_of
from support.twin_runs import record


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return record(plan_of([0.3], {"d_points": 3, "c_points": 6}), tmp_path_factory.mktemp("bounds") / "run")


def test_the_lines_pass_through_each_scenes_own_bound(run):
    group = run.analyse(intervals=False).overall
    lines = {line.c: line for line in noise_bound_lines(group)}
    assert len(lines) == 6
    ratios = [
        np.interp(scene.data.reference[0], line.d, line.sigma[:, n]) / scene.crb[n]
        for scene in group.scenes
        for line in [lines[scene.data.nominal[1]]]
        for n in range(3)
    ]
    assert np.median(ratios) == pytest.approx(1, abs=0.06)
    assert np.quantile(np.abs(np.log(ratios)), 0.8) < 0.2


def test_two_separations_give_a_sane_line_between_them(run):
    scenes = run.analyse(intervals=False).scenes
    outer = tuple(scene for scene in scenes if scene.data.nominal[0] != 0)
    noise = np.mean([scene.covariance for scene in scenes], axis=0)
    for line in noise_bound_lines(Group(0.3, outer)):
        assert line.sigma == pytest.approx(
            gaussian_bound(scenes[0].curves, line.d, line.c, 0.3, noise), rel=0.3
        )


def test_an_ideal_calibration_gives_the_ideal_bands(run):
    calibration = replace(run.calibrations[0], curves=Curves.ideal(half_range=0.31))
    bands = shot_noise_bands([calibration], [run.modes, run.first_modes], 1e9)
    for count in (1, 2):
        ideal = ensemble_band(lambda *scene, n=count: shot_noise_bound(*scene, 1e9, demultiplexers=n))
        # At smaller d, ideal modes are darker than a fitted curve is allowed to be.
        assert bands.identical[count].mean[12:, 0] == pytest.approx(ideal.mean[12:, 0], rel=0.02)
    assert bands.quantum.mean[:, 0] == pytest.approx(1e9**-0.5)
    assert (bands.direct_imaging.mean >= bands.quantum.mean).all()


def test_a_lone_demultiplexer_is_not_credited_with_light_that_it_never_lost(run):
    alone = shot_noise_bands(run.calibrations, [run.first_modes]).distinguishable
    without_splitter = shot_noise_bands(run.calibrations, [run.modes, run.first_modes]).distinguishable
    assert list(alone) == [1]
    assert alone[1].mean == pytest.approx(np.sqrt(2) * without_splitter[1].mean)


def test_the_scenes_shrink_to_fit_a_short_calibration(run):
    calibration = replace(run.calibrations[0], curves=Curves.ideal(half_range=0.1))
    bands = shot_noise_bands([calibration], [run.modes])
    assert (bands.quantum.d[-1], *bands.c) == pytest.approx((0.1, -0.05, 0.05))
