from dataclasses import replace

import numpy as np
import pytest

from spadelab.analysis.presentation.verdict import Concern, judge
from spadelab.analysis.study import Study
from spadelab.formatting import fixed, rounded, scientific
from spadelab.inference.fit.flags import Flag
from support.report_runs import copy_of, damaged_copy
from support.twin_runs import bench_with, record


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    return record(
        "quick", tmp_path_factory.mktemp("verdict") / "run", bench_with(simulation={"drift": {"scale": 0}})
    )


def test_a_sound_run_gets_its_own_figures_and_no_warning(steady):
    verdict, overall = judge(Study(steady)), steady.analyse().overall
    assert (verdict.level, verdict.warning) == (Concern.FACT, "")
    assert (
        f"bias of {scientific(overall.bias[0])} w₀ and a scatter of {scientific(overall.sigma[0])}"
        in verdict.headline
    )


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda scene: {"sigma": 3 * scene.crb}, "many scenes scatter far from their bound"),
        (lambda scene: {"sigma": scene.crb / 3}, "many scenes scatter far from their bound"),
        (lambda scene: {"mean": scene.mean + np.array([0, 0.05, 0])}, "the bias in c is large"),
        (lambda scene: {"flags": (Flag.POOR_FIT,)}, "8 of 8 scenes are flagged"),
        (lambda scene: {"low": scene.high, "high": scene.high + 0.01}, "the intervals often miss the truth"),
        (lambda scene: {"low": scene.low * np.nan}, "there are no intervals"),
        (lambda scene: {"determined": (True, True, False)}, "many scenes are not determined"),
    ],
)
def test_each_kind_of_trouble_is_named_alone(steady, change, warning):
    study = Study(steady)
    study.estimated = [replace(scene, **change(scene)) for scene in study.estimated]
    study.main = replace(study.main, scenes=tuple(study.estimated))
    assert judge(study).warning == f"Take care: {warning}."


def test_an_unknown_sign_of_d_is_stated_and_is_no_fault(steady):
    study = Study(steady)
    study.estimated = [replace(scene, flags=(Flag.SIGN_UNKNOWN,)) for scene in study.estimated]
    study.main = replace(study.main, scenes=tuple(study.estimated))
    verdict = judge(study)
    assert (verdict.level, study.main.overall.flagged) == (Concern.FACT, 0)
    assert verdict.statements[-1].text.startswith("Unknown in 8 of 8 scenes")


def test_a_negative_d_of_unknown_sign_is_not_given_as_its_magnitude(steady):
    scene, study = steady.analyse().scenes[0], Study(steady)
    d = {"best": np.full(3, -0.1), "low": np.full(3, -0.11), "high": np.full(3, -0.09)}
    scene = replace(scene, data=replace(scene.data, label="pair"), flags=(Flag.SIGN_UNKNOWN,), **d)
    study.estimated, study.main = [scene], replace(study.main, scenes=(scene,))
    assert "d = −0.1000 w₀ (−0.1100 to −0.0900 at 95%) with an unknown sign." in judge(study).headline


def test_an_unfinished_run_says_how_it_ended(steady, tmp_path):
    run = copy_of(steady, tmp_path / "run", "scene", 3)
    assert "3 of 8 planned scenes. It is still being recorded" in judge(Study(run)).statements[0].text
    run.folder.journal.append("state", state="aborted", message="")
    verdict = judge(Study(run))
    assert "“aborted”" in verdict.statements[0].text
    assert (verdict.level, verdict.warning) == (Concern.PROBLEM, "Take care: the run is incomplete.")


def test_a_damaged_scene_is_owned_up_to(steady, tmp_path):
    verdict = judge(Study(damaged_copy(steady, tmp_path / "run", "scene")))
    assert verdict.headline.startswith("Over 7 scenes")
    (damaged,) = (each for each in verdict.statements if each.topic == "Damaged")
    assert damaged.level is Concern.PROBLEM
    assert damaged.concern
    assert damaged.concern in verdict.warning


def test_numbers_read_as_people_write_them():
    assert [scientific(x) for x in (0.00134, -9.96e10, 0.0, np.inf, np.nan)] == [
        "1.3×10⁻³",
        "−1.0×10¹¹",
        "0",
        "∞",
        "–",
    ]
    assert (rounded(825.7), rounded(0.0314), fixed(-1e-9), fixed(-0.5, 1)) == (
        "830",
        "0.031",
        "0.0000",
        "−0.5",
    )
