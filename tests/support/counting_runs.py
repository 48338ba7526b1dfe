"""Benches and plans that count photons, for tests and benchmarks."""

from spadelab.bench.config import BenchConfig, load_bench
from spadelab.sequencer.plan import load_plan, make_plan

ALIGNMENT = ("mode_match", "align_source", "align_second", "shift")


def faint(without=(), aligned=False, layouts=None, attenuation_db=None, **each_counter):
    """The bench faint without some signals or layouts, and with other figures for its counters."""
    keys = load_bench("faint").model_dump()
    keys["layouts"] = {
        name: {
            signal: each | (each_counter if each.get("counter") is not None else {})
            for signal, each in layout.items()
            if signal not in without
        }
        for name, layout in keys["layouts"].items()
        if name in (layouts or keys["layouts"])
    }
    if aligned:
        keys["simulation"]["optics"]["misalignment"] = 0.0
    if attenuation_db is not None:
        keys["filter"]["attenuation_db"] = attenuation_db
    return BenchConfig.model_validate(keys)


def counting_plan(*scenes, drop=(), **by_kind):
    """The preset's set-up without the kinds in `drop`, and then these steps or else the preset's own."""
    plan = load_plan("counting").model_dump()
    first = [step["kind"] for step in plan["steps"]].index("scan")
    steps = [*plan["steps"][:first], *(scenes or plan["steps"][first:])]
    steps = [step | by_kind.get(step["kind"], {}) for step in steps if step["kind"] not in drop]
    return make_plan(plan | {"steps": steps})
