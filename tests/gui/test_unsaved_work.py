"""No work is thrown away unasked."""

import json
import shutil

from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtWidgets import QMessageBox

from spadelab.lab.console.workflow import Phase
from spadelab.sequencer.plan import Acquisition, load_plan
from support.twin_runs import plan_with

Key = Qt.Key


def test_connecting_asks_before_it_forgets_a_calibration(person, recorded):
    controller = person.controller
    controller.set_speed(10)
    controller.start_from(recorded.path)
    person.reads("Next: measure")
    panel, live = person.go_to(person.window.bench), controller.live
    for button in (panel.connect_button, panel.disconnect_button):
        person.click(button)
        person.answer("Keep this bench")
    assert controller.live is live
    assert live.bench_state.calibration is not None
    person.click(panel.connect_button)
    person.answer("Connect")
    person.wait(lambda: controller.live not in (None, live))
    live = controller.live
    person.click(panel.connect_button)  # With nothing to lose, nothing is asked.
    person.wait(lambda: controller.live not in (None, live))


def test_esc_in_a_field_takes_the_typing_back_and_elsewhere_stops(person):
    window, controller = person.window, person.controller
    person.click(person.go_to(window.align).task_buttons["Set p"])
    person.reads("Your turn")
    field = person.go_to(window.plans).editor.name
    before = field.text()

    def begin_typing():
        person.reads("Your turn")
        person.see_frames()
        person.go_to(window.plans)
        person.click(field)
        person.type(field, "oops")
        person.wait(lambda: "F12" in window.header.stop.text())

    def stop_and_resume(key):
        assert not controller.job.control.aborted
        person.press(key)
        person.reads("was stopped")
        person.click(window.banner.resume)

    begin_typing()
    person.press(Key.Key_Escape)
    assert field.text() == before
    stop_and_resume(Key.Key_Escape)
    begin_typing()
    stop_and_resume(Key.Key_F12)
    begin_typing()
    person.click(window.phase_bar.buttons["Measure"])
    assert field.isVisible()
    stop_and_resume(Key.Key_Escape)


def test_an_unsaved_plan_can_be_saved_from_the_question(person):
    window = person.window
    plans = person.go_to(window.plans)
    person.type(plans.editor.name, "first")
    person.pick(plans.choice, "quick")
    person.answer("Save…")
    person.name_file("first")
    person.wait(lambda: plans.editor.name.text() == "quick")
    person.type(plans.editor.name, "second")
    person.pick(person.go_to(window.channels).samples, window.channels.samples.itemText(1))
    window.close()
    person.answer("Save…")
    person.name_file("second")
    assert "not applied" in person.dialog(QMessageBox).text()
    person.answer("Discard them")
    person.wait(lambda: not window.isVisible())
    for name in ("first", "second"):
        assert load_plan(person.home / "plans" / f"{name}.toml").name == name


def test_the_editor_keeps_every_setting_of_the_acquisition(person, tmp_path):
    unusual = {"rate_hz": 5000, "oversampling": 2, "whole_mains_periods": True}
    assert unusual.keys() == Acquisition.model_fields.keys()
    (plan := plan_with("quick", unusual)).save(tmp_path / "hum.toml")
    plans = person.go_to(person.window.plans)
    plans.open(tmp_path / "hum.toml")
    person.wait(plans.editor.whole_periods.isChecked)
    assert plans.plan().model_dump() == plan.model_dump()
    person.click(plans.editor.whole_periods)
    assert not plans.plan().acquisition.whole_mains_periods


def crash_before_the_last_scenes(run, folder):
    """A copy of the run, as a killed program leaves it."""
    shutil.copytree(run.path, folder)
    files = sorted(folder.rglob("*.h5"))
    cut = [file for file in files if file.stem.endswith("-scene")][-2]
    for file in files[files.index(cut) :]:
        file.unlink()
    journal = folder / "journal.jsonl"
    lines = journal.read_text(encoding="utf-8").splitlines(keepends=True)
    starts = [
        n
        for n, entry in enumerate(map(json.loads, lines))
        if entry["event"] == "step" and entry["kind"] == "scene"
    ]
    journal.write_text("".join(lines[: starts[-2] + 1]), encoding="utf-8")


def test_after_a_crash_the_unfinished_run_is_offered_and_resumed(person, recorded):
    person.leave()
    crash_before_the_last_scenes(recorded, person.home / "runs" / "night")
    person.sit_down()
    window = person.window
    person.reads("night was left unfinished, with 6 of 8 scenes")
    person.controller.say("Other news.", headline=True)
    person.reads("Other news")
    person.click(window.banner.dismiss)
    person.reads("night was left unfinished")
    person.controller.set_speed(10)
    person.take_remedy("Resume it", window.overview.rows[Phase.MEASURE])
    person.reads("night has finished. 8 scenes")
    person.click(window.banner.dismiss)
    person.reads("Next: review")


def test_a_dragged_width_is_kept_from_page_to_page(person):
    window, left = person.window, Qt.MouseButton.LeftButton
    desk, dock = window.area, window.area.docks["signals"]
    person.go_to("align")
    person.see_frames(1)
    before, grip = dock.width(), dock.geometry().topRight() + QPoint(3, 100)
    person.qtbot.mousePress(desk, left, pos=grip)
    person.qtbot.mouseMove(desk, grip + QPoint(80, 0))
    person.wait(lambda: dock.width() > before + 70)
    person.qtbot.mouseRelease(desk, left, pos=grip + QPoint(80, 0))
    for page in ("log", "align"):
        person.go_to(page)
    person.see_frames(1)
    assert abs(dock.width() - before - 80) < 4
