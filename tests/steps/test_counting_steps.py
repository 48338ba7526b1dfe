"""The steps that measure the counters, and readings that count until they have enough."""

import numpy as np
import pytest

from spadelab import CountingDetector, InputError
from spadelab.analysis.calibration.efficiencies import implausible
from spadelab.analysis.detectors.counters import KnownDetector
from spadelab.bench.config import load_bench
from spadelab.sequencer.plan import make_plan
from spadelab.sequencer.schedule import schedule
from support.counting_benches import ALIGNED, COUNTED, counters_alone, each_counter, faint_with
from support.twin_runs import record

KNOWN = {"p": [0.3, 0.003]}
SET_UP = [
    {"kind": "shift"},
    {"kind": "scale", "bins": 20},
    {"kind": "set_p", "p": 0.3},
    CALIBRATE := {"kind": "calibrate", "step": 0.04, "bins": 20},
]
ACTUAL = CountingDetector(dead_time_s=5e-6, afterpulsing=0.08)


def plan_of(*steps):
    return make_plan({"name": "n", "acquisition": {"rate_hz": 200, "oversampling": 1}, "steps": steps})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The detectors are slower than stated and have more afterpulsing, and the filter passes 60% more."""
    signals = each_counter(dead_time_s=ACTUAL.dead_time_s, afterpulsing=ACTUAL.afterpulsing)
    bench = faint_with(simulation=ALIGNED | {"actual": {"signals": signals, "attenuation_db": 94}})
    plan = plan_of(
        *SET_UP,
        {"kind": "detectors", "seconds": 0.3},
        {"kind": "place", "d": 0.25},
        {"kind": "measure", "known": KNOWN, "photons": 1e5, "bins": 20},
        {"kind": "measure", "known": KNOWN, "half_width": 0.012, "bins": 20},
        {"kind": "measure", "known": KNOWN, "half_width": 1e-5, "bins": 20},
        CALIBRATE,
        {"kind": "measure", "source": 2, "model": "single", "photons": 5e4, "bins": 20},
    )
    return record(plan, tmp_path_factory.mktemp("counting") / "run", bench, seed=4)


@pytest.fixture(scope="module")
def scenes(run):
    return run.analyse().scenes


def test_each_calibration_is_taken_bright_and_carried_over_to_the_counters(run):
    kinds = ("scale", "calibrate", "efficiencies")
    taken = [(step.kind, step.layout) for step in run.outline if step.kind in kinds]
    assert taken == [("scale", "bright"), *[("calibrate", "bright"), ("efficiencies", "measurement")] * 2]


def test_the_detectors_step_finds_the_actual_figures(run):
    (step,) = (each for each in run.outline if each.kind == "detectors")
    for found in map(step.results.get, COUNTED):
        assert found["dead_time_s"] == pytest.approx(ACTUAL.dead_time_s, abs=4 * found["dead_time_error_s"])
        assert found["afterpulsing"] == pytest.approx(
            ACTUAL.afterpulsing, abs=4 * found["afterpulsing_error"]
        )
    assert step.results["HG00"]["dead_time_error_s"] < 0.1 * ACTUAL.dead_time_s


def test_a_reading_counts_until_it_has_its_photons(scenes):
    assert 1e5 <= scenes[0].data.counts < 1.1e5


def test_a_reading_counts_until_its_interval_is_narrow_enough(scenes):
    assert 0.006 < (scenes[1].high[0] - scenes[1].low[0]) / 2 < 0.0125


def test_a_width_that_time_cannot_reach_is_given_up_with_a_warning(run, scenes):
    assert "more time would not bring it to 1e-05" in (run.path / "journal.jsonl").read_text("utf-8")
    assert scenes[2].data.seconds < 600


def test_counted_scenes_are_found_within_their_intervals(scenes):
    for scene in scenes:
        assert not scene.faults
        assert np.all(np.abs(scene.best - scene.true) < scene.high - scene.low)
    assert scenes[-1].sources.sources == 1


def test_scatter_that_the_doubt_in_a_detectors_figures_explains_is_no_excess():
    counts = np.random.default_rng(0).poisson(30, 5000)  # As if there were no dead time.
    slow = CountingDetector(dead_time_s=5e-6)
    assert KnownDetector(slow, 1e-8, 1e-3).excess_variance(counts, 1e-3) == pytest.approx(1.38, abs=0.1)
    assert KnownDetector(slow, 1e-6, 1e-3).excess_variance(counts, 1e-3) == 1


def test_a_port_unlike_the_others_is_implausible():
    assert implausible({"HG00": 0.5, "HG10": 0.6, "HG20": 4.0, "HG30": -0.1, "HG40": 0.5}, 2.5) == [
        "HG20",
        "HG30",
    ]


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ({"kind": "measure", "photons": 1e5}, "has no counter"),
        ({"kind": "detectors"}, "has none"),
        ({"kind": "efficiencies"}, "does not have"),
    ],
)
def test_photodiodes_refuse_what_is_meant_for_counters(step, cause):
    with pytest.raises(InputError, match=cause):
        schedule(plan_of(*SET_UP, step), load_bench("sim"))


def test_a_calibration_on_counts_has_the_photons_that_it_asks_for(tmp_path):
    bench = counters_alone()
    scale, calibrate = {"kind": "scale", "bins": 40}, CALIBRATE | {"step": 0.02, "photons": 1e4}
    lone = {"kind": "measure", "source": 1, "model": "single", "bins": 200}
    run = record(
        plan_of(SET_UP[0], scale, calibrate, {"kind": "place", "d": 0.2}, lone), tmp_path / "run", bench
    )
    (step,) = (each for each in run.folder.steps() if each.kind == "calibrate")
    assert min(each.volts[:, :4].sum() for each in step.readings) / step.rate_hz > 0.85e4
    (scene,) = run.analyse().scenes
    assert abs(scene.best - scene.true) < scene.high - scene.low < 0.05
    # The points' shot noise must not pass for evidence against the dark reading.
    assert not run.drifts[-1].track.outliers
