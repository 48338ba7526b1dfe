"""Whether `tracked` can be trusted on `rough`, and with each trouble alone, against the twin's truth.

python tests/benchmarks/rough_bench.py [CASE ...] [--seeds 10] [--first 101] [--plan tracked] [--keep DIR]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from spadelab.analysis.run import open_run
from spadelab.bench.config import load_bench
from support import troubles
from support.twin_runs import bench_with, plan_with, record

MID_SCAN_S = 135
ROUGH = load_bench("rough").model_dump()["simulation"]


def disturbed(**keys):
    return bench_with(simulation={"disturbances": keys})


def from_rough(key):
    return disturbed(**{key: ROUGH["disturbances"][key]})


AIR_CONDITIONING = {
    "period_s": 600,
    "demultiplexers": 0.01,
    "beams": 0.002,
    "quadrant": 0.002,
    "gains": 0.001,
    "offset_volts": 0.0002,
}
WOBBLE = {"hz": 0.3, "amplitude": 0.001}
SLOW_DETECTORS = {signal: {"bandwidth_hz": 1000} for signal in load_bench("sim").layouts["measurement"]}
# At p = 0.1 the fainter source has 1 µW, which gives 10 mV on the quadrant detector. The gains stay as they
# are, since the alignment is done at full power.
DIM = bench_with(safety={"dark_below_uw": 0.3}, quadrant={"min_sum_volts": 0.002})
# With the default tolerance the run is suspended, since both sources together read less than their sum.
VERY_NONLINEAR = bench_with(
    simulation={"disturbances": {"nonlinearity": 0.35}}, safety={"power_tolerance": 0.5}
)
PLAN_CHANGES = {"dim": {"set_p": {"total_uw": 10}}}

# Each case has the checks that should name it.
ON_THE_TWIN = {
    "sim": (load_bench("sim"), ()),
    "rough": (load_bench("rough"), ("hum", "linearity", "steadiness", "quadrant", "stray_light")),
    "hum": (from_rough("hum_volts"), ("hum",)),
    "nonlinearity": (from_rough("nonlinearity"), ("linearity",)),
    "quadrant": (from_rough("quadrant_drift"), ("quadrant",)),
    "vibration": (from_rough("vibration"), ("steadiness",)),
    "stray-light": (from_rough("stray_light"), ("stray_light",)),
    "waist": (bench_with(simulation={"drift": ROUGH["drift"]}), ("fit",)),
    "free-phases": (bench_with(simulation={"optics": ROUGH["optics"]}), ()),
    "knock": (disturbed(knocks=[{"at_s": MID_SCAN_S, "size": 0.005}]), ("step_change",)),
    "gain": (disturbed(jumps=[{"at_s": MID_SCAN_S, "signal": "HG20", "gain": 1.03}]), ("step_change",)),
    "air-conditioning": (disturbed(air_conditioning=AIR_CONDITIONING), ()),
    "air": (disturbed(air_currents={"beams": 0.001}), ("steadiness",)),
    "air-in-arms": (disturbed(air_currents={"arms": 0.0003}), ("steadiness",)),
    "wobble-first": (disturbed(vibration=[WOBBLE | {"part": "first_demultiplexer"}]), ("steadiness",)),
    "wobble-second": (disturbed(vibration=[WOBBLE | {"part": "second_demultiplexer"}]), ("steadiness",)),
    "slow-detectors": (bench_with(simulation={"actual": {"signals": SLOW_DETECTORS}}), ()),
    "yaw": (disturbed(stage_yaw_urad_per_mm=50), ()),
    "dim": (DIM, ()),
    "35%-nonlinearity": (VERY_NONLINEAR, ("linearity",)),
}
# Written into the volts of the run on `sim`, which therefore cannot react.
STORED = {
    "stored-60-Hz": (troubles.hum(0.001, 60), ("hum",)),
    "stored-2%-bend": (troubles.nonlinearity(0.02), ("linearity",)),
    "stored-switch": (troubles.jump("HG10", MID_SCAN_S, gain=10**0.5), ("step_change",)),
    "stored-offset": (troubles.jump("HG30", MID_SCAN_S, offset_volts=0.002), ("step_change",)),
}


def run_of(case, seed, plan, kept, scratch):
    if case in STORED:
        return troubles.troubled(run_of("sim", seed, plan, kept, scratch), scratch / case, STORED[case][0])
    out = (kept or scratch) / f"{case}-{plan}-{seed}"
    if out.exists():
        return open_run(out)
    return record(plan_with(plan, **PLAN_CHANGES.get(case, {})), out, ON_THE_TWIN[case][0], seed)


def accuracy(scores):
    """The columns on coverage and on the error of d, which are blank if every scene was flagged."""
    scored = [each for each in scores if len(each.errors)]
    if not scored:
        return ["-"] * 4
    held = np.concatenate([each.held for each in scored]).mean(axis=0)
    errors = np.array([each.errors[:, 0].mean() for each in scored])
    widths = np.array([np.median(each.half_widths[:, 0]) for each in scored])
    return [
        " / ".join(f"{100 * share:.1f}" for share in held),
        f"{min(each.held.mean(axis=0).min() for each in scored):.0%}",
        f"{np.median(errors):.1e}",
        f"{np.median(widths / errors):.1f}",
    ]


def row(case, scores, seconds):
    own = (ON_THE_TWIN | STORED)[case][1]
    held, worst, error, width = accuracy(scores)
    far = sum(each.far_off for each in scores) / sum(each.scenes for each in scores)
    named = sum(set(own) <= set(each.failed) if own else not each.failed for each in scores)
    others = sorted({name for each in scores for name in each.failed} - set(own))
    return [
        case,
        held,
        worst,
        f"{far:.2%}",
        f"{np.median([each.unflagged for each in scores]):.0%}",
        error,
        width,
        f"{'named' if own else 'quiet'} {named}/{len(scores)}",
        ", ".join(f"{name} {sum(name in each.failed for each in scores)}" for name in others) or "-",
        f"{np.mean(seconds):.0f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    names = ", ".join(ON_THE_TWIN | STORED).replace("%", "%%")  # argparse formats the help with %
    parser.add_argument("cases", nargs="*", metavar="CASE", help=names)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=101)
    parser.add_argument("--plan", default="tracked")
    parser.add_argument("--keep", type=Path, help="keep the runs here, and reuse those that exist")
    options = parser.parse_args()
    print(
        "| Case | Held: d / c / p (%) | Worst seed | Far off | Unflagged | Error of d | Width / error "
        "| Checks | Others failed | Bench (s) |"
    )
    for case in options.cases or ON_THE_TWIN | STORED:
        scores, seconds = [], []
        for seed in range(options.first, options.first + options.seeds):
            with tempfile.TemporaryDirectory() as scratch:
                run = run_of(case, seed, options.plan, options.keep, Path(scratch))
                scores.append(troubles.Score.of(run))
                seconds.append(run.bench_seconds)
        print("|", " | ".join(row(case, scores, seconds)), "|", flush=True)


if __name__ == "__main__":
    main()
