"""Whole runs on the twin, for tests and benchmarks."""

from spadelab.analysis.run import open_run
from spadelab.bench.bench import Backend
from spadelab.bench.config import BenchConfig, load_bench
from spadelab.bench.connect import connect
from spadelab.sequencer.plan import load_plan, make_plan
from spadelab.sequencer.starting import start_run
from spadelab.steps.control import Control, State


def merged(base, changes):
    return base | {
        key: merged(base.get(key, {}), value) if isinstance(value, dict) else value
        for key, value in changes.items()
    }


def bench_with(**sections):
    """The sim bench with some keys changed, as in bench_with(simulation={"drift": {"scale": 0}})."""
    return BenchConfig.model_validate(merged(load_bench("sim").model_dump(), sections))


def plan_with(name, acquisition=None, **by_kind):
    """A preset with each step of a kind changed, as in plan_with("quick", scan={"bins": 50})."""
    plan = load_plan(name).model_dump()
    steps = [step | by_kind.get(step["kind"], {}) for step in plan["steps"]]
    return make_plan(plan | {"steps": steps, "acquisition": plan["acquisition"] | (acquisition or {})})


def record(plan, out, config=None, seed=1, watch=lambda engine: None):
    plan = load_plan(plan) if isinstance(plan, str) else plan
    with connect(config or load_bench("sim"), Backend.SIMULATED, seed=seed) as bench:
        engine = start_run(plan, bench, out, Control(simulated_operator=True))
        watch(engine)
        assert engine.run() is State.FINISHED, engine.message
    return open_run(out)
