"""Whether the live estimate stays up as its calibration ages, and whether its ± holds the twin's truth.

python tests/benchmarks/live_coverage.py [BENCH] [--seeds 10] [--first 101] [--table] [--anchors]
"""

import argparse
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from spadelab import Calibration, SpadelabError
from spadelab.analysis.bench_state import BenchState
from spadelab.analysis.saved.calibration import SavedCalibration
from spadelab.bench.bench import Backend
from spadelab.bench.config import load_bench
from spadelab.bench.connect import connect
from spadelab.live.monitor import Live
from spadelab.records.steps import Reading
from spadelab.sequencer.plan import load_plan, make_plan
from spadelab.sequencer.starting import start_run
from spadelab.steps.control import Control, State

MINUTES = (0.1, 2, 10, 30)
SCENES = 8


def run(bench, live, out, steps, acquisition):
    plan = make_plan({"name": "live", "acquisition": acquisition, "steps": steps})
    engine = start_run(
        plan, bench, out, Control(simulated_operator=True), inherited=live.bench_state.standing
    )
    assert engine.run() is State.FINISHED, engine.message
    live.follow(engine.analysis)


def watch(options, seed, folder):
    """For each age and scene: the condition, the error, and the reach."""
    plan, rng = load_plan("tracked").model_dump(), np.random.default_rng(seed)
    kinds = [step["kind"] for step in plan["steps"]]
    steps = plan["steps"][: kinds.index("calibrate") + 1]
    steps = [step | {"p": (0.1, 0.3, 0.5)[seed % 3]} if step["kind"] == "set_p" else step for step in steps]
    with connect(load_bench(options.bench), Backend.SIMULATED, seed=seed) as bench:
        live = Live(bench, BenchState({}))
        run(bench, live, folder / "run", steps, plan["acquisition"])
        calibrated_s = bench.clock.now()
        if options.table:
            Calibration.from_run(folder / "run").to_csv(folder / "table.csv")
            live.saved = SavedCalibration.from_table(folder / "table.csv")
        for minutes in MINUTES:
            bench.clock.sleep(calibrated_s + 60 * minutes - bench.clock.now())
            if options.anchors:
                run(bench, live, folder / f"anchors {minutes}", [{"kind": "anchors"}], plan["acquisition"])
            bench.switch({0: True, 1: True})
            for _ in range(SCENES):
                d, c = rng.choice([-1, 1]) * rng.uniform(0.02, 0.3), rng.uniform(-0.08, 0.08)
                bench.move(live.bench_state.geometry.scene_mm(d, c))
                block = bench.record(round(0.2 * bench.stream.rate_hz))
                reading = Reading("", block.volts, block.peak_volts, 0, (0, 0), (True, True), bench.truth())
                try:
                    found = live.estimate(block, height=0.0)  # The bench placed the scene.
                except SpadelabError as refusal:
                    yield minutes, str(refusal).partition(".")[0], np.full(3, np.nan), np.full(3, np.nan)
                else:
                    if len(found.best) < 3:  # One source suffices, and no pair is shown.
                        yield minutes, found.condition.value, np.full(3, np.nan), np.full(3, np.nan)
                        continue
                    error = found.best - live.bench_state.truth_frame.scene(reading)
                    yield minutes, found.condition.value, error, found.half_width


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("bench", nargs="?", default="sim")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=101)
    parser.add_argument("--table", action="store_true", help="through a saved table")
    parser.add_argument("--anchors", action="store_true", help="read the anchors before each look")
    options, by_age = parser.parse_args(), defaultdict(list)
    for seed in range(options.first, options.first + options.seeds):
        with tempfile.TemporaryDirectory() as folder:
            for minutes, *outcome in watch(options, seed, Path(folder)):
                by_age[minutes].append(outcome)
    print("minutes | shown d, c, p (%) | ± holds (%) | median ± | conditions")
    for minutes, outcomes in by_age.items():
        conditions, errors, reaches = (np.array(each) for each in zip(*outcomes, strict=True))
        shown = np.isfinite(errors)
        held = 100 * (np.abs(errors) <= reaches).sum(axis=0) / np.maximum(shown.sum(axis=0), 1)
        columns = (100 * shown.mean(axis=0)).round(), held.round(), np.nanmedian(reaches, axis=0).round(4)
        print(minutes, *columns, dict(Counter(conditions.tolist())), sep=" | ")


if __name__ == "__main__":
    main()
