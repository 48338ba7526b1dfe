import _thread
import shutil
import sys

import numpy as np
import pytest

import spadelab
from spadelab.errors import InputError, SpadelabError
from spadelab.lab.workspace.bench_files import save_bench
from spadelab.presets import locate
from spadelab.sequencer.starting import inherit
from spadelab.sequencer.summary import SummaryFile
from spadelab.sequencer.worker import GuardedWorker
from spadelab.steps.control import Control
from spadelab.steps.rig import Rig
from spadelab_drivers.errors import Refused
from support.prepared_bench import (
    assert_safe,
    begin,
    digests,
    events,
    finish,
    prepared,
    prepared_bench,
    scan,
    steady_bench,
)

DARK = [{"kind": "dark", "bins": 100}]


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    out = tmp_path_factory.mktemp("yesterday")
    with prepared_bench() as bench:
        finish(begin(bench, out, *DARK))
    return out


@pytest.fixture
def fresh(tmp_path):
    save_bench(steady_bench(), tmp_path / "steady.toml")
    with spadelab.Lab(tmp_path / "steady.toml", seed=1, yes=True, workspace=tmp_path) as lab:
        yield lab


@pytest.fixture
def lab(fresh, yesterday):
    fresh.start_from(yesterday)
    return fresh


def positions_mm(lab):
    return [axis.state().position_mm for axis in lab.bench.axes]


def test_a_script_places_reads_estimates_and_measures_without_the_scene_moving(lab):
    lab.place(d=0.1, c=0.02)
    assert np.isnan(lab.read(bins=20).fractions).all()
    lab.sources(True, True)
    samples, placed = lab.read(bins=100), positions_mm(lab)
    assert (samples.fractions.shape, samples.volts.shape) == ((100, 5), (100, 8))
    assert "HG10_2nd" in repr(samples)
    assert lab.estimate(bins=100).d == pytest.approx(0.1, abs=0.005)
    lab.bench.clock.sleep(60)  # Long enough for a scan to check the bench first.
    scene = lab.measure(label="sample A", bins=200)
    assert (scene.label, scene.d_ref) == ("sample A", None)
    assert scene.d_best == pytest.approx(0.1, abs=0.02)
    assert positions_mm(lab) == pytest.approx(placed, abs=1e-4)
    assert lab.bench.sources_on == [True, True]
    assert len(lab.trace(seconds=0.2).d) == 2000


def test_estimate_measure_and_a_short_trace_agree_on_the_uncertainty(lab):
    lab.place(d=0.1, c=0.02)
    lab.sources(True, True)
    lab.bench.clock.sleep(20)  # The three readings then have nearly the same age.
    live, scene, mean = lab.estimate(bins=1000), lab.measure(bins=1000), lab.trace(seconds=0.1).mean
    measured = [np.linalg.norm(list(scene.budget[name].values())) for name in "dcp"]
    assert live.budget.combined == pytest.approx(measured, rel=0.15)
    assert mean.combined == pytest.approx(measured, rel=0.15)
    assert 0 <= scene.time_s < 5


def test_a_later_run_goes_on_from_the_earlier_ones_and_stands_alone(lab, tmp_path):
    run = lab.run([scan(1)])
    assert tmp_path in run.path.parents
    assert "calibrate" not in [entry["kind"] for entry in events(run.path, "stored")]
    assert run.analyse().scenes[0].mean == pytest.approx([0.1, 0.02, 0.3], abs=0.01)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (lambda lab: lab.place(d=0.1), "scale is not known"),
        (lambda lab: lab.place(d=float("nan")), "finite number"),
        (lambda lab: lab.move(0, mm=0.1), "from 1 to 2"),
        (lambda lab: lab.move(1, mm=99), "outside its limits"),
        (lambda lab: lab.read(bins=2.5), "whole number"),
        (lambda lab: lab.sources("off", "off"), "True or False"),
        (lambda lab: lab.estimate(), "Not calibrated"),
        (lambda lab: lab.measure(), "has no calibration"),
        (lambda lab: lab.run([{"kind": "scal"}]), "Did you mean scale"),
        (lambda lab: lab.run(None), "steps"),
        (lambda lab: lab.resume(None), "not a name or a path"),
        (lambda lab: lab.start_from(3), "not a name or a path"),
        (lambda lab: spadelab.Lab(None), "not a name or a path"),
        (lambda lab: spadelab.Lab(workspace=5), "not a name or a path"),
        (lambda lab: spadelab.Lab(seed=1.5), "whole number"),
    ],
)
def test_a_mistake_is_named_and_the_lab_stays_usable(fresh, command, words):
    with pytest.raises(SpadelabError, match=words):
        command(fresh)
    assert fresh.read(20).volts.shape == (20, 8)


def test_a_move_beyond_the_limits_is_the_drivers_refusal_too(lab):
    with pytest.raises(Refused):
        lab.move(1, x=50)


def test_a_whole_number_may_be_given_as_a_float(tmp_path):
    with spadelab.Lab(seed=1.0, workspace=tmp_path) as lab:
        assert lab.bench.origin == "simulated, seed 1"


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda rig: rig.light(1, 2), "sources count from 0"),
        (lambda rig: rig.place(-1, 0.1), "sources count from 0"),
        (lambda rig: rig.move({2: 0.1}), "sources count from 0"),
        (lambda rig: rig.place(0, "left"), "finite number"),
        (lambda rig: rig.read("y", 0), "bins is 0"),
        (lambda rig: rig.glance(-5), "bins is -5"),
        (lambda rig: rig.read(100), "should be text"),
        (lambda rig: sys.exit(3), "raised SystemExit"),
    ],
)
def test_a_mistake_in_a_labs_own_step_is_named(tmp_path, mistake, words):
    class Own(spadelab.BenchProcedure):
        def execute(self):
            mistake(self.rig)

    with prepared_bench() as bench:
        rig = Rig(bench, Control(), inherit(bench.config, prepared()[0]).bench_state)
        step = Own()
        step.rig = rig
        with pytest.raises(SpadelabError, match=words):
            GuardedWorker(SummaryFile(tmp_path).results, step).run_to_end()


