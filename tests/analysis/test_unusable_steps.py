"""A step whose file is sound but whose content cannot be analysed costs only what rests on it."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from spadelab import open_run
from spadelab.cli.commands import app
from spadelab.lab.workspace.summary_cache import SummaryCache
from spadelab.records.steps import encode_step, read_step
from support.prepared_bench import begin, finish, prepared_bench, scan


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    out = tmp_path_factory.mktemp("original")
    with prepared_bench() as bench:
        finish(begin(bench, out, scan(2, anchor_every=2)))
    return out


@pytest.fixture
def out(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def stuck(signal, volts):
    def spoil(step):
        for reading in step.readings:
            reading.volts[:, [channel.signal for channel in step.channels].index(signal)] = volts
        return step

    return spoil


def one_bin(step):
    return replace(step, readings=[replace(each, volts=each.volts[:1]) for each in step.readings])


def spoil_the_first(out, kind, spoil):
    path = min(out.glob(f"steps/*-{kind}.h5"))
    path.write_bytes(encode_step(spoil(read_step(path))))
    return path.name


@pytest.mark.parametrize(
    ("kind", "spoil", "words", "estimated"),
    [
        ("calibrate", stuck("quadrant_x", 0.0), "Check the cable on quadrant_x", 0),
        ("calibrate", stuck("HG00", 1e200), "beyond the range", 0),
        ("dark", lambda step: replace(step, readings=[]), "too few samples", 0),
        ("set_p", lambda step: replace(step, parameters={}), "KeyError: 'p'", 2),
        ("anchors", one_bin, "too few samples", 2),
        ("scene", lambda step: replace(step, readings=step.readings[:1]), "cannot be analysed", 1),
        ("scene", lambda step: replace(step, parameters={"index": "x"}), "cannot be analysed", 1),
        ("scene", lambda step: replace(step, finished_s=None), "is damaged", 1),
    ],
)
def test_it_is_named_and_the_rest_is_analysed_and_listed(out, tmp_path, kind, spoil, words, estimated):
    name = spoil_the_first(out, kind, spoil)
    found = json.loads(
        CliRunner().invoke(app, ["analyze", str(out), "--json"], catch_exceptions=False).stdout
    )
    (message,) = found["damaged"]
    assert message.startswith(name)
    assert words in message
    assert sum(scene["d"] is not None for scene in found["scenes"]) == estimated
    assert SummaryCache(tmp_path / "cache").compute(out).damaged == 1


def singular(*_, **__):
    raise np.linalg.LinAlgError("Singular matrix")


def test_if_the_drift_cannot_be_fitted_the_run_opens_with_every_scene_flagged(original, monkeypatch):
    monkeypatch.setattr("spadelab.analysis.model.track.Track.smooth", singular)
    run = open_run(original)
    assert "Singular matrix" in run.damaged[0]
    assert [scene.flags for scene in run.analyse().scenes] == [("step_change",)] * 2


def test_a_scene_that_cannot_be_estimated_says_why(original, monkeypatch):
    monkeypatch.setattr("spadelab.analysis.scene.solve.add_best", singular)
    scene = open_run(original).analyse().scenes[0]
    assert (scene.flags, "Singular matrix" in scene.problem) == (("unusable_samples",), True)
