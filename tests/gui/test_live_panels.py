"""The live estimate, its stability, its checks and its calibration, in the real window."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from spadelab import Calibration, Remedy, open_run
from spadelab.analysis.checks.check import Check
from spadelab.analysis.presentation.uncertainty_tables import value_and_interval
from spadelab.analysis.saved.calibration import SavedCalibration
from spadelab.analysis.traces.overview import Summariser
from spadelab.analysis.traces.pieces import Bins
from spadelab.gui.session import Lengths
from spadelab.gui.views.averaging import AveragingChoice
from spadelab.inference.fit.flags import Flag
from spadelab.lab.console import manual_commands
from spadelab.live.readout import Readout


def go_to_scene(person, d):
    person.wait_for_idle()
    manual = person.go_to(person.window.manual)
    person.type(manual.d, d)
    person.click(manual.go)


def says(person, condition):
    person.wait(lambda: condition in person.window.estimates.condition.text())


def offered(person, buttons, label):
    person.wait(lambda: label in buttons.labels)
    return buttons.buttons[label]


@pytest.fixture
def watching(person, recorded):
    """The scene d = 0.2, with a calibration taken over from an earlier run."""
    shutil.copytree(recorded.path, person.controller.workspace.runs / "yesterday")
    remedies = person.go_to(person.window.calibration).message.remedies
    made = recorded.manifest.created[:16].replace("T", " ")
    person.click(offered(person, remedies, f"Check and reuse the calibration of {made}"))
    person.wait(lambda: (live := person.controller.live) and live.can_record)
    go_to_scene(person, "0.2")
    says(person, "Fit accepted")
    return person


def test_an_ageing_estimate_stays_up_and_one_click_narrows_it(watching):
    estimates, live = watching.window.estimates, watching.controller.live
    fresh = live.readout().half_width
    live.bench.clock.set_time(live.bench.clock.now() + 300)
    says(watching, "Widened by drift")
    assert float(estimates.values[0].text()) == pytest.approx(0.2, abs=0.02)
    assert "5 min" in estimates.words.text()
    watching.wait(lambda: (aged := live.readout().half_width) is not None and aged[1] > 3 * fresh[1])
    estimates.tabs.setCurrentWidget(estimates.budget)
    watching.pick(estimates.budget.parameter, "Centroid c")
    watching.wait(lambda: "The drift line dominates c" in estimates.budget.page.toPlainText())
    assert offered(watching, estimates.verdict.remedies, "Calibrate again")
    watching.click(offered(watching, estimates.verdict.remedies, "Read the anchors"))
    says(watching, "Fit accepted")
    assert "since the anchors were read" in estimates.words.text()
    assert float(estimates.values[0].text()) == pytest.approx(0.2, abs=0.01)

    assert estimates.numbers.sources.text() == "Two sources (p-value < 0.001)"

    # With a timer that has all but stopped, each single frame is still consistent.
    window = watching.window
    window._frame_timer.stop()
    for on in (False, True):
        manual_commands.switch(watching.controller, 1, on)
        watching.wait_for_idle()
        window._frame()
        assert estimates.numbers.sources.text().startswith("Source 2 is off") is not on
        assert window.status.lines["Source 2"].text().endswith("on" if on else "off")
    window._frame_timer.start()

    go_to_scene(watching, "0.8")
    says(watching, "Out of range")
    watching.wait(lambda: "Source 1 is at −0.40 w0" in estimates.words.text())
    assert offered(watching, estimates.verdict.remedies, "Move by hand…")


def test_the_assumptions_typed_beside_the_estimate_are_used_and_recorded(watching):
    estimates = watching.window.estimates
    bar, recorder = estimates.assumptions, estimates.recorder
    watching.type(bar.known, "q = 1\r")
    assert "no parameter 'q'" in bar.problem.text()
    watching.type(bar.known, "c = 0\r")
    watching.type(bar.height_w0, "0,02")
    watching.wait(lambda: estimates.errors[1].text() == "known")

    watching.pick(estimates.averaging.time, "0.5 s")
    watching.type(recorder.label, "<b>sample A")
    bench = watching.controller.bench
    moves = [axis.changes for axis in bench.axes]
    watching.click(recorder.measure)
    watching.wait(lambda: "Uncertainty budget of d" in estimates.result.page.toPlainText())
    run = open_run(watching.controller.last_result.folder)
    (scene,), page = run.analyse().scenes, estimates.result.page.toPlainText()
    assert (scene.data.label, scene.data.seconds) == ("<b>sample A", 0.5)
    assert (scene.model.known.fixed, scene.data.assumed.height) == ({"c": 0.0}, 0.02)
    assert all(each in page for each in (*value_and_interval(scene, "d"), "“<b>sample A”", run.path.name))
    assert ([axis.changes for axis in bench.axes], bench.sources_on) == (moves, [True, True])
    assert watching.controller.run_monitor.results.checks == run.checks
    assert AveragingChoice(watching.window.session).time.value == "0.5"

    watching.click(recorder.record)
    watching.wait(lambda: "MB" in recorder.progress.text() and not recorder.progress.text().startswith("0 s"))
    watching.click(recorder.record)
    watching.wait_for_idle()
    (trace,) = open_run(watching.controller.run_monitor.engine.folder).traces
    assert (trace.assumed.model.known.fixed, trace.assumed.height) == ({"c": 0.0}, 0.02)
    watching.pick(bar.model, "One source")
    says(watching, "Assumption contradicted")
    assert estimates.numbers.names[0].text() == "Position x (w0)"


def test_record_stores_a_labelled_trace_while_its_stability_is_shown(watching):
    estimates = watching.window.estimates
    recorder, stability = estimates.recorder, watching.go_to(watching.window.panel("stability"))
    watching.type(recorder.label, "<b>sample A")
    watching.click(recorder.record)
    watching.wait(lambda: recorder.progress.text().startswith("1 s, 0."))
    watching.wait(lambda: "Lines of d" in stability.view.summary.text())
    assert stability.view.overview.series["d"].mean == pytest.approx(0.2, abs=0.02)
    assert recorder.record.text() == "■ End"
    watching.click(recorder.record)
    watching.wait_for_idle()
    says(watching, "Fit accepted")
    watching.wait(lambda: recorder.progress.text().startswith("Kept "))
    (trace,) = open_run(watching.controller.run_monitor.engine.folder).traces
    assert (trace.label, trace.seconds >= 1) == ("<b>sample A", True)


def test_a_table_is_read_as_on_the_command_line_and_only_a_dated_one_gives_an_error_bar(watching, tmp_path):
    estimates, panel = watching.window.estimates, watching.go_to(watching.window.calibration)
    watching.click(panel.save)
    watching.name_file(dated := tmp_path / "dated.csv")
    watching.reads("Saved dated.csv")
    rows = [line for line in dated.read_text().splitlines() if not line.startswith("#")]
    (undated := tmp_path / "bare.csv").write_text("\n".join(f"{row},note" for row in rows))

    def use(path):
        watching.click(watching.go_to(panel).from_table)
        watching.name_file(path)
        watching.wait(lambda: path.name in panel.state.text())
        saved = SavedCalibration.from_table(path)
        assert saved.summary in panel.read.text()
        assert all(line in panel.warnings.text() for line in saved.problems)
        watching.go_to(watching.window.manual)

    use(undated)
    assert "columns not used: note" in panel.read.text()
    says(watching, "Drift unknown")
    assert "age is unknown" in estimates.words.text()
    assert [each.text() for each in estimates.errors] == ["± unknown"] * 3
    use(dated)
    assert "on the bench sim" in panel.read.text()
    watching.wait(lambda: "± 0.0" in estimates.errors[1].text())


def test_a_table_in_millimetres_asks_for_the_waist(person, tmp_path):
    source = Calibration.ideal().sources[0]
    header = ",".join(["x (mm)", *Calibration.ideal().modes])
    table = np.column_stack([0.8 * source.x, source.fractions])
    np.savetxt(tmp_path / "mm.csv", table, delimiter=",", header=header, comments="")
    person.controller.connect("sim", seed=1)
    panel = person.go_to(person.window.calibration)
    person.click(panel.from_table)
    person.name_file(tmp_path / "mm.csv")
    person.wait(panel.waist.isVisible)
    person.type(panel.waist, "800")
    person.click(panel.read_again)
    person.wait(lambda: "mm.csv" in panel.state.text())
    assert panel.view.sweep.series[0].x.max() == pytest.approx(0.3)


def test_a_failed_check_is_seen_beside_the_estimate_and_gives_its_size_and_remedy(person, monkeypatch):
    person.controller.connect("sim", seed=1)
    person.wait_for_idle()
    light = Check(
        "stray_light",
        False,
        "0.5 µW on HG20.",
        "Shield it, and read the dark offsets.",
        0.5,
        "µW",
        Remedy.READ_DARK,
    )
    monkeypatch.setattr(type(person.controller.live), "checks", (light, Check("hum", True, "No hum.")))
    person.go_to(person.window.manual)
    person.click(offered(person, person.window.estimates.verdict.remedies, "▲ Stray light check…"))
    rows = person.window.panel("checks").rows
    person.wait(lambda: rows["stray_light"].verdict.text() == "▲ Stray light: FAILED")
    assert (rows["stray_light"].words.text(), rows["hum"].verdict.text()) == (light.message, "● Hum: passed")
    assert offered(person, rows["stray_light"].remedies, "Read dark offsets")


def test_a_scene_of_a_scan_has_its_reference_a_legend_and_a_word_on_what_looks_odd(person, recorded):
    person.controller.connect("sim", seed=1)
    person.wait_for_idle()
    person.go_to(person.window.scan)
    estimates, live, scene = person.window.estimates, person.controller.live, recorded.analyse().scenes[-1]
    step = [each for each in recorded.folder.steps() if each.kind == "scene"][-1]
    data = replace(scene.data, time_s=live.bench.clock.now())
    odd = replace(scene, data=data, low=scene.best - 1e-4, high=scene.best + 5e-3, sigma=scene.crb / 2)
    live.hold_scene(odd, step.labelled("both")[0].volts, recorded.drifts[-1])
    says(person, f"Scene {data.index}")
    assert estimates.errors[0].text() == "+0.0050 −0.0001 w0"
    assert estimates.numbers.references[2].text() == f"ref. {data.reference[2]:.4f}"
    assert all(words in estimates.words.text() for words in ("lopsided", "below its bound"))
    person.wait(lambda: "not&nbsp;used" in estimates.charts.legend.text())
    estimates.numbers.show_readout(Readout.from_best(scene, ""), Lengths())
    assert estimates.errors[0].text().startswith("± ")


def test_the_view_of_a_trace_names_its_line_and_marks_the_best_time(person):
    time_s, noise = np.arange(40_000) / 1e4, np.random.default_rng(1).normal(0, 5e-4, (3, 40_000))
    values = noise + np.array([0.1 + 3e-4 * time_s, 3e-4 * np.sin(2 * np.pi * 37 * time_s), 0.3 + 0 * time_s])
    summary = Summariser(1e4, 40_000, 4.0)
    summary.add(Bins(time_s, values, {Flag.POOR_FIT: time_s > 3.9}, False))
    view = person.go_to(person.window.panel("stability")).view
    view.show_overview(summary.overview(), waist_um=320)
    d, _, p, lines = view.summary.text().splitlines()
    assert (d.startswith("d: average"), p.startswith("p: still gaining"), lines) == (
        True,
        True,
        "Lines of d: none.",
    )
    person.pick(view.parameter, "Centroid c")
    assert [name.toPlainText() for name in view.line_names] == ["37 Hz"]
    assert "37 Hz (3.0×10⁻⁴ w0 peak)" in view.summary.text()
    assert "flagged" in view.figure.legend()
