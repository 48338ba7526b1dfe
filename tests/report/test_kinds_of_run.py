"""Whole reports of runs that are not the paper's."""

import json
import re
import shutil
import sys

import pytest

from spadelab.analysis.presentation.verdict import judge
from spadelab.analysis.run import open_run
from spadelab.analysis.study import Study
from spadelab.formatting import fixed, scientific
from spadelab.report import write_report
from support.prepared_bench import FORMAT_1
from support.report_runs import ODD_TEXT, copy_of, pages_of, scanned_today, watched_today

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def without_the_supplement(monkeypatch):
    monkeypatch.setattr(Study, "identical", [])  # for speed


def assert_sensible(pages):
    text = " ".join(pages)
    assert not re.search(r"\bnan\b|\bNone\b|– w₀", text)
    text = re.sub(r"[0-9a-f]{40}", "", text)  # The commit may hold any digits.
    assert not re.search(r"(?<![\d.])\d{7,}|\d{4,} h|\d{4,}\.\d min", text), "a Unix time"


def test_a_hardware_run_with_troubles_and_a_labs_own_step(tmp_path, monkeypatch):
    created = "2031-03-01T09:00:00+09:00"
    run = copy_of(scanned_today(), tmp_path / "run", simulated=False, created=created)
    note = {"at": "2031-03-01T00:30:00.000+00:00", "event": "note", "text": "Door open"}
    (run.path / "notes.jsonl").write_text(json.dumps(note) + "\n")
    monkeypatch.syspath_prepend(run.manifest.plan_folder)
    pages = pages_of(*write_report(run.path, tmp_path / "report.pdf"))
    assert "peeking" not in sys.modules
    assert_sensible(pages)
    text, hum = " ".join(pages), run.checks[0]
    assert hum.passed is False
    assert all(check.title in pages[0] for check in run.checks)
    warning = judge(Study(run)).warning
    assert hum.title.lower() in warning
    assert warning in pages[0]
    assert " ".join(hum.message.split()) in pages[0]
    assert scientific(run.analyse().overall.best_bias[0]) in pages[0]
    assert scientific(Study(run).advice.budget.converter[0]) in text
    assert re.search(r"finished 0\.\d min into the run", text)
    assert "2031-03-01 09:30:00 Door open" in text
    assert re.search(r"peeking:Peek \d+ s twice = true 2 readings: peek", text)


def test_measured_scenes_and_a_trace_after_a_take_over(tmp_path):
    run = watched_today()
    pages = pages_of(*write_report(run, tmp_path / "report.pdf"))
    assert_sensible(pages)
    text, last = " ".join(pages), run.analyse().scenes[-1]
    assert f"The last of 3 measured scenes has d = {fixed(last.best[0])} w₀" in pages[0]
    assert f"{fixed(last.low[0], 5)} to {fixed(last.high[0], 5)}" in pages[0]
    assert "Two sources" in pages[0]
    assert "One source" in " ".join(pages[:2]).partition("alone")[2]
    assert "No scene is flagged" in pages[0], "a lone source is no fault"
    assert "far from their bound" in pages[0], "the beams vibrate, which no dark reading shows"
    assert set(ODD_TEXT.split()) < set(pages[0].split())
    assert "bias" not in pages[0].lower()
    (stability,) = (page for page in pages if "Trace 0 ($still$): stability" in page)
    assert re.search(r"\b3[67](\.\d)? Hz", stability)
    budgets = " ".join(page for page in pages if "Uncertainty budgets" in page)
    assert scientific(last.budget["scale"][0]) in budgets
    assert fixed(run.traces[0].mean.best[0], 5) in budgets.partition("time average of trace 0")[2]
    assert "taken over from an earlier run" in text
    assert "vibration = [{hz = 37, amplitude = 0.002}]" in text


def test_a_lone_trace(tmp_path):
    run = copy_of(watched_today(), tmp_path / "run", "measure", scene_count=0)
    pages = pages_of(*write_report(run, tmp_path / "report.pdf"))
    assert_sensible(pages)
    assert "1 trace, of 3 s." in pages[0]
    assert "No result" not in pages[0]


def test_a_run_of_the_first_release(tmp_path):
    run = open_run(shutil.copytree(FORMAT_1, tmp_path / "run"))
    pages = pages_of(*write_report(run, tmp_path / "report.pdf"))
    assert_sensible(pages)
    assert (
        f"Over 3 scenes, the separation has a bias of {scientific(run.analyse().overall.bias[0])}" in pages[0]
    )
