"""Whole sessions, by clicks and keys."""

import math
import threading

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QMessageBox

from spadelab.bench.simulation_config import Fault
from spadelab.inference.fit import estimator
from spadelab.records import journal, writer
from spadelab.steps.control import State
from spadelab_sim.daq import SimulatedDaq
from spadelab_sim.stage import SimulatedStage

Key = Qt.Key


@pytest.fixture
def threads_used(monkeypatch):
    """For each device call, fit and file write, the threads that it ran on."""
    used = {}

    def watch(owner, name):
        original = getattr(owner, name)

        def watched(*arguments, **options):
            used.setdefault(name, set()).add(threading.current_thread())
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, watched)

    for owner, names in [
        (SimulatedDaq, ["start", "read", "write_line"]),
        (SimulatedStage, ["state", "start_move", "halt"]),
        (estimator, ["_search"]),
        (writer, ["write_durably"]),
        (journal.Journal, ["append"]),
    ]:
        for name in names:
            watch(owner, name)
    return used


def figure_after_a_turn(person):
    bench, align = person.controller.bench, person.window.align
    turned_s = bench.clock.now()
    person.wait(lambda: (levels := person.controller.live.levels) and levels.time_s > turned_s + 0.05)
    frame = person.window.frames
    person.wait(lambda: person.window.frames > frame and not math.isnan(align.guide.figure))
    return align.guide.figure


def turn_until_it_passes(person, knob):
    align, keys = person.window.align, [Key.Key_PageUp, Key.Key_PageDown]
    before = figure_after_a_turn(person)
    assert not align.guide.passes
    for _ in range(40):
        for _ in range(3):
            person.qtbot.keyClick(align.knobs.sliders[knob], keys[0])
        figure = figure_after_a_turn(person)
        if align.guide.passes:
            return
        keys, before = keys if figure < before else keys[::-1], figure
    pytest.fail("The figure never passed.")


def test_a_whole_session(person, threads_used):
    window, controller = person.window, person.controller
    person.press(Key.Key_1, Qt.KeyboardModifier.ControlModifier)
    person.click(window.bench.disconnect_button)
    person.wait(lambda: window.header.badge.text() == "NOT CONNECTED")
    person.type(window.bench.seed, "1")
    person.click(window.bench.connect_button)
    person.wait(lambda: window.header.badge.text() == "SIMULATED" and controller.bench.seed == 1)
    assert window.estimates.values[0].text() == "–"

    person.pick(window.plans.choice, "quick")
    editor = person.go_to(window.plans).editor
    person.wait(lambda: editor.name.text() == "quick")
    person.type(editor.form.fields["d_to"], "0,2")
    person.type(editor.form.fields["d_points"], "6")
    person.wait(lambda: "12 scenes" in window.plans.summary.text())
    person.click(person.go_to(window.align).simulated_operator)
    person.pick(window.header.speed, "Speed 3×")
    person.press(Key.Key_F5)

    for title in ("Reference the stages", "Patch the layout align_first"):
        person.reads(f"Your turn: {title}")
        person.press(Key.Key_F7)
    person.reads("Your turn: Match the modes")
    assert window.can_be_seen(window.align)
    assert window.can_be_seen(window.signals)
    turn_until_it_passes(person, "telescope")
    assert window.align.verdict.text() == "✔ Passes"
    person.click(window.align.done)
    person.reads("Your turn: Align source 1, coarsely")
    person.click(window.align.delegate)
    person.reads("Your turn: Align source 1, finely")
    person.pick(window.header.speed, "Speed 10×")
    person.click(window.align.simulated_operator)

    engine = controller.engine
    engine.listeners.append(lambda _: len(engine.analysis.scenes) == 3 and controller.set_speed(1))
    person.wait(lambda: len(engine.analysis.scenes) >= 3)
    person.press(Key.Key_F6)
    person.reads("The run is paused")
    assert window.can_be_seen(window.scan)
    person.wait(lambda: len(window.scan.plots.scenes) == len(engine.analysis.scenes))
    assert [len(each.x) for each in person.go_to(window.calibration).view.sweep.series] == [31, 31]
    assert not person.go_to(window.manual).controls.isEnabled()
    paused_at = len(engine.analysis.scenes)
    person.click(window.banner.go_on)
    person.wait(lambda: len(engine.analysis.scenes) > paused_at)
    person.click(window.header.abort)
    person.reads("was stopped")
    person.sees_a_safe_bench()
    assert engine.state is State.ABORTED

    person.pick(window.header.speed, "Speed 10×")
    person.click(window.banner.resume)
    person.reads("has finished. 12 scenes")
    runs = person.go_to(window.runs)
    person.wait(lambda: [row[4:6] for row in runs.table.rows()] == [("12 of 12", "finished")])
    person.click(runs.open_button)
    person.wait(lambda: "Over 12 scenes" in runs.run.summary.toPlainText())
    last = runs.run.results.analyses[0].scenes[-1]
    assert last.mean == pytest.approx([0.2, 0.05, 0.3], abs=0.05)
    assert len(threads_used) == 9
    assert [name for name, threads in threads_used.items() if threading.main_thread() in threads] == []


