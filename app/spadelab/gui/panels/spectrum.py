"""The Spectrum page: the spectrum of the detectors' raw signals, and the lines in them."""

import time
from typing import TYPE_CHECKING

from PyQt6.QtWidgets import QHeaderView

from spadelab.analysis.traces.stability_display import line_cells
from spadelab.gui.fields import Choice
from spadelab.gui.message import Message
from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SERIES
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.spectrum import SpectrumCurve
from spadelab.gui.views.tables import TableView
from spadelab.gui.widgets import Panel, Text, row
from spadelab.live.raw_spectrum import ChannelSpectrum, RawSpectra, mains_harmonic
from spadelab.live.signals import Unit

if TYPE_CHECKING:
    from spadelab.live.raw_spectrum import RecentSamples

_MIN_INTERVAL_S, _MAX_INTERVAL_S = 1.0, 5.0
# The spectra may take this fraction of one core, so a slow computer shows them less often.
_MAX_CPU_FRACTION = 0.2
_LINES_LISTED = 12
_SCALES = {Unit.VOLT: (1e6, "µV"), Unit.COUNT_RATE: (1.0, "counts/s")}


class SpectrumPanel(Panel):
    """The spectrum of one channel, and the lines of all, recomputed in the background every few seconds."""

    title = "Spectrum"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.state, self.signal = Message(session), Choice("The signal to plot")
        self.signal.currentIndexChanged.connect(self._redraw)
        self.afresh = self.button("Start afresh", self._start_afresh, "Forget the samples so far")
        self.figure, self.table, self.summary = Figure(session, "spectrum"), TableView(), Text(wrap=True)
        self.table.heads.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.plot = SpectrumCurve(self.figure.add_plot(0))
        self.spectra: RawSpectra | None = None
        self._source: RecentSamples | None = None
        self._due, self._computing = 0.0, False
        top = row(self.signal, self.state, self.afresh, grow=[self.state])
        self.lay_out(top, self.figure, self.summary, self.table, grow=[self.figure] * 2 + [self.table])
        session.restyled.connect(self._redraw)
        self._redraw()

    def refresh(self) -> None:
        live = self.controller.live
        samples = None if live is None else live.recent_samples
        if samples is not self._source:
            self._source, self._due = samples, 0.0
            self._show(None)
        self.afresh.setEnabled(samples is not None)
        if live is None or samples is None or live.levels is None:
            self.state.say(
                "Connect a bench to see its signals." if live is None else "No samples arrive.", "idle", ()
            )
            return
        if (shown := self.spectra) is None:
            self.state.say("Collecting samples…", "idle", ())
        else:
            folded = f"Anything above {shown.rate_hz / 2:,.0f} Hz shows at a lower frequency."
            self.state.say(f"The raw signal of the last {shown.seconds:.2g} s. {folded}", "good", ())
        if not self._computing and time.monotonic() >= self._due:
            self._compute(samples)

    def _compute(self, samples: "RecentSamples") -> None:
        started, self._computing = time.monotonic(), True

        def show(spectra: RawSpectra | None) -> None:
            now, self._computing = time.monotonic(), False
            if samples is self._source:
                self._due = now + max(
                    _MIN_INTERVAL_S, min((now - started) / _MAX_CPU_FRACTION, _MAX_INTERVAL_S)
                )
                self._show(spectra)

        def fail(problem: str) -> None:
            show(None)
            self.session.complain(problem)

        self.session.in_background(samples.spectra, show, fail)

    def _show(self, spectra: RawSpectra | None) -> None:
        self.spectra = spectra
        if (
            spectra is not None
            and (names := [each.signal for each in spectra.channels]) != self.signal.values
        ):
            self.signal.offer([(name, name) for name in names], self.signal.value)
        self._redraw()

    def _redraw(self) -> None:
        channels = () if self.spectra is None else self.spectra.channels
        chosen = next((each for each in channels if each.signal == self.signal.value), None)
        factor, unit = _SCALES[Unit.VOLT if chosen is None else chosen.unit]
        found = None if chosen is None else chosen.found
        self.plot.show(found, factor, unit, SERIES[0], self.session.theme.text)
        self.summary.say("" if chosen is None else _summary(chosen, channels))
        lines = () if found is None else found.lines[:_LINES_LISTED]
        self.table.fill(
            ["Line (Hz)", f"Peak amplitude ({unit})", "Fits the mains"],
            [[*line_cells(line, factor)[:2], mains_harmonic(line)] for line in lines],
        )

    def _start_afresh(self) -> None:
        self.controller.connected().recent_samples.clear()
        self._source = None


def _summary(chosen: ChannelSpectrum, channels: tuple[ChannelSpectrum, ...]) -> str:
    """Return sentences on the chosen channel's noise floor, and on each channel's strongest line."""
    factor, unit = _SCALES[chosen.unit]
    floor = f"Noise floor of {chosen.signal}: {factor * chosen.found.white_density:.3g} {unit}/√Hz."
    strongest = [
        f"{each.signal} {line.name} ({_SCALES[each.unit][0] * line.amplitude:,.0f} {_SCALES[each.unit][1]})"
        for each in channels
        for line in each.found.lines[:1]
    ]
    if not strongest:
        return f"{floor} No signal has a line."
    none = f" {chosen.signal} has no line." * (not chosen.found.lines)
    return f"{floor}{none} Each signal's strongest line: {', '.join(strongest)}."
