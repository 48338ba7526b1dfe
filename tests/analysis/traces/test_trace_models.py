"""Traces of one source and of three, and with known parameters."""

import numpy as np
import pytest

from spadelab.analysis.presentation.result_tables import trace_table
from spadelab.analysis.run import open_run
from spadelab.analysis.traces.export import json_row, write_bins
from spadelab.errors import InputError
from spadelab.inference.fit.flags import Flag
from support.prepared_bench import begin, finish, prepared_bench

TRACE = {"kind": "trace", "seconds": 0.1}
KNOWN = {"c": 0.0, "p": 0.3}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Traces of a pair with d = 0.2, and of one source at x = 0.1."""
    out, place = tmp_path_factory.mktemp("models"), {"kind": "place", "d": 0.2, "c": 0.0}
    with prepared_bench() as bench:
        sample = {"kind": "sample", "points": [{"x": 0.1, "share": 1}]}
        finish(begin(bench, out, place, TRACE, sample, TRACE | {"model": "single"}))
    return open_run(out)


def test_a_single_source_has_a_position_in_every_form(run, tmp_path):
    trace = run.traces[1]
    assert (trace.x.mean(), trace.flags) == (pytest.approx(0.1, abs=0.003), ())
    row = json_row(trace)
    assert row["x_low"] < row["x_best"] == pytest.approx(0.1, abs=0.003)
    assert (row["model"], row["height"], row["best_flags"], "d" in row) == ("single", 0.03, [], False)
    assert "one point source within 0.03 w0" in str(trace)
    assert "would move x by" in row["assumptions"]
    write_bins(trace, tmp_path / "bins.csv", True)
    header, first, *_ = (tmp_path / "bins.csv").read_text().splitlines()
    assert (header, first) == ("time_s,x,flags,simulated", f"0.0000000,{trace.x[0]:.8f},,True")
    with pytest.raises(AttributeError, match="so it has x, and no 'd'"):
        _ = trace.d


def test_two_modes_suffice_with_c_and_p_known_which_then_have_no_spectrum(run):
    (trace, _) = run.assuming(model="pair", known=KNOWN).traces_with(["HG00", "HG10"])
    assert trace.mean.best == pytest.approx([0.2, 0.0, 0.3], abs=0.006)
    assert (list(trace.overview().series), set(trace.p)) == (["d"], {0.3})
    row = json_row(trace)
    assert (row["p"], row["p_sigma"], row["p_stability"], row["known"]) == (0.3, None, None, KNOWN)
    assert "known" in trace_table(trace, trace.overview()).rows[2]
    with pytest.raises(InputError, match="p is known"):
        trace.stability("p")


def test_noise_sends_no_bin_to_the_mirror_image_and_an_uncertain_value_has_no_spectrum(run):
    trace = run.assuming(model="pair", known={"c": 0.0, "p": (0.3, 0.003)}).traces_with(["HG00", "HG10"])[0]
    assert (np.ptp(trace.d) < 0.02, list(trace.overview().series)) == (True, ["d"])


def test_a_trace_that_needs_more_modes_than_another_says_so(run):
    trace = run.traces_with(["HG00", "HG10"])[0]
    assert np.isnan(trace.d).all()
    assert "1 more known parameter" in str(trace)


@pytest.mark.parametrize("keys", [{"model": "single"}, {"model": "pair", "known": {"c": 0.1, "p": 0.5}}])
def test_a_wrong_assumption_flags_the_average(run, keys):
    assert Flag.CONTRADICTED in run.assuming(**keys).traces[0].mean.flags


def test_the_cache_is_of_one_set_of_assumptions(run):
    level, raised = run.traces[0].mean, run.assuming(height=0.05).traces[0].mean
    assert level.lines["sample"][0] == 0 < raised.lines["sample"][0]
    assert open_run(run.path).traces[0]._kept() is None
    kept = open_run(run.path, height=0.05).traces[0]._kept().mean
    assert (kept.assumed.height, kept.statement) == (0.05, raised.statement)
