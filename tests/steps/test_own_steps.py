"""Steps of a lab's own, in a file beside the plan."""

import sys

import pytest

from spadelab.analysis.run import open_run
from spadelab.errors import InputError
from spadelab.sequencer.plan import load_plan
from spadelab.sequencer.schedule import schedule
from spadelab.sequencer.starting import start_run
from spadelab.steps.control import Control, State
from support.prepared_bench import events, finish, on, prepared, prepared_bench, resumed, steady_bench

MODULE = """
import numpy as np
import spadelab
from pymeasure.experiment import BooleanParameter, IntegerParameter, ListParameter, Parameter

class Ramp(spadelab.BenchProcedure):
    needs = "scale"
    both = BooleanParameter("Both", default=False)
    steps = IntegerParameter("Steps", default=2)
    way = ListParameter("Way", choices=["up", "down"], default="up")
    sample = Parameter("Sample", default="")

    def execute(self):
        self.rig.light(*range(1 + self.both))
        for number in range(self.steps):
            self.rig.place(0, 0.01 * number)
            self.rig.read("ramp", 20 + number)

class Nudge(spadelab.BenchProcedure):
    outdates = "calibrate"

    def execute(self):
        pass

class Note(spadelab.BenchProcedure):
    results_as = Parameter("Results", default="None")

    def execute(self):
        self.rig.light(0)
        self.rig.read("note", 20)
        self.results = eval(self.results_as)

class Idle(spadelab.BenchProcedure):
    pass

class Plain:
    pass
"""


def plan_beside(folder, *steps, module=MODULE):
    (folder / "my_steps.py").write_text(module, encoding="utf-8")
    (folder / "plan.toml").write_text("".join(f"[[steps]]\n{step}\n" for step in steps), encoding="utf-8")
    return load_plan(folder / "plan.toml")


def forget_the_module(folder):
    (folder / "my_steps.py").unlink()
    sys.modules.pop("my_steps")


def test_it_runs_resumes_and_then_opens_without_its_file(tmp_path):
    ramp, out = 'kind = "my_steps:Ramp"\nboth = true\nway = "down"\nsample = "é"', tmp_path / "run"
    plan = plan_beside(tmp_path, ramp, ramp)
    with prepared_bench() as bench:
        engine = start_run(plan, bench, out, Control(simulated_operator=True), inherited=prepared()[0])
        on(engine, engine.abort, event="stored", plan_index=0)
        assert engine.run() is State.ABORTED
    sys.modules.pop("my_steps")
    with resumed(out) as engine:
        finish(engine)
    forget_the_module(tmp_path)
    run = open_run(out)
    assert (run.complete, run.damaged, "my_steps" in sys.modules) == (True, [], False)
    step = run.folder.last_step()
    assert (step.kind, step.parameters["both"], step.parameters["sample"]) == ("my_steps:Ramp", True, "é")
    assert [(len(each.volts), each.sources_on) for each in step.readings] == [
        (20, (True, True)),
        (21, (True, True)),
    ]


def test_no_results_cost_a_step_its_readings_or_change_the_bench(tmp_path):
    given = {
        "None": {},
        "{np.int64(3): 1, (1, 2): 2}": {"3": 1, "[1, 2]": 2},
        "{'source': 'laser A', 'centre_mm': 1}": {"source": "laser A", "centre_mm": 1},
        "{'source': 1, 'centre_mm': 9, 'scene_mm': 9}": {"source": 1, "centre_mm": 9, "scene_mm": 9},
        "{'class': int}": {"class": "<class 'int'>"},
    }
    plan = plan_beside(tmp_path, *(f'kind = "my_steps:Note"\nresults_as = "{each}"' for each in given))
    with prepared_bench() as bench:
        engine = start_run(plan, bench, tmp_path / "run", Control(), inherited=prepared()[0])
        centres_mm = dict(engine.analysis.bench_state.centres_mm)
        finish(engine)
    run = open_run(tmp_path / "run")
    own = [step for step in run.folder.steps() if step.kind == "my_steps:Note"]
    assert [(step.results, len(step.readings)) for step in own] == [(each, 1) for each in given.values()]
    assert (run.complete, run.bench_state.centres_mm, run.bench_state.scene_mm) == (True, centres_mm, None)
    (warning,) = events(run.path, "warning")
    assert "only the printed text" in warning["message"]
    min(run.path.glob("steps/*Note.h5")).unlink()
    assert not open_run(run.path).complete


@pytest.mark.parametrize("damaged", [False, True])
def test_what_it_outdates_is_known_without_its_class_or_its_file(tmp_path, damaged):
    plan, out = plan_beside(tmp_path, 'kind = "my_steps:Nudge"'), tmp_path / "run"
    with prepared_bench() as bench:
        finish(start_run(plan, bench, out, Control(simulated_operator=True), inherited=prepared()[0]))
    forget_the_module(tmp_path)
    if damaged:
        (out / "steps" / events(out, "stored")[-1]["file"]).write_bytes(b"torn")
    bench_state = open_run(out).bench_state
    assert bench_state.last_calibration is not None
    assert bench_state.calibration is None


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        (['kind = "my_step:Ramp"'], "no module my_step. Put my_step.py in"),
        (['kind = "my_steps:Rampe"'], "Did you mean Ramp"),
        (['kind = "my_steps.py:Ramp"'], "no folder and no .py"),
        (['kind = "my_steps.Ramp"'], "module:Class"),
        (['kind = "my_steps:Idle"'], "no method execute"),
        (['kind = "my_steps:Plain"'], "subclass of spadelab.BenchProcedure"),
        (['kind = "my_steps:Ramp"\nboth = "no"'], "both is 'no'"),
        (['kind = "my_steps:Ramp"\nway = "dwn"'], "Did you mean down"),
        (['kind = "my_steps:Ramp"'], "needs the stages' scale"),
        (
            [f'kind = "{kind}"' for kind in ("scale", "calibrate", "my_steps:Nudge", "scan")],
            "has no calibration",
        ),
    ],
)
def test_a_mistake_is_refused_before_anything_moves(tmp_path, steps, words):
    with pytest.raises(InputError, match=words):
        schedule(plan_beside(tmp_path, *steps), steady_bench())


def test_an_edit_takes_effect_and_an_error_in_the_module_names_its_line(tmp_path):
    ramp = 'kind = "my_steps:Ramp"'
    assert plan_beside(tmp_path, ramp).steps[0]["steps"] == 2
    assert plan_beside(tmp_path, ramp, module=MODULE.replace("default=2", "default=3")).steps[0]["steps"] == 3
    with pytest.raises(InputError, match=r"my_steps\.py, line 2: ModuleNotFoundError"):
        plan_beside(tmp_path, ramp, module="\nimport no_such_vendor_package")
