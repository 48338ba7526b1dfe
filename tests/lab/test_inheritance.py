"""Successive runs share the files and the analysis of the steps that they inherit, and each stands alone."""

import errno
import json
import os
import shutil

import pytest

import spadelab
from spadelab.analysis.results.rows import ReportedScene
from spadelab.analysis.running import RunningAnalysis
from spadelab.lab.workspace.bench_files import save_bench
from spadelab.records.folder import MANIFEST, RunFolder
from spadelab.records.steps import read_step
from spadelab.records.writer import RunWriter
from spadelab.sequencer.resuming import last_state
from support.prepared_bench import begin, finish, prepared_bench, steady_bench

ANCHORS = {"kind": "anchors", "may_recalibrate": False}
DARK = {"kind": "dark", "bins": 100}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A Lab whose `folders` lists the runs that it has recorded."""
    root = tmp_path_factory.mktemp("inheritance")
    with prepared_bench() as bench:
        finish(begin(bench, root / "yesterday", DARK))
    save_bench(steady_bench(), root / "steady.toml")
    with spadelab.Lab(root / "steady.toml", seed=1, yes=True, workspace=root) as lab:
        lab.folders = []
        lab.on_run = lambda engine: lab.folders.append(engine.folder)
        lab.start_from(root / "yesterday")
        lab.place(d=0.1, c=0.02)
        yield lab


def measure(lab):
    """Return a new measurement's result and its folder."""
    return lab.measure(bins=50), RunFolder(lab.folders[-1])


def inherited_files(folder):
    return [path for _, path in folder.step_files()[: folder.manifest.inherited_steps]]


def to_rounding_error(value):
    if isinstance(value, dict):
        return {key: to_rounding_error(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(to_rounding_error, value))
    return pytest.approx(value, rel=1e-9, abs=1e-12, nan_ok=True) if isinstance(value, float) else value


def assert_as_analysed(scene, path):
    run = spadelab.open_run(path)
    assert (run.complete, run.damaged) == (True, [])
    assert scene.d_low < scene.d_high
    analysed = ReportedScene.of(run.analyse().scenes[-1], run.started_s)
    assert scene.as_dict() == to_rounding_error(analysed.as_dict())


def test_measure_reuses_the_analysis_and_returns_what_analyze_gives(lab, monkeypatch):
    first, folder = measure(lab)
    assert_as_analysed(first, folder.path)
    lab.bench.clock.sleep(300)
    with monkeypatch.context() as patch:
        for method in ("inherit", "replay"):
            patch.delattr(RunningAnalysis, method)
        later, folder = measure(lab)
    assert_as_analysed(later, folder.path)
    assert later.index == 0
    assert later.d_high - later.d_low > first.d_high - first.d_low


def test_measure_returns_what_analyze_gives_when_its_run_adds_a_reading(lab):
    def lose_the_dark_readings(engine):
        lab.folders.append(engine.folder)
        engine.analysis.bench_state._darks.clear()

    noting, lab.on_run = lab.on_run, lose_the_dark_readings
    try:
        scene, folder = measure(lab)
    finally:
        lab.on_run = noting
    assert "dark" in [step.kind for step in folder.steps() if not step.inherited]
    assert_as_analysed(scene, folder.path)


def test_a_linked_step_counts_as_inherited_and_outlives_its_own_run(lab):
    earlier = lab.run([DARK]).path
    scene, folder = measure(lab)
    files = inherited_files(folder)
    assert all(path.stat().st_nlink > 1 for path in files)
    assert files[-1].samefile(max(earlier.glob("steps/*.h5")))
    assert not read_step(files[-1]).inherited
    shutil.rmtree(earlier)
    steps = list(folder.steps())
    assert [step.kind for step in steps if not step.inherited] == ["hold", "measure"]
    assert all(step.plan_index is step.simulator_state is None for step in steps if step.inherited)
    assert_as_analysed(scene, folder.path)


def test_a_run_that_ends_among_its_inherited_steps_never_takes_one_for_its_own(lab, tmp_path):
    lab.run([DARK])
    copy = RunFolder(shutil.copytree(measure(lab)[1].path, tmp_path / "run"))
    own = copy.last_step()
    copy.journal.path.unlink()
    for _, path in copy.step_files()[-2:]:
        path.unlink()
    assert last_state(copy) == copy.manifest.simulator_state
    inherited_files(copy)[-1].unlink()
    writer = RunWriter.reopen(copy.path)
    writer.write(own)
    writer.close()
    assert not copy.last_step().inherited


def refuse_links(folder, patch):
    def link(*_):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    patch.setattr(os, "link", link)


@pytest.mark.parametrize(
    "trouble",
    [
        refuse_links,
        lambda folder, _: shutil.rmtree(folder.path),
        lambda folder, _: [path.write_bytes(path.read_bytes()[::-1]) for path in inherited_files(folder)],
    ],
    ids=["no links", "deleted", "changed"],
)
def test_a_file_that_cannot_be_linked_is_written_anew_and_linked_from_then_on(lab, monkeypatch, trouble):
    with monkeypatch.context() as patch:
        trouble(measure(lab)[1], patch)
        _, copied = measure(lab)
    files = inherited_files(copied)
    assert {path.stat().st_nlink for path in files} == {1}
    assert all(read_step(path).inherited for path in files)
    linked = inherited_files(measure(lab)[1])
    assert all(new.samefile(old) for new, old in zip(linked, files, strict=True))


def test_in_format_2_each_file_says_whether_it_is_inherited(tmp_path):
    with prepared_bench() as bench:
        finish(begin(bench, tmp_path, DARK))
    manifest = json.loads((tmp_path / MANIFEST).read_text(encoding="utf-8"))
    count = manifest.pop("inherited_steps")
    (tmp_path / MANIFEST).write_text(json.dumps(manifest | {"format_version": 2}), encoding="utf-8")
    assert [step.inherited for step in RunFolder(tmp_path).steps()] == [True] * count + [False]


def test_a_run_inherits_the_last_visits_to_the_anchors_since_the_calibration(lab, monkeypatch):
    monkeypatch.setattr("spadelab.analysis.bench_state.INHERITED_VISITS", 3)
    run = lab.run([ANCHORS] * 3)
    visits_s = [step.started_s for step in run.outline if step.kind == "anchors"]
    assert len(visits_s) > 3
    scene, folder = measure(lab)
    assert [s.started_s for s in folder.steps() if s.kind == "anchors"] == visits_s[-3:]
    assert_as_analysed(scene, folder.path)
    bench_state = lab.connected().analysis.bench_state.fork()
    bench_state.add(next(step for step in bench_state.basis if step.kind == "calibrate"))
    assert "anchors" not in [step.kind for step in bench_state.standing]
