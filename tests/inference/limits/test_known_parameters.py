import json
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from spadelab import (
    Calibration,
    InputError,
    direct_imaging_bound,
    ensemble_band,
    gaussian_bound,
    quantum_bound,
    shot_noise_bound,
)
from spadelab.cli.commands import app
from spadelab.inference.limits.known_parameters import KnownParameters
from spadelab.inference.responses.scene_models import TRIPLE

SCENE = np.array([-0.4, 0.05, 0.3])
CASES = [
    (("p",), [0, 0, 1e18]),
    ("c, d", [1e18, 1e18, 0]),
    ({"c": 0.05, "p": (0.3, 0.01)}, [0, 1e18, 1e4]),
    ("d,c=0.05+-0.1", [1e18, 100, 0]),
]


def quantum_fisher(scene):
    """From the density matrix on a grid: Q = 2 Σ ⟨i|∂ρ|j⟩⟨j|∂ρ|i⟩ / (λᵢ + λⱼ)."""
    x = np.linspace(-7, 7, 141)

    def density(d, c, p):
        fields = np.exp(-((x - np.array([[c - d / 2], [c + d / 2]])) ** 2))
        return fields.T * [p, 1 - p] @ fields / np.sum(fields[0] ** 2)

    values, basis = np.linalg.eigh(density(*scene))
    changes = [basis.T @ (density(*scene + h) - density(*scene - h)) @ basis / 2e-5 for h in 1e-5 * np.eye(3)]
    sums = np.add.outer(values, values)
    return 2 * np.einsum("aij,bij,ij->ab", changes, changes, 1 / np.where(sums > 1e-10, sums, np.inf))


@pytest.mark.parametrize(("known", "prior"), CASES)
def test_a_known_parameter_adds_its_prior_to_the_fisher_matrix(known, prior):
    curves = Calibration.ideal()
    jacobian = curves.jacobian(*SCENE)
    for found, fisher in (
        (gaussian_bound(curves, *SCENE, 1e-6 * np.eye(5), known=known), 1e6 * jacobian.T @ jacobian),
        (shot_noise_bound(*SCENE, 1e3, known=known), 1e3 * jacobian.T / curves.predict(*SCENE) @ jacobian),
        (quantum_bound(*SCENE, 1e3, known=known), 1e3 * quantum_fisher(SCENE)),
    ):
        assert_allclose(found, np.diag(np.linalg.inv(fisher + np.diag(prior))) ** 0.5, rtol=1e-4, atol=1e-8)
        assert (found[np.array(prior) == 1e18] == 0).all()


def test_with_c_and_p_known_the_quantum_bound_on_d_is_the_waist_over_root_n():
    found = quantum_bound([0, 1e-6, 0.2, 40], 0.1, [[0.5], [0.1]], 3500, known=("c", "p"))
    assert_allclose(found, np.broadcast_to([3500**-0.5, 0, 0], (2, 4, 3)))


def test_a_camera_has_the_textbook_bound_at_a_small_separation():
    """The information is d²/(8σ⁴) for each photon, and the spot has σ = 1/2."""
    found = direct_imaging_bound(0.01, 0, 0.5, 1e6, known=("c", "p"))
    assert_allclose(found, [(2e6 * 0.01**2) ** -0.5, 0, 0], rtol=1e-3)


def test_a_band_takes_the_known_values_for_its_ranges():
    band = ensemble_band(partial(shot_noise_bound, photons=1e6), [0.1], known={"c": 0.02, "p": 0.3})
    assert_allclose([band.low[0], band.high[0]], [shot_noise_bound(0.1, 0.02, 0.3, 1e6, known="c,p")] * 2)


def test_two_fixed_shares_of_a_triple_fix_the_third():
    known = KnownParameters.of({"p1": 0.2, "p3": 0.3}, TRIPLE)
    assert (known.free, known.unknowns) == (["x1", "x2", "x3"], 3)
    assert_allclose(known.bounds(np.eye(6)), [1, 1, 1, 0, 0, 0])


@pytest.mark.parametrize(
    ("known", "message"),
    [(("q",), "no parameter 'q'"), ("c,c=0", "twice"), ({"p": 2}, "from 0 to 1"), (3, "known is 3")],
)
def test_bad_known_parameters_are_named(known, message):
    with pytest.raises(InputError, match=message):
        quantum_bound(*SCENE, 1e3, known=known)


def test_the_command_takes_its_scene_from_the_known_values():
    command = ["bounds", "--d", "0.2", "--photons", "3500", "--known", "c=0,p=0.5", "--json"]
    found = json.loads(CliRunner().invoke(app, command).stdout)
    assert found["quantum"] == pytest.approx({"d": 3500**-0.5, "c": 0, "p": 0})
    with pytest.raises(InputError, match=r"--p is 0\.3"):
        CliRunner().invoke(app, [*command, "--p", "0.3"], catch_exceptions=False)
