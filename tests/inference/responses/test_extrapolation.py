import warnings
from functools import partial

import numpy as np
import pytest

import spadelab
from spadelab import Calibration, ExtrapolationWarning

IDEAL = Calibration.ideal()
NOISE = 1e-10 * np.eye(5)
USES = {
    "response": lambda x: IDEAL.response(0, [0.0, x]),
    "slope": lambda x: IDEAL.slope(1, -x),
    "predict": lambda x: IDEAL.predict(x, x / 2, 0.5),
    "jacobian": lambda x: IDEAL.jacobian(x, -x / 2, 0.5),
    "prediction_covariance": lambda x: IDEAL.prediction_covariance(x, x / 2, 0.5),
    "gaussian_bound": lambda x: spadelab.gaussian_bound(IDEAL, x, x / 2, 0.5, NOISE),
    "ensemble_band": lambda x: spadelab.ensemble_band(
        partial(spadelab.gaussian_bound, IDEAL, covariance=NOISE), x, c=(x / 2, x / 2)
    ),
}


@pytest.mark.parametrize("name", USES)
def test_a_position_outside_the_range_warns_once_at_the_callers_line(name):
    with warnings.catch_warnings(action="error", category=ExtrapolationWarning):
        USES[name](0.3)
    with pytest.warns(ExtrapolationWarning, match=r"1\.5 w0 is outside .* -0\.3 to 0\.3") as caught:
        USES[name](1.5)
    assert [each.filename for each in caught] == [__file__]


def test_the_programs_own_searches_are_quiet_at_the_edge():
    y = IDEAL.sources[0].response(0.32) + np.random.default_rng(0).normal(0, 1e-5, (20, 5))
    with warnings.catch_warnings(action="error", category=ExtrapolationWarning):
        assert spadelab.Flag.EDGE in spadelab.one_or_two(IDEAL, y, simulations=19).flags
        spadelab.intervals(IDEAL, y.mean(axis=0), NOISE)


def test_the_points_are_a_copy_from_which_the_same_curves_follow():
    x, fractions = IDEAL.points(1)
    assert np.array_equal(Calibration.fit(IDEAL.modes, [(x, fractions)]).response(0, x), IDEAL.response(0, x))
    fractions[:] = 0
    assert IDEAL.points(1).fractions.any()
    with pytest.raises(spadelab.InputError, match="sources 0 and 1"):
        IDEAL.points(2)
