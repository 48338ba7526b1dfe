"""Samples for the twin, each with the bench and the keys that it is measured with."""

from typing import NamedTuple

import numpy as np

from spadelab.bench.config import BenchConfig, load_bench
from spadelab.sequencer.plan import load_plan, make_plan
from support.twin_runs import bench_with


class Case(NamedTuple):
    points: object
    """Returns the sample's points, given a random generator."""
    keys: dict


def _lone(rng):
    return [{"x": rng.uniform(-0.2, 0.2), "y": rng.uniform(-0.03, 0.03), "source": int(rng.integers(1, 3))}]


def _pair(d, p, y=0.0, c=None):
    def points(rng):
        centre = rng.uniform(-0.05, 0.05) if c is None else c
        return [{"x": centre - d / 2, "y": y, "share": p}, {"x": centre + d / 2, "y": y, "share": 1 - p}]

    return points


def _triple(rng):
    centre, shares = rng.uniform(-0.05, 0.05), rng.uniform(1, 2, 3)
    return [{"x": centre + 0.4 * (n - 1), "share": shares[n]} for n in range(3)]


CASES = {
    "lone": Case(_lone, {"model": "single"}),
    "raised": Case(_pair(0.2, 0.3, y=0.03), {}),
    "known": Case(_pair(0.1, 0.3, c=0.0), {"known": {"c": [0.0, 0.001], "p": 0.3}, "height": 0}),
    "companion": Case(_pair(0.5, 1e-3, c=-0.25), {"height": 0}),
    "triple": Case(_triple, {"model": "triple", "height": 0}),
}


def with_modes(*modes):
    """The bench sim with these modes in its measurement layout, and a DAQ that has inputs for them."""
    keys = load_bench("sim").model_dump()
    own = keys["layouts"]["measurement"]
    layout = {mode: own["HG00" if mode.startswith("HG00") else "HG10"] for mode in modes}
    layout |= {signal: each for signal, each in own.items() if not signal.startswith("HG")}
    keys["layouts"]["measurement"] = {
        name: each | {"input": n} for n, (name, each) in enumerate(layout.items())
    }
    keys["daq"]["inputs"] = max(len(layout), keys["daq"]["inputs"])
    return BenchConfig.model_validate(keys)


BENCHES = {
    "sim": load_bench("sim"),
    "identical": bench_with(simulation={"optics": {"visibility": 1.0}}),
    "HG01": with_modes("HG00", "HG10", "HG20", "HG01", "HG10_2nd"),
    "seven-modes": with_modes("HG00", "HG10", "HG20", "HG30", "HG10_2nd", "HG20_2nd", "HG30_2nd"),
    "rough": load_bench("rough"),
}


def plan_of(cases, seed, repeats, half_range=0.6):
    """Align, calibrate, and measure `repeats` samples of each case between visits to the anchors."""
    plan, rng = load_plan("starter").model_dump(), np.random.default_rng(seed)
    steps = [*plan["steps"][:-2], plan["steps"][-2] | {"half_range": half_range}]
    for name in cases:
        points, keys = CASES[name]
        for _ in range(repeats):
            steps += [
                {"kind": "anchors", "spread": 0.6 * half_range},
                {"kind": "sample", "points": points(rng)},
            ]
            steps += [{"kind": "measure", "label": name, **keys}]
    return make_plan(plan | {"steps": [*steps, {"kind": "anchors", "spread": 0.6 * half_range}]})
