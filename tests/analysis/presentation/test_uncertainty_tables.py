from dataclasses import replace

import numpy as np
import pytest

from spadelab.analysis.presentation.text_table import LengthUnit
from spadelab.analysis.presentation.uncertainty_tables import parameter_table, uncertainty_table
from spadelab.analysis.results.rows import ReportedScene
from spadelab.analysis.scene.data import BUDGET_LINES, SceneData, SceneResult
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget

BEST, COMBINED = np.array([0.1, 0.02, 0.3]), np.array([5e-4, 5e-4, 1e-3])
LINES = dict.fromkeys(BUDGET_LINES, np.zeros(3)) | {
    "noise": np.array([3e-4, 3e-4, 1e-3]),
    "drift": np.array([4e-4, 4e-4, 0.0]),
}
BUDGET = UncertaintyBudget(LINES, BEST, BEST - 1.96 * COMBINED, BEST + 1.96 * COMBINED, (True,) * 3)


def test_the_lines_combine_in_quadrature_and_the_largest_is_named():
    assert BUDGET.combined == pytest.approx(COMBINED)
    drift, noise = BUDGET.advice()
    assert drift.startswith("The drift line dominates d (64%) and c (64%). To lower it, read the anchors")
    assert noise.startswith("The noise line dominates p (100%)")
    (assumption,) = BUDGET.limits()
    assert "two point sources on the horizontal axis" in assumption


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"high": BUDGET.high + np.array([0, 1e-3, 0])}, "the likelihood is not Gaussian in c."),
        ({"determined": (False, True, False)}, "d and p are not determined."),
    ],
)
def test_a_budget_says_where_it_is_only_a_guide(change, reason):
    assert replace(BUDGET, **change).limits()[0] == f"This linear budget is only a guide, since {reason}"


def test_tables_give_lengths_in_the_chosen_unit():
    microns = LengthUnit("µm", 100.0)
    rows = {row[0]: row[2:] for row in uncertainty_table(BUDGET, "scene 1", microns).rows}
    assert rows["Noise"] == ["3.0×10⁻²", "36%", "3.0×10⁻²", "36%", "1.0×10⁻³", "100%"]
    assert rows["Sample"][::2] == ["not counted"] * 3
    assert rows["95% interval"][0] == "9.902 to 10.098"
    assert parameter_table(BUDGET, 1, microns).rows[-1] == ("Combined", "5.0×10⁻²", "100%")


def test_a_reported_scene_has_its_time_and_its_budget_if_it_has_an_interval():
    scene = SceneResult(SceneData.unplaced(np.empty((0, 1)), ["HG00"], time_s=1012.5), ())
    assert ReportedScene.of(scene).budget is None
    reported = ReportedScene.of(
        replace(scene, budget=LINES, best=BEST, low=BUDGET.low, high=BUDGET.high, determined=(True,) * 3),
        1000.0,
    )
    assert (reported.time_s, reported.budget["c"]["drift"]) == (12.5, 4e-4)
    assert "The drift line dominates d (64%)" in repr(reported)
