"""The ways into the console, and a lab's own steps in it."""

import gc
import sys
import threading
import weakref

from PyQt6.QtCore import QObject, QTimer
from PyQt6.QtWidgets import QApplication

import spadelab
from spadelab.gui import application
from spadelab.gui.main_thread_gc import MainThreadCollector
from spadelab.gui.window import Window
from spadelab.records.folder import RunFolder
from spadelab.sequencer.schedule import scene_count

OWN_STEP = """
from pymeasure.experiment import BooleanParameter
import spadelab

class Blink(spadelab.BenchProcedure):
    name = "Blink"
    twice = BooleanParameter("Do it twice", default=False)

    def execute(self):
        self.results["blinks"] = 1 + self.twice
"""


def shown_window():
    return next(
        each for each in QApplication.topLevelWidgets() if isinstance(each, Window) and each.isVisible()
    )


def test_the_command_offers_a_short_tracked_plan(qapp, qtbot, tmp_path, monkeypatch):
    started = []

    class Application:
        def exec(self):
            window = shown_window()
            monkeypatch.setattr(window.controller, "start", started.append)
            qtbot.waitUntil(window.header.start.isEnabled, timeout=60_000)
            window.header.start.click()
            window.close()
            window.deleteLater()

    monkeypatch.setenv("SPADELAB_HOME", str(tmp_path))
    monkeypatch.setattr(Window, "prepared", ())
    monkeypatch.setattr(application, "make_application", Application)
    application.run_console("sim", simulate=False)
    (plan,) = started
    assert scene_count(plan) <= 20
    assert all(step["anchor_every"] for step in plan.steps if step["kind"] == "scan")


def test_a_script_shows_its_bench_and_keeps_it_afterwards(qapp, tmp_path, monkeypatch):
    monkeypatch.setattr(Window, "prepared", ())
    seen, timer, hook = [], QTimer(), sys.excepthook

    def look():
        window = shown_window()
        window.overview.refresh()
        if "Source 1: on" in window.status.lines["Source 1"].text() and window.overview.diagram.outline.lit:
            seen.append(window.controller.bench.seed)
            timer.stop()
            window.close()

    timer.timeout.connect(look)
    with spadelab.Lab("sim", seed=7, yes=True, workspace=tmp_path) as lab:
        lab.sources(True, False)
        timer.start(50)
        lab.show().deleteLater()
        assert seen == [7]
        assert lab.read(bins=10).watts.sum() > 0
    assert sys.excepthook is hook


def test_a_step_of_ones_own_with_a_switch_is_edited_and_run(person, tmp_path):
    (tmp_path / "console_steps.py").write_text(OWN_STEP, encoding="utf-8")
    (tmp_path / "own.toml").write_text('name = "own"\n[[steps]]\nkind = "console_steps:Blink"\n')
    plans = person.go_to(person.window.plans)
    person.click(plans.open_file)
    person.name_file(tmp_path / "own.toml")
    person.wait(lambda: "twice" in plans.editor.form.fields)
    person.click(plans.editor.form.fields["twice"])
    person.controller.set_speed(10)
    person.click(person.window.header.start)
    person.reads("has finished")
    run = RunFolder(person.controller.run_monitor.engine.folder)
    assert [step.results["blinks"] for step in run.steps() if "blinks" in step.results] == [2]


def test_cycles_are_collected_on_the_windows_thread_alone(qtbot):
    class Knot:
        def __init__(self):
            self.itself = self

    threads = set()

    def litter():
        for _ in range(3000):
            weakref.finalize(Knot(), lambda: threads.add(threading.current_thread()))

    owner = QObject()
    try:
        MainThreadCollector(owner)
        (worker := threading.Thread(target=litter)).start()
        worker.join()
        qtbot.waitUntil(lambda: bool(threads), timeout=60_000)
        assert threads == {threading.main_thread()}
    finally:
        del owner
        gc.enable()
