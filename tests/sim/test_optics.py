import math

import numpy as np
import pytest

from spadelab_sim.optics import PORTS, make_beams, make_demultiplexer, port_of
from spadelab_sim.settings import Imperfections

PERFECT = Imperfections(visibility=1, aberration=0, crosstalk=0, loss=0, misalignment=0)


def powers(imperfections, x=0.0, y=0.0, tilt=0.0, waist=1.0):
    rng = np.random.default_rng(1)
    beam, _ = make_beams(rng, imperfections)
    pose = (np.array([value]) for value in (x, y, tilt, 0.0, waist))
    return dict(zip(PORTS, make_demultiplexer(rng, imperfections).port_powers(beam, *pose)[0], strict=True))


@pytest.mark.parametrize("x", [-0.3, 0.05, 1.2])
def test_a_perfect_bench_gives_the_ideal_mode_powers(x):
    ideal = [math.exp(-(x**2)) * x ** (2 * n) / math.factorial(n) for n in range(4)]
    assert [powers(PERFECT, x)[n, 0] for n in range(4)] == pytest.approx(ideal, abs=1e-9)


def test_each_misalignment_shows_in_its_own_modes():
    assert powers(PERFECT, y=0.1)[0, 1] == pytest.approx(0.01 * math.exp(-0.01))
    assert powers(PERFECT, tilt=0.1)[1, 0] == pytest.approx(0.01 * math.exp(-0.01))
    wide = powers(PERFECT, waist=1.1)
    assert wide[0, 0] == pytest.approx((2 * 1.1 / (1 + 1.1**2)) ** 2)
    assert wide[2, 0] == pytest.approx(wide[0, 2])
    assert wide[1, 0] < 1e-20 < wide[2, 0]


@pytest.mark.parametrize("visibility", [0.9, 0.99, 1.0])
def test_the_beams_overlap_by_the_visibility(visibility):
    first, second = make_beams(np.random.default_rng(4), Imperfections(visibility=visibility))
    assert abs(np.vdot(first.coefficients, second.coefficients)) == pytest.approx(visibility)
    assert np.linalg.norm(second.coefficients) == pytest.approx(1)


def test_crosstalk_is_coherent_and_conserves_power():
    leaky = Imperfections(visibility=1, aberration=0, crosstalk=0.03, loss=0)
    assert sum(powers(leaky).values()) == pytest.approx(1)
    # Crosstalk of intensities would be even in x; only interference tells left from right.
    assert powers(leaky, 0.2)[3, 0] != pytest.approx(powers(leaky, -0.2)[3, 0], rel=0.02)


def test_port_names():
    assert port_of("HG10_2nd") == (1, PORTS.index((1, 0)))
    assert port_of("HG40") is None
