"""The Signals column: the mode powers as bars and traces, the total power, and the quadrant's spot."""

import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np
from PyQt6.QtWidgets import QCheckBox

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.bench.signals import TOTAL
from spadelab.gui.fields import Choice
from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SERIES, series_colour
from spadelab.gui.views.drawings import Bar, QuadrantSpot, SignalBars
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.plots import band_line, draw, logarithm
from spadelab.gui.views.tables import number
from spadelab.gui.widgets import Card, OneLineLabel, Panel, column, row
from spadelab.live.signals import Levels, Unit

if TYPE_CHECKING:
    from spadelab.live.monitor import Live

SPANS_S = (1, 3, 10, 30, 60)
DEFAULT_SPAN_S = 10
_QUANTITIES = {Unit.FRACTION: "Power", Unit.MICROWATT: "Power", Unit.VOLT: "Signal"}
_LOG_RANGES = {Unit.FRACTION: (-6.0, 0.0), Unit.MICROWATT: (-3.0, 3.0), Unit.VOLT: (-4.0, 1.0)}
_MAX_POINTS = 250
_DARK_AFTER_S = 5.0


def span_choice(session: WindowSession, key: str) -> Choice:
    """Return a list that chooses a chart's time span, which is saved in the settings under `key`."""
    options = [(f"{seconds} s", str(seconds)) for seconds in SPANS_S]
    choice = Choice("How much of the past to show", options, session.recall(key) or str(DEFAULT_SPAN_S))
    choice.currentIndexChanged.connect(lambda: session.remember(key, choice.value))
    return choice


def _powers(conversion: Conversion) -> tuple[str, ...]:
    return (*conversion.modes, TOTAL) if conversion.has_total else conversion.modes


def _is_dark(live: "Live", levels: Levels) -> bool:
    return abs(levels.total_uw) < live.bench.config.safety.dark_below_uw


