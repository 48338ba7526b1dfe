"""What the window says is so, and what it advises can be done."""

import logging
import math
from functools import partial

import pytest
from PyQt6.QtCore import Qt

from spadelab import Remedy, open_run
from spadelab.bench.simulation_config import Fault
from spadelab.gui.pages import PAGE_GROUPS
from spadelab.gui.remedies import remedy_button
from spadelab.lab.console import manual_commands
from spadelab.lab.console.job_queue import Notice
from spadelab.lab.console.workflow import Phase
from spadelab.records.folder import MANIFEST


def tone(message):
    return message.card.property("tone")


def reference_the_stages(person):
    person.controller.set_speed(10)
    for source in (0, 1):
        manual_commands.reference(person.controller, source)
    person.wait_for_idle()


def test_the_first_screen_gives_the_benchs_state_and_the_next_step(person):
    window = person.window
    person.reads("Next: align")
    person.wait(lambda: window.overview.diagram.outline)
    assert window.can_be_seen(window.overview.diagram)
    assert not window.can_be_seen(window.signals), "its plot would show only dark noise"
    assert [len(outputs) for _, outputs in window.overview.diagram.outline.demultiplexers] == [4, 1]
    person.see_frames()
    rows = window.overview.rows
    assert window.can_be_seen(window.overview)
    assert "sim is connected" in rows[Phase.CONNECT].state.text()
    assert [task for task, row in rows.items() if row.next.isVisible()] == [Phase.ALIGN]
    for number, group in enumerate(PAGE_GROUPS[:3]):
        person.press(str(number), Qt.KeyboardModifier.ControlModifier)
        assert window.area.group is group
    person.wait(lambda: window.signals.total.text() == "No light")
    assert window.can_be_seen(window.signals.instead)
    assert all(bar.text.endswith(" V") for bar in window.signals.bars.bars)
    person.take_remedy("Align")
    person.wait(lambda: person.controller.engine)
    assert {step["kind"] for step in person.controller.engine.plan.steps} >= {"mode_match", "shift"}
    assert "calibrate" not in {step["kind"] for step in person.controller.engine.plan.steps}


def test_an_alignment_short_of_its_goal_does_not_end_in_green(person):
    window = person.window
    reference_the_stages(person)
    person.click(person.go_to(window.align).task_buttons["Match the modes"])
    for title in ("Patch", "Match the modes"):
        person.reads(f"Your turn: {title}")
        person.press(Qt.Key.Key_F7)
    person.reads("has finished. But “Match the modes” did not reach its goal")
    person.see_frames()
    assert tone(window.banner) == "attention"
    assert window.phase_bar.buttons["Align"].text().startswith("▲")
    assert window.header.step.text().endswith("short of a goal")

    person.click(window.align.simulated_operator)
    person.take_remedy("Try it again")
    person.reads("has finished. Next: align")
    assert tone(window.banner) == "good"
    person.controller.bench.faults.inject(Fault.STAGE_UNPLUGGED, 0)
    person.reads("Stage 1 does not answer")


def test_a_source_that_cannot_be_closed_is_named_for_as_long_as_the_daq_is_unplugged(person):
    controller = person.controller
    controller.set_speed(10)
    controller.run_step({"kind": "scale"})
    person.wait(lambda: any(controller.bench.simulation.shutters_open()))
    controller.bench.faults.inject(Fault.DAQ_UNPLUGGED, 0)
    person.reads("The run is suspended")
    person.see_frames(8)
    for source in (1, 2):
        assert f"Source {source} could not be made safe" in person.window.banner.text.text()
    person.take_remedy("Clear the simulated fault")
    person.no_longer_reads("suspended")
    assert "could not be made safe" not in person.window.banner.text.text()


