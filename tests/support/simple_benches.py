"""Copies of the sim bench with parts deleted, and an ordinary plan for each."""

from typing import NamedTuple

from spadelab.bench.config import BenchConfig, load_bench
from spadelab.sequencer.plan import make_plan

QUADRANT = ("quadrant_x", "quadrant_sum")
SECOND = ("HG00_2nd", "HG10_2nd", "HG01_2nd")
HIGHER = ("HG20", "HG30", "HG02")
ALIGN_SOURCES = [{"kind": "align_source", "source": 1}, {"kind": "align_source", "source": 2}]
SYMMETRIC = {"c": 0.0, "p": (0.3, 0.003)}


def bench_without(*signals, fixed=None, **sources):
    """The sim bench without these signals, without the axis of the source `fixed`, and with source keys."""
    bench = load_bench("sim").model_dump()
    bench["layouts"] = {
        name: {signal: each for signal, each in layout.items() if signal not in signals}
        for name, layout in bench["layouts"].items()
    }
    if fixed:
        del bench["sources"][fixed]["axis"]
    for name, keys in sources.items():
        bench["sources"][name] |= keys
    return BenchConfig.model_validate(bench)


def ordinary_plan(config, *measuring, p=0.3, align=True, step=0.02):
    """The alignment that the bench's signals allow, the calibration, and then these steps."""
    signals = {signal for layout in config.layouts.values() for signal in layout}
    aligning = [{"kind": "mode_match"}] * ("HG02" in signals) + ALIGN_SOURCES * ("HG01" in signals)
    aligning += [{"kind": "align_second"}] * ("HG01_2nd" in signals)
    shift = [{"kind": "shift"}] * ("HG00_2nd" in signals)
    calibrating = [{"kind": "scale"}, {"kind": "set_p", "p": p}, {"kind": "dark"}]
    steps = [*aligning * align, *shift, *calibrating, {"kind": "calibrate", "step": step}, *measuring]
    return make_plan({"name": "simple", "steps": [{"kind": "dark"}, *steps]})


class Case(NamedTuple):
    config: BenchConfig
    p: float = 0.3
    known: dict | None = None
    """What the scenes state. They are then all at c = 0."""

    def plan(self, **options):
        """A tracked scan of six scenes, and then two measurements of a placed scene."""
        known = {} if self.known is None else {"known": self.known}
        c = 0.05 * (self.known is None or "c" not in self.known)
        scan = {"kind": "scan", "d_from": 0.12, "d_to": 0.24, "d_points": 3, "anchor_every": 3}
        scan |= {"c_from": -c, "c_to": c, "c_points": 2}
        measure = {"kind": "measure", "repeats": 2, "anchor_every": 2, "bins": 300}
        steps = scan | known, {"kind": "place", "d": 0.2, "c": c / 2}, measure | known
        return ordinary_plan(self.config, *steps, p=self.p, **options)


RIGHT = {"direction": 1}
CASES = {
    "full": Case(bench_without()),
    "no_quadrant": Case(bench_without(*QUADRANT)),
    "one_demultiplexer": Case(bench_without(*SECOND), known={"c": (0.0, 0.001)}),
    "one_demultiplexer_nothing_known": Case(bench_without(*SECOND)),
    "two_modes": Case(bench_without(*SECOND, *HIGHER), known=SYMMETRIC),
    "no_total": Case(bench_without("total")),
    "one_stage": Case(bench_without(fixed="first")),
    "faint": Case(bench_without(), p=1e-3),
    "bare": Case(
        bench_without(*SECOND, *HIGHER, *QUADRANT, "HG01", "total", first=RIGHT, second={"direction": -1}),
        known=SYMMETRIC,
    ),
}
