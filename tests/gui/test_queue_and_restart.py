"""The Plans page and the header, and what a restarted console opens and offers."""

from pathlib import Path

from PyQt6.QtWidgets import QPushButton

from spadelab.gui.application import open_window
from spadelab.gui.last_bench import recall_bench
from spadelab.lab.console.controller import Controller
from spadelab.lab.workspace.folders import Workspace
from spadelab.presets import locate
from spadelab.sequencer.plan import make_plan


def restart(person, bench=None):
    person.leave()
    person.controller = Controller(Workspace(person.home), speed=10)
    person.window = open_window(person.controller, bench)
    person.wait_for_idle()


def test_a_restart_opens_the_last_bench_and_offers_its_queue(person, tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text(locate("benches", "sim").read_text("utf-8").replace("simulated = true", ""), "utf-8")
    person.controller.connect(file, simulate=True)
    person.wait(lambda: person.window.session.recall("bench") == str(file))
    person.controller.enqueue(make_plan({"name": "night", "steps": [{"kind": "dark"}]}))
    assert person.window.close()  # Nothing would be lost, so nothing is asked.

    restart(person)
    assert person.controller.bench_file == file
    assert person.controller.bench.simulation.shutters_open() == (False, False)
    person.reads("The queue is on hold before plan 1 of 1, “night”")
    assert not person.controller.workspace.list_runs()
    person.take_remedy("Start the queue")
    person.reads("has finished")

    file.unlink()
    assert recall_bench(person.window.session) is None
    person.reads("The last bench, mine.toml, cannot be opened")
    restart(person, "sim")
    assert person.controller.bench_file == locate("benches", "sim")


def test_the_editor_and_the_buttons_stay_where_they_are(person):
    window, plans = person.window, person.go_to(person.window.plans)
    person.see_frames()
    places = window.header.start.x(), window.header.pause.x()
    plans.choice.offer([("a plan with a long name (edited)", Path("long"))])
    person.controller.set_simulated_operator(False)
    person.controller.start(make_plan({"steps": [{"kind": "dark"}]}))
    person.reads("Your turn")
    person.see_frames()
    assert window.area.page == "plans"
    assert "Show me" in window.banner.remedies.labels
    assert (window.header.start.x(), window.header.pause.x()) == places
    labels = [button.text() for button in window.calibration.findChildren(QPushButton)]
    assert {"Check and reuse a run's calibration…", "From a run…"} <= set(labels)
