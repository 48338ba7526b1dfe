"""A re-patch marks the cables and the gains that change."""

from types import SimpleNamespace

from spadelab.bench.bench import Backend
from spadelab.bench.config import load_bench
from spadelab.bench.connect import connect
from spadelab.steps.cabling import Cabling, wiring_lines
from support.twin_runs import bench_with


def marked(lines):
    return [line.removeprefix("► ") for line in lines if line.startswith("►")]


def test_the_request_marks_what_differs_from_the_confirmed_layout_and_nothing_before_that():
    asked = []
    with connect(load_bench("sim"), Backend.SIMULATED, seed=1) as bench:
        cabling = Cabling(asked.append, SimpleNamespace(bench=bench))
        cabling.patch("align_first")
        cabling.patch("measurement")
    first, second = (each.instruction.splitlines() for each in asked)
    assert marked(first) == []
    assert marked(second) == [
        "AI 3: HG30 (PDA50B2, 40 dB): new cable, in place of HG02",
        "AI 4: HG10_2nd (PDA50B2, 40 dB): new cable, in place of HG01",
    ]
    assert sum("AI " in line for line in second) == 8


def test_a_changed_gain_and_a_cable_that_moves_are_marked():
    changes = {"HG00": {"gain_db": 20}, "HG10": {"input": 2}, "HG20": {"input": 1}}
    config = bench_with(layouts={"align_first": changes})
    assert marked(wiring_lines(config, "align_first", "measurement"))[:3] == [
        "AI 0: HG00 (PDA50B2, 20 dB): gain 20 dB, not 30 dB",
        "AI 1: HG20 (PDA50B2, 40 dB): move its cable from AI 2, in place of HG10",
        "AI 2: HG10 (PDA50B2, 40 dB): move its cable from AI 1, in place of HG20",
    ]
    assert marked(wiring_lines(config, "measurement", "measurement")) == []