def test_a_saved_calibration_gives_live_estimates_outside_a_plan(person, recorded):
    window, estimates = person.window, person.window.estimates
    person.click(person.go_to(window.calibration).from_run)
    person.name_file(recorded.path)
    person.reads("Estimating with the calibration of old")
    manual = person.go_to(window.manual)
    person.type(manual.d, "0,2")
    person.click(manual.go)

    def shown_d():
        person.wait(lambda: estimates.values[0].text() != "–")
        return float(estimates.values[0].text())

    assert shown_d() == pytest.approx(0.2, abs=0.03)
    person.pick(estimates.lengths, "µm")
    person.wait(lambda: "µm" in estimates.errors[0].text())
    assert shown_d() == pytest.approx(64, abs=10)
    estimates.tabs.setCurrentIndex(1)
    person.wait(lambda: estimates.landscape.shown)

    person.click(manual.sources[1].off)
    person.wait(lambda: "one point source" in estimates.words.text())
    person.click(manual.sources[0].off)
    person.wait(lambda: "Both sources are off" in estimates.words.text())
    assert [each.text() for each in estimates.values] == ["–"] * 3
    assert estimates.drawing.scene is None
    person.press(Key.Key_Escape)
    person.sees_a_safe_bench()


def test_a_rehearsed_fault_suspends_the_run_and_go_on_finishes_it(person):
    window = person.window
    person.pick(window.header.speed, "Speed 5×")
    simulator = person.go_to(window.twin)
    simulator.fault.choose(Fault.STAGE_STUCK)
    person.pick(simulator.source, "Source 1")
    person.click(person.go_to(window.manual).sources[0].reference)
    person.click(window.manual.sources[1].reference)
    person.wait_for_idle()
    person.click(person.go_to(simulator).inject)
    person.wait(lambda: "A stage is blocked (source 1)" in simulator.present.text())
    person.controller.run_step({"kind": "mode_match"})
    person.reads("The run is suspended. Stage 1:")
    assert "Check that nothing blocks the carriage" in window.banner.text.text()
    person.sees_a_safe_bench()
    person.click(simulator.clear_faults)
    person.click(window.banner.go_on)
    person.reads("has finished")


def test_closing_during_a_run_asks_first_and_stop_works_over_the_question(person):
    window, controller = person.window, person.controller
    person.click(person.go_to(window.align).task_buttons["Set p"])
    person.reads("Your turn")
    window.close()
    person.answer("Keep running")
    assert window.isVisible()
    assert controller.engine is not None
    window.close()
    person.qtbot.keyClick(person.dialog(QMessageBox), Key.Key_F12)
    person.reads("was stopped")
    person.answer("Stop and close")
    assert not window.isVisible()
    controller.join()
    assert controller.bench is None
