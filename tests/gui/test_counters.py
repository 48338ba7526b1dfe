"""The console on a bench with photon counters."""

import re


def test_counters_show_rates_and_dead_time_and_never_volts(person):
    person.controller.connect("faint")
    person.wait_for_idle()
    signals, channels = person.window.signals, person.go_to(person.window.channels)
    person.wait(lambda: "HG00" in channels.rows and channels.rows["HG00"].volts.text() != "–")
    assert re.fullmatch(r"[\d,]+/s, 0\.\d% dead", channels.rows["HG00"].volts.text())
    assert list(channels.channels) == ["total", "quadrant_x", "quadrant_sum"]
    person.wait(lambda: person.window.plans.choice.currentText() == "counting")
    person.go_to(signals)
    person.wait(lambda: signals.bars.bars and signals.bars.bars[0].note)
    assert signals.unit.currentText() == "Counts/s"
    assert [bar.text.split()[-1] for bar in signals.bars.bars] == ["/s"] * 4 + ["V"]