def test_the_check_sees_the_connected_benchs_fault_and_its_banner_ends_with_it(person):
    window, faults = person.window, person.controller.bench.faults
    faults.inject(Fault.STAGE_UNPLUGGED, 1)
    person.reads("Stage 2 does not answer")
    person.take_remedy("Check the devices")
    findings = window.bench.findings

    def verdict():
        person.wait_for_idle()
        person.see_frames()
        return next(line for line in findings.toPlainText().splitlines() if "Stage 2" in line).split()[0]

    assert (broken := verdict()).lower().startswith("[fail")
    person.click(window.bench.check)
    assert verdict() == broken
    manual_commands.jog(person.controller, 1, 0.01)
    person.wait_for_idle()
    person.see_frames()
    assert tone(window.banner) == "fault"
    person.take_remedy("Clear the simulated fault")
    person.reads("Next: align")


def test_a_lost_servo_has_its_button(person):
    reference_the_stages(person)
    person.controller.bench.faults.inject(Fault.SERVO_LOST, 0)
    person.reads("switch the servo on")
    person.controller.bench.faults.clear()
    person.take_remedy("Switch the servo on")
    person.reads("Next: align")
    assert person.controller.bench.axes[0].last_state.servo_on


def test_the_pause_that_a_suspended_run_advises_is_there(person):
    reference_the_stages(person)
    person.controller.bench.faults.inject(Fault.SOURCE_LOST, 0)
    person.controller.run_step({"kind": "mode_match"})
    person.reads("pause to keep them closed")
    person.take_remedy("Pause")
    person.reads("The run is paused")
    person.sees_a_safe_bench()
    person.controller.bench.faults.clear()
    person.click(person.window.banner.go_on)
    person.reads("has finished")


def test_a_refusal_and_news_do_not_outlive_their_cause(person, monkeypatch):
    panel = person.go_to(person.window.manual)
    person.type(panel.sources[0].step, "far")
    person.click(panel.sources[0].forward)
    person.reads("is not a number")
    person.click(panel.sources[0].step)
    person.type(panel.sources[0].step, "0.01")
    person.no_longer_reads("is not a number")

    person.click(panel.sources[0].forward)
    person.reads("Stage 1")
    person.take_remedy("Reference the stages")
    person.controller.set_speed(10)
    person.wait_for_idle()
    person.reads("Next: align")

    person.controller.say("An error that the bench does not show.", logging.ERROR)
    person.reads("An error")
    person.controller.command("Over before the next frame", lambda rig: None)
    person.reads("Next: align")

    for notice in (
        Notice(logging.INFO, "Saved something.", True),
        Notice(logging.WARNING, "Compiling.", True, transient=True),
    ):
        monkeypatch.setattr("spadelab.gui.notice_lifetime.READING_TIME_S", math.inf)
        person.controller.notices.append(notice)
        person.reads(notice.text)
        monkeypatch.setattr("spadelab.gui.notice_lifetime.READING_TIME_S", 0)
        person.reads("Next: align")


LABELS = {
    Remedy.ALIGN: "Align",
    Remedy.READ_ANCHORS: "Read the anchors",
    Remedy.CALIBRATE: "Calibrate",
    Remedy.MEASURE: "Measure",
    Remedy.READ_DARK: "Read dark offsets",
    Remedy.PATCH_CABLES: "Patch",
    Remedy.REFERENCE_STAGES: "Reference the stages",
    Remedy.SWITCH_SERVO_ON: "Switch the servo on",
    Remedy.SWITCH_SOURCES_ON: "Switch both on",
    Remedy.PAUSE: "Pause",
    Remedy.CHECK_DEVICES: "Check the devices",
    Remedy.CLEAR_SIMULATED_FAULTS: "Clear the simulated fault",
    Remedy.SET_UP_BENCH: "Bench…",
    Remedy.ADJUST_CHANNELS: "Channels…",
    Remedy.COMMISSION: "Commission…",
    Remedy.USE_SAVED_CALIBRATION: "Saved calibrations…",
    Remedy.SEE_CHECKS: "Checks…",
    Remedy.EDIT_PLAN: "Edit the plan…",
    Remedy.MOVE_SOURCES: "Move by hand…",
    Remedy.SEE_LOG: "Log…",
}


