"""A drifting waist changes the curves by as much as the model allows for."""

import numpy as np
import pytest

from spadelab.analysis.model.states import SHAPE_LENGTH, Quantity, StateLayout, Term
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab_sim.optics import PORTS, Beam


def test_each_shape_answers_the_waist_as_the_field_of_an_ideal_beam_does():
    modes = ("HG00", "HG10", "HG20", "HG30")
    layout, ideal = StateLayout(modes, UncertaintyConfig()), np.zeros((5, 5), complex)
    ideal[0, 0] = 1.0
    still, waists = np.zeros(2), np.array([1 - 1e-4, 1 + 1e-4])
    amplitudes = Beam(ideal).amplitudes(still + SHAPE_LENGTH, still, still, still, waists)
    by_waist = np.abs(np.diff(amplitudes, axis=0)[0]) / 2e-4
    loading = layout.loadings[Term(Quantity.WAIST)]
    for n in range(len(modes)):
        assert loading[layout.shape[0, n, 0]].max() == pytest.approx(by_waist[PORTS.index((n, 0))], rel=1e-3)
    assert loading[layout.quadrant_scale].max() == 1
