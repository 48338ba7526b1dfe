"""Ordinary and awkward runs, for the tests of the report and of what it says."""

import functools
import json
import shutil
import sys

import tomli_w

from spadelab.analysis.run import open_run
from spadelab.bench.bench import Backend
from spadelab.bench.config import BenchConfig
from spadelab.bench.connect import connect
from spadelab.sequencer.plan import load_plan, make_plan
from spadelab.sequencer.starting import start_run, take_over_plan
from spadelab.steps.control import Control, State
from support.prepared_bench import CALIBRATE, SCALE, SET_P, scan
from support.shared_runs import recorded_once
from support.twin_runs import bench_with, record

ODD_TEXT = r"$\frac{a}{b$ 100% \input{x} <b>&amp; Lévêque"
OWN_STEP = """
import spadelab
from pymeasure.experiment import BooleanParameter

class Peek(spadelab.BenchProcedure):
    twice = BooleanParameter("Twice", default=False)

    def execute(self):
        for _ in range(1 + self.twice):
            self.rig.read("peek", 20)
"""


def _record_today(folder):
    (folder / "peeking.py").write_text(OWN_STEP, encoding="utf-8")
    troubles = {"hum_volts": 0.0005, "vibration": [{"hz": 37, "amplitude": 0.002}]}
    config = bench_with(simulation={"clock": "unix", "disturbances": troubles})
    first = [{"kind": "shift"}, SCALE, SET_P, CALIBRATE, scan(4, anchor_every=2)]
    first += [{"kind": "peeking:Peek", "twice": True}]
    (folder / "plan.toml").write_text(tomli_w.dumps({"name": "survey", "steps": first}), encoding="utf-8")
    later = [{"kind": "place", "d": 0.1, "c": 0.02}, {"kind": "measure", "label": ODD_TEXT, "repeats": 2}]
    later.insert(1, {"kind": "measure", "label": "alone", "source": 1})
    later += [{"kind": "trace", "label": "$still$", "seconds": 3}]
    with connect(config, Backend.SIMULATED, seed=1) as bench:
        control = Control(simulated_operator=True)
        engine = start_run(load_plan(folder / "plan.toml"), bench, folder / "scanned", control)
        assert engine.run() is State.FINISHED, engine.message
        basis = engine.analysis.bench_state.basis
        plan = take_over_plan(make_plan({"name": "look", "steps": later}), basis)
        engine = start_run(plan, bench, folder / "watched", Control(simulated_operator=True), inherited=basis)
        assert engine.run() is State.FINISHED, engine.message
    del sys.modules["peeking"]


@functools.cache
def _today():
    return recorded_once("today", _record_today)


def scanned_today():
    """A tracked scan and a lab's own step, with hum and vibration, on a clock like a real bench's."""
    return open_run(_today() / "scanned")


def watched_today():
    """A lone source, a pair measured twice, and a trace, all with the calibration of `scanned_today`."""
    return open_run(_today() / "watched")


def plan_of(imbalances, grid, skip=(), **calibrate):
    """The quick plan, with its last four steps repeated for each p."""
    plan = load_plan("quick").model_dump()
    *head, set_p, dark, calibration, scanning = (step for step in plan["steps"] if step["kind"] not in skip)
    rounds = [(set_p | {"p": p}, dark, calibration | calibrate, scanning | grid) for p in imbalances]
    return make_plan(plan | {"steps": head + [step for steps in rounds for step in steps]})


def record_one_demultiplexer(out):
    """With HG02 in place of the second demultiplexer's mode, and a short calibration."""
    bench = bench_with().model_dump()
    measurement = bench["layouts"]["measurement"]
    measurement["HG02"] = measurement.pop("HG10_2nd")
    del bench["layouts"]["align_second"]
    grid = {"d_from": 0.05, "d_to": 0.1, "d_points": 2, "c_from": 0.02, "c_to": 0.02, "c_points": 1}
    plan = plan_of([0.3], grid, skip=("align_second", "shift"), half_range=0.1, step=0.01)
    return record(plan, out, BenchConfig.model_validate(bench))


def copy_of(run, out, stop_before=None, scenes=0, **manifest):
    """With `stop_before` a kind of step, as the run stood then, after `scenes` more steps."""
    shutil.copytree(run.path, out)
    (out / "run.json").write_text(json.dumps(run.manifest.model_dump() | manifest))
    if stop_before is not None:
        files = sorted((out / "steps").iterdir())
        first = next(number for number, path in enumerate(files) if stop_before in path.name)
        for path in files[first + scenes :]:
            path.unlink()
        lines = (out / "journal.jsonl").read_text().splitlines(keepends=True)
        gone = [path.name for path in files[first + scenes :]]
        kept = [line for line in lines[:-1] if json.loads(line).get("file") not in gone]
        (out / "journal.jsonl").write_text("".join(kept))
    return open_run(out)


def pages_of(pdf):
    """The text of each."""
    from pypdf import PdfReader

    return [" ".join(page.extract_text().split()) for page in PdfReader(pdf).pages]


def damaged_copy(run, out, kind):
    path = next((copy_of(run, out).path / "steps").glob(f"*-{kind}.h5"))
    path.write_bytes(path.read_bytes()[:500])
    return open_run(out)


def _record_mixed(folder):
    def measured(label, points, **keys):
        return {"kind": "sample", "points": points}, {"kind": "measure", "label": label, "bins": 60} | keys

    faint = [{"x": -0.5, "share": 0.002}, {"x": 0.0, "share": 0.998}]
    three = [{"x": x} for x in (-0.45, 0.0, 0.45)]
    scanned = {"kind": "scan", "d_from": 0.1, "d_to": 0.2, "d_points": 2, "bins": 60}
    steps = [
        *load_plan("quick").model_dump()["steps"][:-2],
        {"kind": "calibrate", "half_range": 0.56, "step": 0.035},
        scanned | {"c_from": 0, "c_to": 0, "c_points": 1, "known": {"c": 0.0}},
        *measured("lone", [{"x": -0.05}]),
        *measured("faint", faint, known={"d": 0.5}, height=0),
        *measured("three", three, model="triple", known={"x2": (0.0, 0.002)}, height=0),
    ]
    record(make_plan({"name": "mixed", "steps": steps}), folder / "mixed")


@functools.cache
def mixed_scenes():
    """Scenes 0 and 1 are a scan with c known. Then come a lone source, a faint companion and a triple."""
    return open_run(recorded_once("mixed", _record_mixed) / "mixed")


def _record_powers(folder):
    inner = [SET_P, {"kind": "dark"}, CALIBRATE, scan(1, d_from=0.2, bins=100)]
    sweep = {"kind": "sweep", "over": {"total_uw": [300, 100]}, "repeats": 2, "steps": inner}
    record(make_plan({"name": "powers", "steps": [{"kind": "shift"}, SCALE, sweep]}), folder / "powers")


@functools.cache
def two_powers():
    """One scene at 300 µW and at 100 µW, twice over."""
    return open_run(recorded_once("two powers", _record_powers) / "powers")
