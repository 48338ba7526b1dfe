"""Traces, the noise budget, the advice and the report of a run on counters."""

from dataclasses import replace

import numpy as np
import pytest

from spadelab import CountingDetector
from spadelab.analysis import noise_survey
from spadelab.analysis.detectors.counters import KnownDetector
from spadelab.analysis.noise.budget import Propagation
from spadelab.analysis.presentation.detector_table import detector_table
from spadelab.analysis.presentation.photon_scaling import BENCH, DIRECT, QUANTUM, PhotonScaling
from spadelab.analysis.presentation.provenance import provenance_tables
from spadelab.analysis.presentation.result_tables import noise_tables
from spadelab.analysis.study import Study
from spadelab.analysis.traces.joining import in_whole_bins
from spadelab.inference.fit.flags import Flag
from spadelab.report.page import render
from spadelab.report.photons import photon_pages
from spadelab.report.style import report_style
from support.counted_runs import counted_run


@pytest.fixture(scope="module")
def run():
    return counted_run()


def test_a_trace_joins_its_bins_and_its_average_covers_the_truth(run):
    (trace,), scene = run.traces, run.analyse().scenes[0]
    assert scene.data.counts / scene.data.seconds / trace.rate_hz == pytest.approx(10_000, rel=0.05)
    assert len(trace.d) == trace.bins == trace.mean.bins == 1600 // trace.joined
    assert np.diff(trace.time_s) == pytest.approx(trace.joined / 200)
    assert f"bins of {trace.joined / 200:.3g} s" in trace.extent
    assert trace.mean.low[0] < scene.true[0] < trace.mean.high[0]
    assert trace.mean.counting
    assert trace.trusted.all()
    assert (trace.d > 0).all()


def test_bins_longer_than_a_piece_lose_no_sample_and_span_no_gap(run):
    pieces = run.traces[0]._samples()
    volts = np.vstack([each.step.readings[0].volts for each in pieces])
    cut = list(in_whole_bins(pieces, 330))
    assert np.array_equal(np.vstack([each.step.readings[0].volts for each in cut]), volts[:1320])
    assert [each.start_s for each in cut] == pytest.approx(1.65 * np.arange(4))
    pieces[2] = replace(pieces[2], after_gap=True)
    starts = [(each.first_bin, each.after_gap) for each in in_whole_bins(pieces, 330)]
    assert starts[1] == (pieces[2].first_bin, True)


def test_a_moving_scene_is_followed_and_is_no_fault(run, monkeypatch):
    (trace,), scene = run.traces_with(None), run.analyse().scenes[0]
    conversion, rng, read = scene.data.calibration.conversion, np.random.default_rng(2), trace._folder.read

    def moving(number):
        piece = read(number)
        (reading,), time_s = piece.step.readings, piece.start_s + np.arange(piece.bins) / 200
        fractions, volts = scene.curves.predict(0.25, 0.1 * np.sin(time_s), 0.3), reading.volts.astype(float)
        for column, known in conversion.counted.items():
            hz = fractions[:, column] * scene.data.watts * conversion.volts_per_watt[column]
            hz, detector = hz + conversion.dark_volts[column], known.detector
            counts = rng.normal(detector.count_rate(hz) / 200, np.sqrt(detector.variance(hz, 1 / 200)))
            volts[:, column] = 200 * counts.round().clip(0)
        return replace(piece, step=replace(piece.step, readings=[replace(reading, volts=volts)]))

    monkeypatch.setattr(trace._folder, "read", moving)
    overview = trace._summarise(list(trace._files), lambda done: None)
    assert not {Flag.OVERDISPERSED, Flag.POOR_FIT} & {*overview.flag_counts, *overview.mean.flags}
    assert np.corrcoef(trace.c, np.sin(trace.time_s + 0.09))[0, 1] > 0.8


def test_the_error_follows_the_bound_and_the_noise_budget_agrees(run):
    scene = run.analyse().scenes[0]
    found = PhotonScaling.of(run, scene)
    ratios = found.error * np.sqrt(found.photons)[:, None] / found.bounds[BENCH]
    assert ratios[3:].mean() == pytest.approx(1, abs=0.2)
    assert (found.bounds[QUANTUM] < np.minimum(found.bounds[BENCH], found.bounds[DIRECT])).all()
    # 300 µW at 1550 nm, less 96 dB.
    per_second = scene.data.counts / found.counted_share / scene.data.seconds
    assert per_second == pytest.approx(5.88e5, rel=0.03)
    budget = Propagation.measured(noise_survey._propagation(run, None).noise, [scene]).budget()
    assert budget.total == pytest.approx(found.bounds[BENCH] / np.sqrt(per_second), rel=0.05)
    total, *parts = budget.columns.values()
    assert np.linalg.norm(parts, axis=0) == pytest.approx(total)
    assert (budget.largest, list(budget.of_counters)) == ("shot", ["dark", "afterpulsing", "dead_time"])


def test_the_advice_keeps_each_counter_within_its_limits(run):
    advice = noise_survey.advise(run)
    filter_, gain = advice.attenuation, advice.budget.total[0] / advice.expected[0]
    assert filter_.change_db < 0
    assert 0.25 < max(each.loss for each in filter_.advised.values()) <= 0.3
    assert gain == pytest.approx(np.sqrt(filter_.light), rel=0.15)
    assert list(advice.values) == [("daq", "oversampling")]


def test_the_pages_and_tables_give_counts_and_no_volts(run, monkeypatch):
    measured = KnownDetector(CountingDetector(4.321e-6, 0.05), 0.12e-6, 0.011)
    monkeypatch.setattr(run.bench_state, "detectors", {"HG10": measured})
    assert detector_table(run).rows[1][1:5] == ("4", "4.32 ± 0.12", "4", "5.0 ± 1.1")
    detectors, inputs = detector_table(run), next(t for t in provenance_tables(run) if t.heading == "Inputs")
    tables = [detectors, inputs, *noise_tables(noise_survey.advise(run))]
    rows = [row for table in tables for row in table.rows if row[0] == "HG00"]
    assert len(rows) == 3
    assert not any("V" in cell or "AI" in cell for row in rows for cell in row)
    scene = run.analyse().rows()[0]
    assert rows[0][-1] == f"{100 * scene['dead_time_loss']:.1f}"
    assert run.table["counts"][0] == scene["counts"] > 1e5
    with report_style():
        page = next(photon_pages(Study(run)))
        assert [axes.get_xlabel() for axes in render(page, run).axes] == ["photons that enter the bench"] * 2
