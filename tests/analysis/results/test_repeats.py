import math
from dataclasses import replace

import numpy as np
import pytest

from spadelab.analysis.bench_state import SetUp
from spadelab.analysis.results.groups import group_scenes
from spadelab.analysis.results.repeats import repeat_means
from spadelab.analysis.results.summary import summary_table
from spadelab.analysis.scene.conditions import Conditions, Origin
from spadelab.analysis.scene.data import BUDGET_LINES, SceneData, SceneResult
from spadelab.errors import InputError
from spadelab.inference.fit.flags import Flag

LINES = dict(zip(BUDGET_LINES, 1e-4 * np.array([3.0, 2, 1, 1.5, 4, 0.5, 2.5]), strict=True))


def scene(time_s, d=0.1, scale=0, calibration=0, lines=LINES, flags=(), conditions=None, **data):
    best, half = np.array([d, 0.0, 0.3]), 1.959964 * math.hypot(*lines.values())
    given = {
        "nominal": np.array([0.1, 0.0, 0.3]),
        "set_up": SetUp((scale, 0), (scale, calibration)),
        "conditions": conditions or Conditions({"total_uw": 300.0}),
    }
    found = replace(SceneData.unplaced(np.zeros((2, 1)), ["HG00"], None, time_s, 1.0), **given | data)
    budget = {line: np.full(3, lines.get(line, 0.0)) for line in BUDGET_LINES}
    interval = {"best": best, "low": best - half, "high": best + half, "determined": (True,) * 3}
    return SceneResult(found, flags, mean=best, sigma=np.full(3, time_s), budget=budget, **interval)


def test_the_mean_counts_each_line_as_far_as_it_is_shared():
    (mean,) = repeat_means([scene(0), scene(1, 0.1001), scene(2, calibration=1), scene(3, 0.1003, scale=1)])
    # Of the 16 ordered pairs, 4 are one scene, 6 share a calibration and 10 a scale step.
    by_hand = math.sqrt((4 * 9 + 6 * (4 + 0.25) + 10 * (16 + 2.25) + 16 * (1 + 6.25)) / 16) * 1e-4
    assert (mean.best[0], mean.uncertainty[0]) == pytest.approx((0.1001, by_hand))
    assert (mean.high[0] - mean.best[0], mean.flags) == (pytest.approx(1.96 * by_hand, rel=1e-4), ())


def test_the_birge_ratio_is_that_of_the_full_covariance():
    values, calibrations = np.array([0.1, 0.1008, 0.0995, 0.1021]), np.array([0, 0, 1, 1])
    (mean,) = repeat_means([scene(n, values[n], 0, calibrations[n]) for n in range(4)])
    inverse = np.linalg.inv(1e-8 * (25.25 * np.eye(4) + 4 * np.equal.outer(calibrations, calibrations) + 9.5))
    residuals = values - inverse.sum(axis=0) @ values / inverse.sum()
    assert mean.birge[0] == pytest.approx(math.sqrt(residuals @ inverse @ residuals / 3))


def test_repeats_that_disagree_are_flagged_and_get_the_standard_error_of_their_scatter():
    values = [0.1, 0.11, 0.09, 0.12]
    (mean,) = repeat_means([scene(n, d, lines={"noise": 1e-4}) for n, d in enumerate(values)])
    assert (mean.uncertainty[0], mean.flags) == (pytest.approx(np.std(values, ddof=1) / 2), ("inconsistent",))


def test_a_precise_repeat_weighs_more():
    (mean,) = repeat_means([scene(0, 0.1, lines={"noise": 1e-3}), scene(1, 0.101, lines={"noise": 2e-3})])
    assert (mean.best[0], mean.uncertainty[0]) == pytest.approx((0.1002, 1e-3 / math.sqrt(1.25)))


def test_flagged_scenes_and_copies_are_left_out():
    (mean,) = repeat_means([scene(0), scene(0), scene(1, 0.5, flags=(Flag.POOR_FIT,))])
    assert (mean.best[0], len(mean.scenes), mean.left_out) == (0.1, 1, 2)
    (mean,) = repeat_means([scene(1, flags=(Flag.POOR_FIT,))])
    assert np.isnan(mean.best).all()


def test_mirror_images_do_not_cancel():
    unsigned = scene(1, flags=(Flag.SIGN_UNKNOWN,))
    mirrored = replace(scene(0), best=np.array([-0.1, 0, 0.7]))
    mirrored.low, mirrored.high = mirrored.best - 1e-3, mirrored.best + 1e-3
    (mean,) = repeat_means([mirrored, unsigned])
    assert (mean.best.tolist(), mean.flags) == (pytest.approx([0.1, 0, 0.3]), ("sign_unknown",))


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [
        ({"label": "a"}, {"label": "a", "origin": Origin("other")}, 1),
        ({"label": "a"}, {"label": "b"}, 2),
        ({"label": "a", "placed_at": (0.1, 0.0)}, {"label": "a", "placed_at": (0.2, 0.0)}, 2),
        ({"label": "", "series_start": 0}, {"label": "", "series_start": 1}, 2),
        ({"label": "a"}, {"label": "a", "origin": Origin(simulated=True)}, 2),
    ],
)
def test_only_the_same_scene_is_a_repeat(first, second, count):
    nominal = np.array([np.nan, np.nan, 0.3])
    assert (
        len(repeat_means([scene(0, nominal=nominal, **first), scene(1, nominal=nominal, **second)])) == count
    )


def test_measured_conditions_are_alike_within_a_tolerance_and_set_ones_are_not():
    def count(measured):
        return len(
            group_scenes([scene(0, conditions=Conditions({"shift": x}, measured)) for x in (0.3, 0.31)])
        )

    assert (count(["shift"]), count([])) == (1, 2)


def test_a_summary_keeps_other_conditions_apart():
    keys = [(300.0, 100), (300.0, 400), (30.0, 100), (30.0, 100)]
    scenes = [scene(n, conditions=Conditions({"total_uw": uw, "bins": x})) for n, (uw, x) in enumerate(keys)]
    sigmas = summary_table(scenes, "total_uw")["d_sigma"]
    assert sigmas.to_dict() == {(30.0, 100): 2.5, (300.0, 100): 0, (300.0, 400): 1}
    with pytest.raises(InputError, match=r"no condition 'power'.*total_uw.*bins"):
        summary_table(scenes, "power")
