"""The sign of d where the two sources are identical, or differ by less than one bin's noise."""

from dataclasses import replace

import numpy as np
import pytest

from spadelab.analysis.model.unobserved import drift_without_readings
from spadelab.analysis.scene.data import SceneData
from spadelab.analysis.scene.solve import solve
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.scene_models import PAIR
from support.model_bench import WATTS, ModelBench

BIN_NOISE = 3e-4


def solved(bench, true, seed=0):
    rng, calibration = np.random.default_rng(seed), bench.calibration
    noisy = [
        replace(
            each, fractions=each.fractions + rng.normal(0, BIN_NOISE, (len(each.x), 20, len(bench.modes)))
        )
        for each in calibration.series
    ]
    calibration = replace(calibration, series=tuple(noisy))
    assert calibration.identical
    bins = bench.scene(bench.at_rest, *true) + rng.normal(0, BIN_NOISE, (2000, len(bench.modes)))
    data = replace(SceneData.unplaced(bins, bench.modes, calibration, 0.0, WATTS), true=np.array(true))
    drift = drift_without_readings(calibration, UncertaintyConfig(nonlinearity=1e-5))
    return solve(data.with_positive_d(), drift)


def assert_covers(scene):
    assert (np.abs(scene.best - scene.data.true) < scene.high - scene.low).all()
    assert scene.high[0] - scene.low[0] < abs(scene.best[0]) / 5


@pytest.mark.parametrize("d", [0.3, -0.3])
def test_identical_sources_give_a_positive_d_and_say_that_its_sign_is_unknown(d):
    scene = solved(ModelBench(identical=True), (d, 0.02, 0.3))
    assert scene.flags == (Flag.SIGN_UNKNOWN,)
    assert scene.data.true == pytest.approx(PAIR.canonical(np.array([d, 0.02, 0.3])))
    assert (scene.bins[:, 0] >= 0).all()
    assert_covers(scene)


@pytest.mark.parametrize("d", [0.3, -0.3])
def test_the_mean_gives_the_sign_where_one_bin_cannot(d):
    scene = solved(ModelBench(mismatch=2e-4), (d, 0.02, 0.3))
    assert scene.flags == ()
    assert scene.data.true == pytest.approx([d, 0.02, 0.3])
    assert (np.sign(scene.bins[:, 0]) == np.sign(d)).all()
    assert scene.mean[0] == pytest.approx(d, abs=0.03)
    assert_covers(scene)
