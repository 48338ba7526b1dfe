import numpy as np
import pytest
from numpy.testing import assert_allclose

from spadelab.errors import InputError, Remedy
from spadelab.inference.limits.bounds import gaussian_bound, shot_noise_bound
from spadelab.inference.limits.design import best_design
from spadelab.inference.responses.curves import Curves
from support.inference_models import MODES, WaveBench

ONE_SCENE = {"d": (0.15, 0.15), "c": (0.04, 0.04), "p": (0.3, 0.3)}


def test_the_ideal_choice_has_the_bound_that_it_claims():
    design = best_design(photons=1e9, count=4, parameter="c", **ONE_SCENE)
    best = design.best
    assert len(best.modes) == 4
    assert_allclose(
        best.sigma, shot_noise_bound(0.15, 0.04, 0.3, 1e9, shift=best.shift, modes=best.modes), rtol=1e-3
    )
    assert_allclose(design.paper.sigma, shot_noise_bound(0.15, 0.04, 0.3, 1e9), rtol=1e-3)
    assert design.gain(best)[1] > design.gain(design.best_shift)[1] >= 1


def test_the_gain_is_there_when_the_bench_is_really_shifted():
    noise = np.array([5e-5, 8e-6, 4e-6, 4e-6, 1.5e-5])
    design = best_design(WaveBench(0).curves(), noise=noise, **ONE_SCENE)
    shifted = WaveBench(0, shift=design.best.shift).curves()
    assert_allclose(design.best.sigma, gaussian_bound(shifted, 0.15, 0.04, 0.3, np.diag(noise**2)), rtol=1e-4)
    assert design.gain(design.best)[0] > 1.01
    assert design.shift_limits == pytest.approx((0.12, 0.56))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "noise level"),
        ({"noise": [1e-5, 1e-5]}, "one for each of HG00"),
        ({"noise": 1e-5, "count": 2}, "three unknowns"),
        ({"noise": 1e-5, "parameter": "x"}, "d, c or p"),
        ({"noise": 1e-5, "c": (0.1, -0.1)}, "lower first"),
        ({"noise": 1e-5, "p": (0, 0), "count": 8}, "No design"),
        ({"noise": 1e-5, "calibration": Curves.ideal(modes=MODES[:4])}, "both demultiplexers"),
    ],
)
def test_an_impossible_request_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        best_design(**arguments)


def test_scenes_beyond_the_calibration_are_refused():
    with pytest.raises(InputError, match=r"Source 1 .* -0\.3 to 0\.3") as refusal:
        best_design(Curves.ideal(), noise=1e-5, d=(0, 0.7))
    assert refusal.value.remedy == Remedy.EDIT_PLAN
