import zipfile

from spadelab.bench.config import load_bench
from spadelab.lab.commission import sequence


def test_it_asks_first_and_stop_closes_the_sources(person):
    controller, page = person.controller, person.go_to(person.window.commission)
    controller.set_speed(10)
    controller.set_simulated_operator(False)
    person.click(page.start)
    person.wait(lambda: "sweeps from -2.4 to 2.4 mm" in page.instruction.text())
    assert page.outcome.phase == ""
    person.click(page.done)
    person.wait(lambda: any(controller.bench.simulation.shutters_open()))
    controller.stop()
    person.wait(lambda: "ended early" in page.state.text())
    person.sees_a_safe_bench()
    assert not page.save.isVisible()


def test_what_it_found_is_saved_with_consent_and_connected(person, monkeypatch):
    def measure(rig, outcome, metered_uw):
        outcome.report("Shutter 1", "It is <b>slow</b>.")
        outcome.raise_to(("sources", "first", "switch_s"), metered_uw / 1000)

    monkeypatch.setattr(sequence, "_measure", measure)
    page, seed = person.go_to(person.window.commission), person.controller.bench.seed
    person.home.mkdir(exist_ok=True)
    (out := person.home / "mine.toml").write_text("mine")
    person.type(page.power, "120")
    person.click(page.start)
    person.wait(lambda: page.changes.toPlainText() == "sources.first.switch_s: 0.03 -> 0.12")
    person.click(page.again)
    person.answer("Save…")
    person.name_file(out)
    assert out.read_text() == "mine"
    person.answer("Replace")
    person.wait(lambda: out.read_text() != "mine")
    person.wait_for_idle()
    assert load_bench(out).sources.first.switch_s == 0.12
    person.click(page.save)
    person.name_file(other := person.home / "other.toml")
    person.click(page.use)
    person.wait(lambda: person.controller.bench_file == other)
    assert person.controller.bench.seed == seed


def test_help_saves_a_support_bundle(person):
    next(each for each in person.window.actions() if "support" in each.text()).trigger()
    person.name_file(out := person.home / "help.zip")
    person.reads("Saved help.zip")
    with zipfile.ZipFile(out) as bundle:
        assert b"ai0 HG00" in bundle.read("doctor.txt")
        assert b'name = "sim"' in bundle.read("bench.toml")