class SignalsPanel(Panel):
    """The live detector signals, as fractions of the total, in µW or in volts."""

    title = "Signals"
    every_frame = True

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        units = [("Fractions", Unit.FRACTION), ("µW", Unit.MICROWATT), ("Volts", Unit.VOLT)]
        self.unit = Choice("Unit", units, session.recall("signal_unit"))
        self.unit.currentIndexChanged.connect(lambda: session.remember("signal_unit", self.unit.value.value))
        self.log = QCheckBox("Log")
        self.log.setChecked(session.recall("signal_scale") != "linear")
        self.log.toggled.connect(lambda on: session.remember("signal_scale", "log" if on else "linear"))
        self._span = span_choice(session, "signal_span")
        self.bars, self._spot, self.figure = (
            SignalBars(session),
            QuadrantSpot(session),
            Figure(session, "signals"),
        )
        self._plot = self.figure.add_plot(0, zoomable=False)
        self._plot.label("bottom", "Bench time", "s")
        self._curves: list[Any] = []
        self.total, self._place, self.warning = (
            OneLineLabel(size=1.9, bold=True),
            OneLineLabel(tone="idle"),
            OneLineLabel(),
        )
        self._total_name = OneLineLabel("Total power", tone="idle")
        summary = column(self._total_name, self.total, self._place, self.warning)
        summary.setSpacing(0)
        self.instead = OneLineLabel("No light, so these are the detectors' volts.", tone="idle")
        self._shown: Levels | None = None
        self._lit_at = -math.inf
        self.setMinimumWidth(38 * self.fontMetrics().horizontalAdvance("0"))
        self.lay_out(
            row(self.unit, self.log, None, self._span),
            self.instead,
            self.bars,
            self.figure,
            Card(row(summary, self._spot, grow=[summary])),
            grow=[self.figure],
        )

    def refresh(self) -> None:
        live, unit, log = self.controller.live, self.unit.value, self.log.isChecked()
        levels = None if live is None else live.levels
        if live is not None and levels is not None and not _is_dark(live, levels):
            self._lit_at = time.monotonic()
        # Without light the fractions are undefined, but the volts still show that the detectors work.
        if instead := unit is Unit.FRACTION and time.monotonic() - self._lit_at > _DARK_AFTER_S:
            unit, log = Unit.VOLT, False
        self.instead.setVisible(instead and live is not None)
        self._plot.label("left", _QUANTITIES[unit], unit, log)
        self._draw_traces(live, unit, log)
        if live is None or levels is None:
            self.bars.show_bars(())
            self._spot.show_spot(None)
            self.total.say("–")
            self._place.say("")
            self.warning.say(*(("", "") if live is None else ("✖ No samples arrive", "fault")))
        elif levels is not self._shown:
            self._show_levels(live, levels, unit, log)
        self._shown = levels

    def _draw_traces(self, live: "Live | None", unit: Unit, log: bool) -> None:
        span_s = float(self._span.value)
        if self._plot.viewRange()[0] != [-span_s, 0]:
            self._plot.setXRange(-span_s, 0, padding=0)
        if log:
            self._plot.fix_range(*_LOG_RANGES[unit])
        if live is None:
            for curve in self._curves:
                curve.hide()
            return
        signals, now_s = live.signals, live.bench.clock.now()
        found = signals.envelope(unit, now_s, span_s, _MAX_POINTS)
        conversion = signals.conversion
        names = conversion.modes if unit is Unit.FRACTION else _powers(conversion)
        columns = [conversion.column(name) for name in names]
        x, low, high = found.time_s - now_s, found.low[:, columns], found.high[:, columns]
        if not log:
            self._plot.hold_range(
                float(np.fmin.reduce(low, axis=None)), float(np.fmax.reduce(high, axis=None))
            )
        while len(self._curves) < len(conversion.modes) + 1:
            index = len(self._curves)
            self._curves.append(self._plot.curve(series_colour(index - 1) if index else SERIES[-1]))
        total, *modes = self._curves
        for index, curve in enumerate(
            [*modes[: len(conversion.modes)], total, *modes[len(conversion.modes) :]]
        ):
            if index >= len(names):
                curve.hide()
                continue
            curve.opts["name"] = names[index]
            if log:  # Noise that crosses zero would fill the plot, so these are means.
                draw(curve, x, logarithm(found.middle[:, columns[index]], 10 ** _LOG_RANGES[unit][0]))
            else:
                draw(curve, *band_line(x, low[:, index], high[:, index]))

    def _show_levels(self, live: "Live", levels: Levels, unit: Unit, log: bool) -> None:
        conversion, values = levels.conversion, levels.shown_as(unit)
        bottom, top = _LOG_RANGES[unit]
        bars = []
        for index, name in enumerate(_powers(conversion)):
            column_ = conversion.column(name)
            value = float(values[column_])
            if log:
                filled = (math.log10(max(value, 1e-12)) - bottom) / (top - bottom)
            elif unit is Unit.VOLT:
                filled = value / conversion.saturation_volts[column_]
            else:
                filled = float(levels.fractions[column_])
            text = number(value, {Unit.FRACTION: 6, Unit.MICROWATT: 3, Unit.VOLT: 4}[unit])
            text += "" if unit is Unit.FRACTION else f" {unit}"
            colour = SERIES[-1] if name == TOTAL else series_colour(index)
            filled = min(max(filled, 0.0), 1.0) if math.isfinite(filled) else 0.0
            bars.append(Bar(name, colour, filled, text, name in levels.saturated))
        self.bars.show_bars(bars)
        dark = _is_dark(live, levels)
        self._total_name.say("Total power" if conversion.has_total else "Total power, from the modes", "idle")
        self._spot.setVisible(conversion.has_quadrant)
        self.total.say("No light" if dark else f"{number(levels.total_uw, 1)} µW")
        self._spot.show_spot(spot := None if dark else levels.spot(live.bench_state.quadrant))
        if dark:
            self._place.say("Both sources are off" if live.bench.sources_on == [False, False] else "")
        elif not conversion.has_quadrant:
            self._place.say("")
        elif spot is None:
            self._place.say("Quadrant: no beam in range")
        else:
            height = "" if spot[1] is None else f", y {number(spot[1], 3, '+')}"
            self._place.say(f"Quadrant: x {number(spot[0], 3, '+')}{height} radii")
        if levels.saturated:
            self.warning.say(f"✖ Saturated: {', '.join(levels.saturated)}", "fault")
        elif live.bench.patched != live.signals.layout:
            self.warning.say("▲ Cables not confirmed", "attention")
        elif not live.bench_state.has_dark(live.signals.layout):
            self.warning.say("▲ Dark offsets not read", "attention")
        else:
            self.warning.say("")
