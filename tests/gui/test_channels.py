from spadelab.bench.config import load_bench


def test_channels_are_read_advised_on_and_changed(person, recorded):
    controller = person.controller
    controller.connect("sim", seed=1)
    person.wait_for_idle()
    person.window.bring_up("channels")
    panel = person.window.session.panel("channels")
    person.wait(lambda: panel.channels and panel.channels["HG20"].volts.text().endswith(" V"))
    assert not panel.take_advice.isEnabled()

    controller.start_from(recorded.path)
    person.wait(lambda: panel.channels and "±5 V" in panel.channels["HG20"].advice.text())
    assert "times lower" in panel.outlook.text()
    person.click(panel.take_advice)
    assert panel.channels["HG20"].range.value == 5
    person.click(panel.undo)
    assert panel.channels["HG20"].range.value == 10

    person.pick(panel.channels["HG30"].gain, "30 dB")
    person.click(panel.apply)
    person.answer("Apply")
    person.wait(lambda: "no dark reading" in panel.state.text() and controller.job is None)
    saved = person.home / "benches" / "my-sim.toml"
    assert load_bench(saved).layouts["measurement"]["HG30"].gain_db == 30
    assert "# Noise and drift" in saved.read_text(encoding="utf-8")
    assert controller.bench.config == load_bench(saved)
    assert controller.live.bench_state.geometry is not None
    assert controller.live.bench_state.calibration is None

    person.click(panel.read_dark)
    person.wait(lambda: controller.job is None and not panel.state.text())
    assert controller.live.bench_state.has_dark("measurement")
