"""The Spectrum page, in the real window."""

import threading

from spadelab.live.raw_spectrum import RecentSamples


def test_the_dark_signals_are_analysed_off_the_windows_thread(person, monkeypatch):
    spectra, threads = RecentSamples.spectra, set()
    monkeypatch.setattr(
        RecentSamples, "spectra", lambda self: threads.add(threading.current_thread()) or spectra(self)
    )
    person.controller.connect("rough", seed=1)
    person.wait_for_idle()
    panel = person.go_to(person.window.panel("spectrum"))
    person.wait(lambda: any(row[2] == "1 × 50 Hz" for row in panel.table.rows()))
    assert "Noise floor of HG00" in panel.summary.text()
    assert threading.main_thread() not in threads