def test_ctrl_c_stops_the_bench_and_the_run_can_be_resumed(lab, capsys):
    engines = []

    def interrupt_at_the_first_scene(engine):
        def listen(entry):
            if entry["event"] == "stored" and entry["kind"] == "scene" and not engines:
                engines.append(engine)
                _thread.interrupt_main()
                while not engine.control.aborted:
                    pass

        engine.listeners.append(listen)

    lab.on_run = interrupt_at_the_first_scene
    with pytest.raises(KeyboardInterrupt):
        lab.run([scan(2)])
    assert_safe(lab.bench.simulation)
    assert "lab.resume(" in capsys.readouterr().err
    assert lab.resume(engines[0].folder).complete


def test_an_exception_closes_the_sources_and_releases_the_bench(tmp_path):
    lab = spadelab.Lab(workspace=tmp_path)
    lab.sources(True, True)
    simulation = lab.bench.simulation
    with pytest.raises(ZeroDivisionError), lab:
        raise ZeroDivisionError
    assert_safe(simulation)
    with pytest.raises(SpadelabError, match="closed"):
        lab.read()


def test_a_manual_step_asks_and_only_enter_says_yes(tmp_path, monkeypatch, capsys):
    answers = ["no", "", ""]
    monkeypatch.setattr("builtins.input", lambda: answers.pop(0))
    with spadelab.Lab(seed=1, workspace=tmp_path) as lab:
        run = lab.run(DARK)
    assert not answers
    assert [entry["by"] for entry in events(run.path, "done")] == ["operator"] * 2
    assert "Reference the stages" in capsys.readouterr().err


def test_with_nobody_there_a_manual_step_ends_the_run(tmp_path):
    with spadelab.Lab(workspace=tmp_path) as lab, pytest.raises(SpadelabError, match="needs an operator"):
        lab.run(DARK)


def take_over_after(lab, yesterday, change):
    lab.on_run = lambda engine: change(engine.bench.simulation)
    try:
        return lab.start_from(yesterday)
    finally:
        lab.on_run = lambda engine: None


@pytest.mark.parametrize(("turn", "verdict"), [(0.0, "still good"), (0.008, "corrected for drift")])
def test_one_visit_to_the_anchors_accepts_or_corrects_yesterdays_calibration(fresh, yesterday, turn, verdict):
    run = take_over_after(
        fresh, yesterday, lambda twin: twin.turn("second_across", twin.knob("second_across") + turn)
    )
    assert [entry["kind"] for entry in events(run.path, "stored")][-2:] == ["dark", "anchors"]
    assert verdict in events(run.path, "verdict")[0]["message"]
    fresh.place(d=0.1)
    assert fresh.measure().d_best == pytest.approx(0.1, abs=0.003)


@pytest.mark.parametrize(
    ("knob", "turn", "words"),
    [("second_across", 0.2, "changed too much|moved by"), ("source1_attenuator", 0.1, "p is now")],
)
def test_a_bench_that_has_changed_too_much_is_refused_with_the_reason(fresh, yesterday, knob, turn, words):
    with pytest.raises(SpadelabError, match=f"refused.*({words})"):
        take_over_after(fresh, yesterday, lambda twin: twin.turn(knob, twin.knob(knob) + turn))
    with pytest.raises(InputError, match="has no calibration"):
        fresh.measure()


def test_a_foreign_or_damaged_run_is_refused_before_a_folder_is_made(fresh, yesterday, tmp_path):
    damaged = shutil.copytree(yesterday, tmp_path / "damaged")
    next(damaged.glob("steps/*-calibrate.h5")).write_bytes(b"torn")
    before = digests(damaged)
    for path, words in ((damaged, "damaged"), (tmp_path, "not a run folder")):
        with pytest.raises(InputError, match=words):
            fresh.start_from(path)
    other = tmp_path / "other.toml"
    other.write_text(
        locate("benches", "sim").read_text("utf-8").replace("gain_db = 30", "gain_db = 20"), "utf-8"
    )
    fresh.connect(other)
    with pytest.raises(InputError, match="other inputs or gains"):
        fresh.start_from(yesterday)
    assert digests(damaged) == before
    assert not fresh.workspace.runs.exists()


def test_a_sample_is_what_a_script_sees_until_it_moves_a_source(lab):
    lab.move(1, 0.6)  # Beyond the calibration, which must not stand in the way of the sample's estimate.
    lab.sample([{"x": np.float32(-0.125), "share": 3}, {"x": 0.075, "share": 7, "source": np.int64(2)}])
    lab.sources(True, True)
    np.testing.assert_allclose(lab.estimate().mean, [0.2, -0.025, 0.3], atol=0.01)
    lab.run(DARK)
    assert lab.measure(bins=100).d_true == pytest.approx(0.2)
    lab.move(1, -0.1)
    assert lab.bench.sample_in_beam() == ()


def test_a_sample_needs_a_scale_which_a_saved_calibration_may_give(fresh, yesterday):
    fresh.sample([])
    with pytest.raises(SpadelabError, match="scale step"):
        fresh.sample([{"x": 0.1}])
    fresh.use_calibration(yesterday)
    fresh.sample([{"x": 0.1}])
    placed = fresh.bench.sample_in_beam()
    fresh.start_from(yesterday)
    fresh.sample([{"x": 0.1}])
    assert fresh.bench.sample_in_beam() == placed != ()
