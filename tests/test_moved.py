"""Programs and files from a released version keep working."""

import csv
import importlib.util
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from spadelab import open_run
from spadelab.bench.config import load_bench
from spadelab.inference.fit.stage_scale import SweepFit
from spadelab.moved import MOVED
from spadelab.records.steps import read_step
from spadelab.sequencer.plan import load_plan
from spadelab.sequencer.schedule import schedule
from support.surface import arguments_of, members_of

FIXTURES = Path(__file__).parent / "fixtures"


def broken(found, released):
    """How a call with the released arguments would now fail."""
    now = arguments_of(found) if released else []
    bare = {each.rstrip("*="): each for each in now}
    positional = [each.rstrip("=") for each in released if "*" not in each]
    if [each.rstrip("=") for each in now[: len(positional)]] != positional:
        yield f"takes {now}"
    for each in released:
        if each.rstrip("*=") not in bare or (
            each.endswith("=") and not bare[each.rstrip("*=")].endswith("=")
        ):
            yield f"has lost {each}"
    known = {each.rstrip("*=") for each in released}
    yield from (f"now needs {name}" for name, each in bare.items() if name not in known and "=" not in each)


def problems_with(module, name, arguments):
    owner, _, member = name.partition(".")
    found = getattr(module, owner, None)
    if not hasattr(module, owner) or (member and not (hasattr(found, member) or member in members_of(found))):
        return ["is gone"]
    return list(broken(getattr(found, member, None) if member else found, arguments))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("release", ["5d71fc8", "5e41f9b"])
def test_every_promised_name_is_there_and_takes_its_arguments(release):
    pytest.importorskip("grpc")
    problems = []
    for section in (FIXTURES / f"names-{release}.txt").read_text(encoding="utf-8").split("[")[1:]:
        path, lines = section.split("]\n")
        try:
            module = importlib.import_module(path)
        except ImportError as error:
            problems.append(f"{path} does not import: {error}")
            continue
        for name, *arguments in map(str.split, lines.splitlines()):
            problems += [f"{path}:{name} {each}" for each in problems_with(module, name, arguments)]
    assert not problems, "\n".join(problems)


def test_every_row_of_the_table_points_to_something_that_exists():
    pytest.importorskip("grpc")
    for new in set(MOVED.values()):
        path, _, name = new.partition(":")
        # An old path, or an old name, is supplied on demand, and has no file or no entry of its own.
        assert (name or "__file__") in vars(importlib.import_module(f"spadelab.{path}")), new


@pytest.mark.parametrize(
    "replaced", ["caution", "changes", "checks.evidence", "ruler", "sums", "sway", "walks"]
)
def test_an_inner_module_that_the_measurement_model_replaced_is_gone(replaced):
    assert importlib.util.find_spec(f"spadelab.analysis.{replaced}") is None


def test_an_old_path_warns_the_user_at_their_own_line_and_gives_the_same_class():
    script = (
        "from spadelab.analysis.recorded_run import Run\n"
        "from spadelab.analysis.drift import Drift, DriftModel\n"
        "import spadelab; assert Run is spadelab.Run and Drift is DriftModel"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "<string>:1: DeprecationWarning: spadelab.analysis.recorded_run has moved" in result.stderr
    assert "<string>:2: DeprecationWarning: spadelab.analysis.drift.Drift has moved" in result.stderr


def holds(new, old):
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    return all(holds(*pair) for pair in zip(new, old, strict=True)) if isinstance(old, list) else new == old


def test_a_released_bench_file_and_plan_open_whole():
    bench, plan = (FIXTURES / "files-5d71fc8" / name for name in ("bench.toml", "plan.toml"))
    for path, loaded in ((bench, load_bench(bench)), (plan, load_plan(plan))):
        assert holds(loaded.model_dump(mode="json"), tomllib.loads(path.read_text(encoding="utf-8")))
    assert sum(step.kind == "scene" for step in schedule(load_plan(plan), load_bench(bench))) == 150


def test_a_run_of_format_1_gives_the_mean_and_the_scatter_of_its_release_s_bins():
    lines = (FIXTURES / "format-1" / "summary.csv").read_text(encoding="utf-8").splitlines()
    rows = csv.DictReader(line for line in lines if not line.startswith("#"))
    for scene, row in zip(open_run(FIXTURES / "format-1").analyse().scenes, rows, strict=True):
        released = [float(row[name + suffix]) for suffix in ("", "_sigma") for name in "dcp"]
        assert [*scene.mean, *scene.sigma] == pytest.approx(released, abs=1e-5)


def test_a_run_of_format_2_opens_whole_and_gives_its_release_s_estimates(tmp_path, monkeypatch):
    out = shutil.copytree(FIXTURES / "format-2", tmp_path / "run")
    # The stages' scales are fitted anew, and may differ within their uncertainty. Nothing else may differ.
    stored = [
        SweepFit(**each) for each in read_step(min(out.glob("steps/*-scale.h5"))).results["fits"].values()
    ]
    for now, then in zip(open_run(out).bench_state.geometry.sources, stored, strict=True):
        assert abs(now.w0_per_mm) == pytest.approx(then.w0_per_mm, rel=now.scale_error)
    monkeypatch.setattr("spadelab.analysis.calibration.geometry.fit_sweep", lambda *_: stored.pop(0))
    run = open_run(out)
    assert (run.manifest.format_version, run.complete, list(run.damaged)) == (2, True, [])
    assert len(run.outline) == len(list(run.path.glob("steps/*.h5")))
    (trace,) = run.traces
    bins = [scene.bins for scene in run.analyse().scenes] + [np.column_stack([trace.d, trace.c, trace.p])]
    assert [len(each) for each in bins] == [20, 20, 100]
    released = np.loadtxt(FIXTURES / "format-2-bins.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    # Rounding differs between processors. The tolerance is far below the scatter between bins.
    assert np.vstack(bins) == pytest.approx(released, abs=1e-5)
