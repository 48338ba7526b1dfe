import json
import re
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from spadelab import InputError, Remedy
from spadelab.analysis.noise.text import advised_words, cautions, channel_words
from spadelab.analysis.noise_survey import advise, advise_connected, noise_budget
from spadelab.bench.config import load_bench
from spadelab.bench.editing import edit_bench
from spadelab.cli.commands import app
from spadelab.records.folder import RunFolder
from spadelab.sequencer.plan import make_plan
from support import troubles
from support.troubles import troubled
from support.twin_runs import bench_with, plan_with, record


def short_run(out, config):
    return record(
        plan_with("quick", calibrate={"step": 0.04}, scan={"d_points": 2, "bins": 400}), out, config
    )


def scatter_d(run):
    return np.median([scene.sigma[0] for scene in run.analyse(intervals=False).scenes])


def test_the_parts_add_up_to_the_scatter_that_was_measured(quick_run):
    budget = noise_budget(quick_run)
    parts = np.array([budget.converter, budget.detector, budget.shot, budget.other])
    assert budget.total[0] == pytest.approx(scatter_d(quick_run))
    assert np.sqrt((parts**2).sum(axis=0)) == pytest.approx(budget.total)
    assert budget.converter[0] > 2 * budget.detector[0] > 6 * budget.shot[0] > 0
    printed = CliRunner().invoke(app, ["analyze", str(quick_run.path), "--json"]).stdout
    assert json.loads(printed)["noise"]["d"]["converter"] == pytest.approx(budget.converter[0])


@pytest.mark.parametrize(
    ("largest", "simulation"),
    [
        ("detector", {"noise": {"electronic_volts": 0.001}}),
        ("other", {"disturbances": {"vibration": [{"hz": 137, "amplitude": 0.003}]}}),
    ],
)
def test_the_budget_finds_the_cause_in_the_readings(tmp_path, largest, simulation):
    budget = noise_budget(short_run(tmp_path, bench_with(simulation=simulation)))
    parameter = 1 if largest == "other" else 0  # A vibration moves both beams, and so c.
    assert getattr(budget, largest)[parameter] > 0.9 * budget.total[parameter]


def test_following_the_advice_keeps_its_promise_and_saturates_nothing(quick_run, tmp_path):
    out = tmp_path / "quiet.toml"
    printed = CliRunner().invoke(app, ["advise", str(quick_run.path), "--out", str(out)]).stdout
    assert "converter" in printed
    after = record("quick", tmp_path / "after", load_bench(out))
    assert scatter_d(quick_run) > 3 * scatter_d(after)
    assert scatter_d(after) == pytest.approx(advise(quick_run).expected[0], rel=0.25)
    for step in RunFolder(after.path).steps():
        limits = [0.9 * channel.saturation_volts for channel in step.channels]
        if step.layout == "measurement":
            assert all((reading.peak_volts < limits).all() for reading in step.readings), step.kind
    with pytest.raises(InputError, match="exists already"):
        CliRunner().invoke(app, ["advise", str(quick_run.path), "--out", str(out)], catch_exceptions=False)


def test_a_gain_that_is_far_too_low_is_raised(tmp_path):
    config = bench_with(layouts={"measurement": {"HG10": {"gain_db": 20}}})
    advice = advise(short_run(tmp_path, config))
    assert edit_bench(config, advice.values).config.layouts["measurement"]["HG10"].gain_db == 40


def test_a_run_without_a_calibration_gets_no_budget(tmp_path):
    run = record(make_plan({"name": "dark", "steps": [{"kind": "dark"}]}), tmp_path)
    assert noise_budget(run) is None
    with pytest.raises(InputError, match=re.escape(str(run.path))) as caught:
        advise(run)
    assert caught.value.remedy is Remedy.CALIBRATE


def test_the_advice_lowers_the_gain_of_a_detector_that_fails_the_linearity_check(quick_run, tmp_path):
    run = troubled(quick_run, tmp_path / "run", troubles.nonlinearity(0.01, "HG00"))
    assert next(each for each in run.checks if each.name == "linearity").finding.startswith("HG00")
    advice = advise(run)
    channel = advice.channels[0]
    # An error of 1% at 10 V is the limit of 0.3% at 3 V.
    assert channel.peak.linear_volts == pytest.approx(3, rel=0.15)
    assert (channel.now.gain_db, channel.advised.gain_db, channel.linear) == (30, 20, True)
    assert advised_words(advice)["HG00"].startswith("20 dB; ")
    assert "HG00 failed the linearity check" in " ".join(cautions(advice))

    state = run.bench_state
    live = advise_connected(run.bench, state.basis, state.calibration, 1e4, 1, state.model)
    assert live.channels[0].advised.gain_db == 20

    hopeless = replace(channel, peak=replace(channel.peak, linear_volts=0.01))
    assert "less power" in channel_words(hopeless)
