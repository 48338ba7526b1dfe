"""The Channels page: each input's detector, gain, range and level, with advice for lower noise."""

from collections.abc import Callable
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QProgressBar, QWidget

from spadelab.analysis.noise import text as noise_text
from spadelab.analysis.noise.advice import OVERSAMPLINGS, Advice
from spadelab.bench.config import MEASUREMENT, BenchConfig, InputConfig
from spadelab.bench.editing import Key, channel_values, gain_choices, range_choices
from spadelab.errors import Remedy
from spadelab.formatting import fixed
from spadelab.gui.dialogs import ask
from spadelab.gui.fields import Choice, NumberField
from spadelab.gui.remedies import remedy_button
from spadelab.gui.session import WindowSession
from spadelab.gui.term_tips import explain_terms
from spadelab.gui.views.noise import BudgetView
from spadelab.gui.widgets import Panel, Text, column, heading, hint, holder, row, scrolling, short_path
from spadelab.lab.console import channel_levels
from spadelab.lab.console.channel_levels import ChannelLevel
from spadelab.live.monitor import Live

_HEADINGS = ("Signal", "Input", "Detector", "Gain", "Range", "Now", "Share of the range", "Advice")


class _Row:
    """The cells of one row of the table that show a channel's level and its advice."""

    def __init__(self, signal: str, now: InputConfig, gain: QWidget, span: QWidget) -> None:
        self.signal, self.now = signal, now
        self.volts, self.share, self.advice, self._bar = Text(), Text(), Text(), QProgressBar()
        self._bar.setTextVisible(False)
        self.share.setFixedWidth(self.share.fontMetrics().horizontalAdvance("100% ▲ nearly full"))
        self.volts.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        widest = "000,000/s, 00.0% dead" if now.counted else "−10.0000 V"
        self.volts.setMinimumWidth(self.volts.fontMetrics().horizontalAdvance(widest))
        names = Text(signal, bold=True), Text(now.connector), Text(now.detector or "other")
        self.cells = (*names, gain, span, self.volts, holder(row(self._bar, self.share)), self.advice)

    def show(self, level: ChannelLevel | None) -> None:
        if level is None or level.loss is None:
            self.volts.say("–" if level is None else f"{fixed(level.volts, 4)} V")
        else:
            self.volts.say(f"{level.volts:,.0f}/s, {level.loss:.1%} dead")
        self._bar.setValue(0 if level is None else round(100 * min(level.share, 1)))
        if level is None:
            self.share.say("not read now", "idle")
        elif level.saturated:
            self.share.say("✖ saturated", "fault")
        elif level.near_the_limit:
            self.share.say(f"{level.share:.0%} ▲ nearly full", "attention")
        else:
            self.share.say(f"{level.share:.1%}", "")


def _counter(signal: str, now: InputConfig) -> _Row:
    """Return a counter's row. Its figures are the detector's own, so only the bench file changes them."""
    return _Row(signal, now, Text(noise_text.gain_words(now)), Text(noise_text.range_words(now)))


class _Channel(_Row):
    """The row of an analog input, whose gain and range can be edited."""

    def __init__(
        self, config: BenchConfig, signal: str, now: InputConfig, edited: Callable[[], object]
    ) -> None:
        self.gain: Choice | NumberField | Text = Text(noise_text.gain_words(now))
        gain: QWidget = self.gain
        if gains := gain_choices(now):
            gain = self.gain = Choice(f"Gain of {signal}", [(f"{each:g} dB", each) for each in gains])
            self.gain.activated.connect(edited)
        elif now.volts_per_watt is not None:
            self.gain = NumberField(f"The gain of {signal}", now.volts_per_watt, 1e-3, 1e12)
            self.gain.textEdited.connect(edited)
            gain = holder(row(self.gain, "V/W"))
        spans = sorted({now.range_volts, *range_choices(config)})
        self.range = Choice(f"Range of {signal}", [(f"±{each:g} V", each) for each in spans])
        self.range.activated.connect(edited)
        super().__init__(signal, now, gain, self.range)
        self.set_to(now)

    def set_to(self, setting: InputConfig) -> None:
        self.range.choose(setting.range_volts)
        if isinstance(self.gain, Choice):
            self.gain.choose(setting.gain_db)
        elif isinstance(self.gain, NumberField):
            self.gain.setText(f"{setting.volts_per_watt:.12g}")

    def wanted(self) -> InputConfig:
        """Return the input's settings with the operator's edits."""
        changes = {"range_volts": self.range.value}
        if isinstance(self.gain, Choice):
            changes["gain_db"] = self.gain.value
        elif isinstance(self.gain, NumberField):
            changes["volts_per_watt"] = self.gain.value()
        return self.now.model_copy(update=changes)


