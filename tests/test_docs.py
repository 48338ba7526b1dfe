"""The manual's examples run, its links lead somewhere, and its tables of keys are complete."""

import re
import tomllib
import typing
from pathlib import Path

import pytest
from pydantic import BaseModel

from spadelab import Calibration
from spadelab.bench.config import BenchConfig, load_bench
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.sequencer.plan import make_plan
from spadelab.steps.kinds import PLAN_STEPS
from support.twin_runs import record

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def examples(name, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(name), re.DOTALL)


def execute(name):
    variables = {}
    exec("\n".join(examples(name, "python")), variables)
    return variables


@pytest.fixture(scope="module")
def example_run(tmp_path_factory):
    plan = make_plan(tomllib.loads(examples("plans", "toml")[0]))
    config = load_bench("sim")
    optics = config.simulation.optics.model_copy(update={"misalignment": 0.0})
    aligned = config.model_copy(
        update={"simulation": config.simulation.model_copy(update={"optics": optics})}
    )
    return record(plan, tmp_path_factory.mktemp("manual") / "my-run", aligned)


@pytest.fixture
def run(example_run, monkeypatch):
    monkeypatch.chdir(example_run.path.parent)
    return example_run


def test_h5py_alone_gives_the_same_fractions(run):
    assert execute("runs")["fractions"] == pytest.approx(run.scenes[0].fractions)


def test_the_notebook_example_runs(run):
    assert len(execute("analysis")["analysis"].scenes) == 18


def test_the_estimator_examples_find_their_scenes(run):
    Calibration.from_run(run.path).to_csv("calibration.csv")
    variables = execute("estimator")
    assert variables["result"].d.mean() == pytest.approx(0.15, abs=0.01)
    assert variables["found"].positions.mean() == pytest.approx(0.1, abs=0.01)


def test_the_example_tells_one_source_from_two():
    variables = execute("one-or-two")
    assert (variables["lone"].two, variables["pair"].two) == (False, True)
    assert variables["count"].sources == 3
    assert (variables["faintest"] < variables["camera"]).all()


def test_the_recipes_find_their_scenes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = execute("scenes")
    assert (found["centred"].d_best, found["lone"].x_best) == pytest.approx((0.1, 0.05), abs=0.003)
    assert found["companion"].p_best == pytest.approx(0.001, rel=0.2)


def test_the_scripting_examples_run(tmp_path, monkeypatch):
    for name, code in re.findall(r'```python title="(.*?)"\n(.*?)```', text_of("scripting"), re.DOTALL):
        (tmp_path / name).write_text(code, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    variables = execute("scripting")
    assert [variables["live"].d, variables["scene"].d_best] == pytest.approx([0.1, 0.1], abs=0.01)
    assert variables["least_at"] == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {"", *(re.sub(r"[^\w\- ]", "", each).lower().replace(" ", "-") for each in headings)}

    broken = []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        if not target.is_file() or (target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert not broken


def test_every_step_is_listed_with_its_defaults():
    for kind, procedure in PLAN_STEPS.items():
        (row,) = re.findall(rf"^\| `{kind}` \|.*\|(.*)\|$", text_of("plans"), re.MULTILINE)
        pairs = re.findall(r'`(\w+)` (-?[\d.]+|true|false|\{\}|"[^"]*")', row)
        listed = tomllib.loads("\n".join(f"{key} = {value}" for key, value in pairs))
        defaults = {key: each.default for key, each in procedure.declared_parameters().items()}
        assert listed == {key: default for key, default in defaults.items() if default is not None}


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield from list(keys_of(field.annotation)) or [key]
    for argument in typing.get_args(annotation):
        yield from keys_of(argument)


def test_every_key_of_a_bench_file_is_explained():
    manual = "".join(map(text_of, ("bench", "model", "simulator", "safety")))
    assert [key for key in keys_of(BenchConfig) if not re.search(rf"`{key}`|^{key} =", manual, re.M)] == []


def test_the_manual_gives_every_prior_with_its_default():
    rows = re.findall(r"^\| `(\w+)` \| (\d[\d., e-]*) \|", text_of("model"), re.MULTILINE)
    defaults = UncertaintyConfig().model_dump()
    assert {key: [float(each) for each in cell.split(",")] for key, cell in rows} == {
        key: list(value.values()) if isinstance(value, dict) else [value] for key, value in defaults.items()
    }
