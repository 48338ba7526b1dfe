import numpy as np
import pytest
from numpy.testing import assert_allclose

from spadelab.errors import InputError, Remedy
from spadelab.inference.fit.any_sources import estimate_scene
from spadelab.inference.limits.bounds import gaussian_bound, shot_noise_bound
from spadelab.inference.limits.design import IDEAL_MODES, best_design
from spadelab.inference.responses.curves import Curves
from support.inference_models import MODES, WaveBench

ONE_SCENE = {"d": (0.15, 0.15), "c": (0.04, 0.04), "p": (0.3, 0.3)}
NAMELESS = Curves.ideal(modes=MODES[:3]).points(0)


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
        ({"noise": 1e-5, "count": 4, "model": "triple"}, "4 cannot fix three point sources"),
        ({"noise": 1e-5, "count": 1, "model": "single"}, "mirror image"),
        ({"noise": 1e-5, "known": ("d", "c", "p")}, "nothing to measure"),
        ({"noise": 1e-5, "known": ("d",), "parameter": "d"}, "is c or p"),
        ({"noise": 1e-5, "model": "triple", "calibration": Curves.ideal()}, "calibrated range"),
        ({"noise": 1e-5, "calibration": Curves.fit(["a", "b", "c_2nd"], [NAMELESS])}, "Give the shift"),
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


def test_one_mode_is_enough_where_c_and_p_are_known():
    design = best_design(photons=1e4, count=1, known={"c": 0.0, "p": 0.5})
    assert design.best.modes == ("HG10",)
    assert_allclose(design.best.sigma, [(2 / 1e4) ** 0.5, 0, 0], rtol=0.01)  # It gets half of the photons.


def test_a_single_source_keeps_a_shift_that_tells_left_from_right():
    design = best_design(photons=1e9, count=2, model="single")
    assert design.parameters == ("x",)
    assert abs(design.best.shift) > 0.05


@pytest.mark.parametrize("calibration", [None, Curves.ideal(modes=IDEAL_MODES, half_range=0.8)])
def test_a_triple_gets_modes_that_fix_it_with_the_bounds_of_its_fit(calibration):
    design = best_design(calibration, noise=1e-6, model="triple", c=(0.03, 0.03), p=(0.2, 0.2))
    assert "x2" in design.undetermined(design.paper)
    assert not design.undetermined(design.best)
    curves = Curves.ideal(design.best.shift, design.best.modes, half_range=0.6)
    y = [0.4, 0.2, 0.4] @ curves.response(0, [-0.37, 0.03, 0.43])
    fit = estimate_scene(curves, y, sources=3, covariance=1e-12 * np.eye(7))
    assert_allclose(design.best.sigma, np.r_[fit.position_crb[0], fit.weight_crb[0]], rtol=0.01)


@pytest.mark.parametrize("shift", [0.18, -0.4, 0.6])
def test_the_present_shift_is_read_from_the_curves(shift):
    assert best_design(Curves.ideal(shift), noise=1e-5).paper.shift == shift
    assert best_design(WaveBench(1, shift).curves(), noise=1e-5).paper.shift == pytest.approx(shift, abs=0.05)