class ChannelsPanel(Panel):
    """Edits the gains, ranges and oversampling of the connected bench, with the noise budget and advice."""

    title = "Channels"

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.rows: dict[str, _Row] = {}
        self.channels: dict[str, _Channel] = {}
        """The rows that can be edited."""
        self._config: BenchConfig | None = None
        self._advice: Advice | None = None
        self._advised_for: object = None
        self._edited = False
        self.layout_choice, self.samples = Choice("Layout"), Choice("Samples averaged into each bin")
        self.layout_choice.activated.connect(self._fill)
        self.samples.activated.connect(self._note_edit)
        self.state, self._table, self.budget = Text(wrap=True), column(), BudgetView(session)
        self.outlook = hint()
        self.take_advice = self.button(
            "Take the advice", self._take_advice, "Fills in the table. Then press Apply."
        )
        self.undo = self.button("Undo", self._fill)
        self.apply = self.button("Apply…", self._apply, primary=True)
        self._dark = remedy_button(session, Remedy.READ_DARK)
        self.read_dark = self.button(self._dark.label, self._dark.act, primary=True)
        noise = column(heading("Where the noise comes from"), self.budget, self.outlook)
        area = scrolling(holder(column(self._table, noise, None)))
        self.lay_out(
            row("Layout", self.layout_choice, None, "Samples in a bin", self.samples),
            area,
            row(self.state, self.read_dark, self.take_advice, self.undo, self.apply, grow=[self.state]),
            grow=[area],
        )

    def refresh(self) -> None:
        live = self.controller.live
        if (config := None if live is None else live.bench.config) is not self._config:
            self._config = config
            self.layout_choice.offer(
                [(name, name) for name in (config.layouts if config else ())], MEASUREMENT
            )
            self._fill()
        layout = self.layout_choice.value
        levels = {} if live is None else channel_levels.levels_in(live, layout)
        for signal, channel in self.rows.items():
            channel.show(levels.get(signal))
        if live is not None and self.controller.job is None:
            self._seek_advice(live)
        free = live is not None and self.controller.job is None
        no_dark = live is not None and layout == live.bench.layout and not live.bench_state.has_dark(layout)
        self.layout_choice.setEnabled(live is not None and not self._edited)
        self.samples.setEnabled(live is not None)
        self.take_advice.setEnabled(bool(self._advice and self._advice.channels) and layout == MEASUREMENT)
        self.undo.setEnabled(self._edited)
        self.apply.setEnabled(free and self._edited)
        self.read_dark.setVisible(no_dark and not self._edited)
        self.read_dark.setEnabled(self._dark.possible())
        if live is None:
            self.state.say("○ No bench is connected.", "idle")
        elif self._edited:
            self.state.say("▲ Not applied yet." + ("" if free else " The bench is busy."), "attention")
        elif no_dark:
            self.state.say("▲ There is no dark reading at these gains and ranges.", "attention")
        else:
            self.state.say("")

    def _fill(self) -> None:
        self._edited, self.rows, self.channels = False, {}, {}
        while (item := self._table.takeAt(0)) is not None:
            if (old := item.widget()) is not None:
                old.deleteLater()
        if (config := self._config) is not None:
            counts = sorted({config.daq.oversampling, *OVERSAMPLINGS})
            self.samples.offer([(f"at least {n}", n) for n in counts], config.daq.oversampling)
            self.rows = {
                signal: _counter(signal, each)
                if each.counted
                else _Channel(config, signal, each, self._note_edit)
                for signal, each in config.layouts[self.layout_choice.value].items()
            }
            self.channels = {signal: each for signal, each in self.rows.items() if isinstance(each, _Channel)}
            grid = QGridLayout()
            grid.setContentsMargins(0, 0, 0, 8)
            grid.setHorizontalSpacing(14)
            grid.setVerticalSpacing(3)
            headings = tuple(Text(each, tone="idle") for each in _HEADINGS)
            for line, cells in enumerate((headings, *(each.cells for each in self.rows.values()))):
                for place, cell in enumerate(cells):
                    grid.addWidget(cell, line, place)
            grid.setColumnStretch(_HEADINGS.index("Share of the range"), 1)
            grid.setColumnStretch(_HEADINGS.index("Advice"), 1)
            self._table.addWidget(holder(grid))
            explain_terms(self)
        self._show_advice(self._advice if config is not None else None)

    @property
    def unsaved(self) -> bool:
        """Whether the table has edits that have not been applied."""
        return self._edited

    def unless_unsaved(self, then: Callable[[], object]) -> None:
        """Ask whether to discard the edits, and call `then` if the operator agrees."""
        ask(self, "The channels have changes that are not applied.", "", "Discard them", "Keep editing", then)

    def _note_edit(self) -> None:
        self._edited = True

    def _seek_advice(self, live: Live) -> None:
        wanted = live, live.bench_state.calibration, live.bench.acquisition, live.checks
        if wanted != self._advised_for:
            self._advised_for = wanted
            self._show_advice(None)
            self.session.in_background(
                lambda: channel_levels.advice_for(live),
                lambda found: self._show_advice(found) if self._advised_for is wanted else None,
            )

    def _show_advice(self, advice: Advice | None) -> None:
        self._advice = advice
        by_signal = (
            noise_text.advised_words(advice) if advice and self.layout_choice.value == MEASUREMENT else {}
        )
        for signal, channel in self.rows.items():
            channel.advice.say(by_signal.get(signal, "–"))
        self.budget.show_budget(None if advice is None else advice.budget)
        waiting = "Once the bench is calibrated, this shows what limits the scatter, and what would lower it."
        self.outlook.say(
            waiting
            if advice is None
            else " ".join([noise_text.expected_improvement(advice), *noise_text.cautions(advice)])
        )

    def _take_advice(self) -> None:
        assert self._advice is not None
        for each in self._advice.channels:
            self.channels[each.signal].set_to(each.advised)
        self.samples.choose(self._advice.oversampling)
        self._note_edit()

    def _apply(self) -> None:
        live, file, layout = self.controller.connected(), self.controller.bench_file, self.layout_choice.value
        wanted = {signal: each.wanted() for signal, each in self.channels.items()}
        values: dict[Key, Any] = {}
        for signal, each in self.channels.items():
            values |= channel_values(layout, signal, each.now, wanted[signal])
        lines = [
            f"Turn {signal} to {noise_text.gain_words(wanted[signal])}."
            for signal, each in self.channels.items()
            if noise_text.gain_words(wanted[signal]) != noise_text.gain_words(each.now)
            and live.bench.hands is None
        ]
        if values:
            lines.append(
                "The bench then needs a new dark reading and a new calibration. Its alignment holds."
            )
        if self.samples.value != live.bench.config.daq.oversampling:
            values["daq", "oversampling"] = self.samples.value
        if not values:
            self._fill()
            return
        target = channel_levels.file_for_changes(self.controller.workspace, live.bench.config.name, file)
        lines.append(f"The settings are saved in {short_path(target)}.")

        def go() -> None:
            self.session.in_background(
                lambda: channel_levels.save_changes(live, file, values, target),
                lambda _: self.controller.reconfigure(target),
            )

        ask(self, "Change the channels?", "\n".join(lines), "Apply", "Keep editing", go)
