"""Programs and files from a released version keep working."""

import functools
import importlib
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from spadelab.bench.config import load_bench
from spadelab.sequencer.plan import load_plan
from spadelab.sequencer.schedule import schedule
from support.surface import arguments_of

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


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_every_released_name_is_there_and_takes_its_arguments():
    pytest.importorskip("grpc")
    problems = []
    for line in (FIXTURES / "names-0.1.0.txt").read_text(encoding="utf-8").splitlines():
        name, *arguments = line.split()
        try:
            if name.startswith("["):
                module = importlib.import_module(name.strip("[]"))
            else:
                found = functools.reduce(getattr, name.split("."), module)
                problems += [f"{module.__name__}:{name} {each}" for each in broken(found, arguments)]
        except (ImportError, AttributeError):
            problems.append(f"{module.__name__}:{name} is gone")
    assert not problems, "\n".join(problems)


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
    bench, plan = (FIXTURES / "files-0.1.0" / name for name in ("bench.toml", "plan.toml"))
    for path, loaded in ((bench, load_bench(bench)), (plan, load_plan(plan))):
        assert holds(loaded.model_dump(mode="json"), tomllib.loads(path.read_text(encoding="utf-8")))
    assert sum(step.kind == "scene" for step in schedule(load_plan(plan), load_bench(bench))) == 150
