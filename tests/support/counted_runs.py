"""One short run on the faint bench, for the tests of what is shown of counts."""

import functools

from spadelab.analysis.run import open_run
from spadelab.bench.config import load_bench
from spadelab.sequencer.plan import make_plan
from support.shared_runs import recorded_once
from support.twin_runs import record

KNOWN = {"p": [0.3, 0.003]}
SET_UP = [
    {"kind": "scale", "bins": 20},
    {"kind": "set_p", "p": 0.3, "total_uw": 300},
    {"kind": "calibrate", "half_range": 0.3, "step": 0.04, "bins": 20},
    {"kind": "efficiencies", "seconds": 1.0},
]


def counted_plan(*steps, rate_hz=200):
    acquisition = {"rate_hz": rate_hz, "oversampling": 1}
    return make_plan({"name": "counted", "acquisition": acquisition, "steps": [*SET_UP, *steps]})


@functools.cache
def counted_run():
    """A pair at d = 0.25 as a scene and as a trace, and one source. Copy the folder before changing it."""
    plan = counted_plan(
        {"kind": "place", "d": 0.25, "c": 0.0},
        {"kind": "measure", "label": "pair", "known": KNOWN, "bins": 2000},
        {"kind": "trace", "label": "still", "known": KNOWN, "seconds": 8},
        {"kind": "measure", "label": "one", "source": 2, "model": "single", "bins": 200},
    )
    return open_run(
        recorded_once("counted", lambda folder: record(plan, folder / "run", load_bench("faint"))) / "run"
    )
