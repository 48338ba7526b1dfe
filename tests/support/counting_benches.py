"""The faint bench and the counting plan with changes, and a way to drive that bench by hand."""

import contextlib

from spadelab.analysis.running import RunningAnalysis
from spadelab.bench.bench import Backend
from spadelab.bench.config import BenchConfig, load_bench
from spadelab.bench.connect import connect
from spadelab.sequencer.plan import load_plan, make_plan
from spadelab.steps.control import Control
from spadelab.steps.rig import Rig
from support.twin_runs import merged

COUNTED = ("HG00", "HG10", "HG20", "HG10_2nd")
UNMONITORED = ("total", "quadrant_x", "quadrant_sum")
ALIGNMENT = ("mode_match", "align_source", "align_second")
ALIGNED = {"optics": {"misalignment": 0.0}}
ONE_READ_S = 0.05
ATTENUATORS = {"first": {"attenuator_output": 0}, "second": {"attenuator_output": 1}}


def faint_with(*without, **sections):
    """The faint bench without these signals or layouts, and with some keys changed."""
    bench = merged(load_bench("faint").model_dump(), sections)
    bench["layouts"] = {
        name: {signal: each for signal, each in layout.items() if signal not in without}
        for name, layout in bench["layouts"].items()
        if name not in without
    }
    return BenchConfig.model_validate(bench)


def each_counter(**keys):
    return dict.fromkeys(COUNTED, keys)


def filter_left_out(in_bright_light="blind"):
    """The [simulation] section of a bench whose operator only believes that the filter is in."""
    actual = {"signals": each_counter(in_bright_light=in_bright_light)}
    return {"faults": [{"kind": "filter_left_out", "at_s": 0}], "actual": actual}


@contextlib.contextmanager
def rig_on(config, seed=1, backend=Backend.SIMULATED, speed=None):
    """Yield a rig with a simulated operator. Its `asked` lists the titles of the requests."""
    with connect(config, backend, seed=seed, speed=speed) as bench:
        asked = []

        def log(event, **details):
            asked.extend([details["title"]] * (event == "request"))

        rig = Rig(bench, Control(simulated_operator=True), RunningAnalysis.of(config).bench_state, log)
        rig.asked = asked
        yield rig


def longest_exposure_s(bench):
    return max(bench.simulation.bright_light_s().values(), default=0.0)


def counting_plan(*scenes, drop=(), **by_kind):
    """The preset's set-up without the kinds in `drop`, and then these steps or else the preset's own."""
    plan = load_plan("counting").model_dump()
    first = [step["kind"] for step in plan["steps"]].index("scan")
    steps = [*plan["steps"][:first], *(scenes or plan["steps"][first:])]
    steps = [step | by_kind.get(step["kind"], {}) for step in steps if step["kind"] not in drop]
    return make_plan(plan | {"steps": steps})


def counters_alone():
    """The faint bench, aligned, with no photodiode on a mode. One more layout lets it set the shift."""
    counters = load_bench("faint").model_dump()["layouts"]["measurement"]
    for_shift = counters | {"HG00_2nd": counters["HG20"]}
    del for_shift["HG20"]
    return faint_with(
        "bright", "align_first", "align_second", simulation=ALIGNED, layouts={"shift": for_shift}
    )


def mixed_bench():
    """A light filter leaves HG00 enough for a photodiode. The counters are attenuated further."""
    keys = faint_with(simulation=ALIGNED, filter={"attenuation_db": 10}).model_dump()
    layout = keys["layouts"]["measurement"]
    layout |= {mode: layout[mode] | {"transmission": 1e-8} for mode in COUNTED}
    layout["HG00"] = {"input": 0, "detector": "PDA50B2", "gain_db": 50, "range_volts": 10}
    return BenchConfig.model_validate(keys)
