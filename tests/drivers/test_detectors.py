import math

import pytest

from spadelab_drivers.errors import BadSignal
from spadelab_drivers.photodiode import new_focus_2011, pda50b2
from spadelab_drivers.quadrant import Pdq30c


@pytest.mark.parametrize(("model", "top_db"), [(pda50b2, 70), (new_focus_2011, 90)])
def test_each_step_of_a_gain_switch_is_ten_decibels(model, top_db):
    for gain_db in range(10, top_db + 1, 10):
        ratio = model(gain_db).volts_per_watt / model(gain_db - 10).volts_per_watt
        assert 20 * math.log10(ratio) == pytest.approx(10, abs=0.1)
    for gain_db in (-10, 15, top_db + 10, math.nan):
        with pytest.raises(ValueError, match=f"0 to {top_db}"):
            model(gain_db)


def test_nominal_gains():
    assert pda50b2(20).volts_per_watt == pytest.approx(0.878 * 15e3)
    assert new_focus_2011(90).volts_per_watt == pytest.approx(1.9e7)
    assert new_focus_2011(0).saturation_volts < pda50b2(0).saturation_volts


@pytest.mark.parametrize("radii", [-0.8, -0.2, 0, 0.01, 0.5])
def test_the_quadrant_inverts_the_error_function_at_any_power(radii):
    for sum_volts in (0.1, 7):
        difference_volts = sum_volts * math.erf(math.sqrt(2) * radii)
        assert Pdq30c().displacement(difference_volts, sum_volts) == pytest.approx(radii, abs=1e-12)


@pytest.mark.parametrize(
    ("difference_volts", "sum_volts", "words"),
    [
        (0, 0, "SUM is"),
        (0, -1, "SUM is"),
        (0, math.nan, "SUM is"),
        (-0.95, 1, "range"),
        (math.nan, 1, "range"),
    ],
)
def test_the_quadrant_refuses_what_it_cannot_measure(difference_volts, sum_volts, words):
    with pytest.raises(BadSignal, match=words):
        Pdq30c().displacement(difference_volts, sum_volts)
