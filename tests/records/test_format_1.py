"""A run that the first release recorded must open in every later one."""

import csv
import shutil

import numpy as np

from spadelab.analysis.run import open_run
from support.prepared_bench import FORMAT_1, digests, finish, resumed


def test_it_opens_whole_and_gives_its_recorded_results():
    run = open_run(FORMAT_1)
    assert (run.manifest.format_version, run.complete, run.damaged) == (1, True, [])
    announced = [entry["kind"] for entry in run.folder.journal.entries() if entry["event"] == "stored"]
    assert [step.kind for step in run.folder.steps()] == announced
    lines = (FORMAT_1 / "summary.csv").read_text(encoding="utf-8").splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    assert len(rows) == 3
    for scene, row in zip(run.analyse(intervals=False).scenes, rows, strict=True):
        mean, reference, sigma = (
            np.array([float(row[name + suffix]) for name in "dcp"]) for suffix in ("", "_ref", "_sigma")
        )
        np.testing.assert_allclose(scene.data.reference, reference, atol=1e-5)
        np.testing.assert_array_less(np.abs(scene.mean - mean), 0.1 * sigma)
        np.testing.assert_allclose(scene.sigma, sigma, rtol=0.05)


def test_it_can_be_resumed(tmp_path):
    out = shutil.copytree(FORMAT_1, tmp_path / "run")
    max(out.glob("steps/*-scene.h5")).unlink()
    kept = digests(out)
    with resumed(out) as engine:
        finish(engine)
    assert open_run(out).complete
    assert kept.items() <= digests(out).items()