def test_a_banners_buttons_come_from_the_errors_remedy_and_never_from_its_words(person):
    banner, session, controller = person.window.banner, person.window.session, person.controller
    assert {each: remedy_button(session, each).label for each in Remedy} == LABELS

    def buttons_after(action):
        banner.notice = None
        session.attempt(action)
        person.wait_for_idle()
        person.wait(lambda: banner.notice is not None and banner.notice.level >= logging.WARNING)
        banner.refresh()
        return banner.remedies.labels

    for name in ("align again", "reference the stage, both sources on, read the dark, calibrate again"):
        damaged = person.home / name
        damaged.mkdir(parents=True)
        (damaged / MANIFEST).write_text("{")
        assert buttons_after(partial(controller.resume, damaged)) == []
        assert name in banner.text.text()
        assert buttons_after(partial(session.in_background, partial(open_run, damaged))) == []
    assert buttons_after(partial(controller.run_step, {"kind": "scan"})) == [
        "Calibrate",
        "Saved calibrations…",
        "Edit the plan…",
    ]
    assert buttons_after(partial(session.in_background, controller.live.landscape)) == [
        "Calibrate",
        "Switch both on",
    ]
    assert buttons_after(partial(manual_commands.go_to_scene, controller, 0.1, 0)) == [
        "Calibrate",
        "Saved calibrations…",
    ]
    person.take_remedy("Saved calibrations…")
    assert person.window.area.page == "calibration"


def test_a_scenes_number_estimate_and_reference_go_together(person, recorded):
    window, controller = person.window, person.controller
    controller.set_speed(10)
    controller.start_from(recorded.path)
    person.reads("Next: measure")
    scan = {"kind": "scan", "d_from": 0.05, "d_to": 0.2, "d_points": 3, "c_points": 1, "anchor_every": 2}
    controller.set_speed(2)
    controller.run_step(scan)
    person.reads("Recording scan")
    estimates, seen = person.go_to(window.estimates), set()

    def read_the_window():
        if estimates.condition.text().split()[1] == "Scene":
            number = int(estimates.condition.text().split()[2].rstrip(":"))
            assert "Provisional" in estimates.words.text()
            seen.add((number, estimates.values[0].text(), estimates.numbers.references[0].text()))
        return "has finished" in window.banner.text.text()

    person.wait(read_the_window)
    scenes = {scene.data.index: scene for scene in controller.run_monitor.engine.analysis.scenes}
    assert seen
    for number, value, reference in seen:
        assert float(value) == pytest.approx(scenes[number].best[0], abs=0.005)
        assert reference == f"ref. {scenes[number].data.reference[0]:+.4f}"
    assert "moving" in estimates.charts.legend.text()

    # The column keeps the last scene, and every figure becomes that of the stored run.
    person.wait(lambda: controller.run_monitor.results.final)
    person.reads("3 scenes, 0 of them flagged.")
    person.wait(lambda: "Last result" in estimates.condition.text())
    person.wait(lambda: "Provisional" not in estimates.words.text())
    person.wait(lambda: window.scan.tally.text() == "3 scenes, 0 of them flagged")
    last = controller.run_monitor.results.scenes[-1]
    assert estimates.values[0].text() == f"{last.best[0]:+.4f}"
    assert estimates.words.text().startswith("Scene 2, stored at ")
    assert estimates.words.text().endswith("Now: Both sources are off.")
    person.wait(lambda: estimates.recorder.progress.text() == "Both sources are off")
    assert not estimates.recorder.measure.isEnabled()

    manual_commands.go_to_scene(controller, 0.8, 0)
    person.wait(lambda: "Out of range" in estimates.condition.text())
    person.take_remedy("Move by hand…", estimates.verdict)
    assert window.area.page == "manual"
