"""The light of a sample, against the closed form for ideal beams and against the bench's own sources."""

import math

import numpy as np
import pytest

from spadelab_sim.faults import Fault
from spadelab_sim.settings import Disturbances, Drift, Imperfections, Vibration
from spadelab_sim.twin import Twin

SIGNALS = ("total", "HG00", "HG10", "HG01", "HG21", "HG10_2nd", "quadrant_x", "quadrant_y", "quadrant_sum")
TIMES = 1 + np.arange(200) / 1e4


def open_twin(**settings):
    twin = Twin(2, drift=Drift(scale=0), **settings)
    for source in (0, 1):
        twin.set_shutter(source, True)
    return twin


def test_a_line_of_ideal_points_gives_the_poisson_weights_of_the_modes():
    twin = open_twin(
        imperfections=Imperfections(visibility=1, aberration=0, crosstalk=0, loss=0, misalignment=0)
    )
    own_watts = twin.light(["total"], TIMES).sum(axis=0)[0, 0]
    x, y, shares = np.linspace(-0.4, 3, 30), np.linspace(0.3, -0.2, 30), np.arange(1, 31) / 465
    twin.set_sample(zip(x, y, shares, np.arange(30) % 2, strict=True))
    watts = dict(zip(SIGNALS, twin.light(SIGNALS, TIMES).sum(axis=0)[:, 0], strict=True))
    assert watts["total"] == pytest.approx(own_watts)
    for n, m in ((0, 0), (1, 0), (0, 1), (2, 1)):
        each = np.exp(-(x**2) - y**2) * x ** (2 * n) * y ** (2 * m) / math.factorial(n) / math.factorial(m)
        assert watts[f"HG{n}{m}"] == pytest.approx(own_watts / 2 * (each @ shares), rel=1e-6)


@pytest.mark.parametrize("vibration", [(), (Vibration(hz=37, amplitude=0.003),)])
def test_points_where_the_sources_are_give_their_light(vibration):
    twin = open_twin(disturbances=Disturbances(vibration=vibration))
    twin.turn("source1_attenuator", -0.3)
    truth = twin.truth()
    twin.turn("source2_height", 0.25)
    raised = twin.light(SIGNALS, TIMES)
    twin.turn("source2_height", 0.0)
    twin.set_sample([(truth.x1, 0, truth.p, 0), (truth.x2, 0.1, 1 - truth.p, 1)])
    np.testing.assert_allclose(twin.light(SIGNALS, TIMES), raised, rtol=1e-6, atol=1e-12)
    moved = twin.truth((TIMES[0], TIMES[-1]))
    assert [each.x for each in twin.true_sample(TIMES[0], TIMES[-1])] == pytest.approx([moved.x1, moved.x2])


def test_a_point_is_dark_without_its_own_source():
    twin = open_twin()
    twin.set_sample([(0.0, 0.0, 0.25, 0), (0.1, 0.0, 0.75, 1)])
    first, second = twin.light(["total"], TIMES)[:, 0, 0]
    twin.set_shutter(0, False)
    assert twin.light(["total"], TIMES)[:, 0, 0].tolist() == [0, second]
    twin.set_shutter(0, True)
    twin.faults.inject(Fault.SOURCE_LOST, 1)
    assert twin.light(["total"], TIMES)[:, 0, 0].tolist() == [first, 0]


def test_a_snapshot_from_before_samples_has_none_and_a_damaged_one_is_refused():
    twin = open_twin()
    twin.set_sample([(0.1, 0.0, 1.0, 0)])
    state = twin.snapshot()
    with pytest.raises(ValueError, match="cannot have the point"):
        twin.restore(state | {"sample": [[0.1, 0.0, 1.0, 2]]})
    del state["sample"]
    twin.restore(state)
    assert twin.sample == ()
