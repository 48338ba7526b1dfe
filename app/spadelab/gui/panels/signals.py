"""The Signals column: the mode powers as bars and traces, the total power, and the quadrant's spot."""

import math
import time
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
from PyQt6.QtWidgets import QCheckBox

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.bench.signals import TOTAL
from spadelab.formatting import fixed
from spadelab.gui.fields import Choice
from spadelab.gui.session import WindowSession
from spadelab.gui.theme import SERIES, series_colour
from spadelab.gui.views.drawings import Bar, QuadrantSpot, SignalBars
from spadelab.gui.views.figure import Figure
from spadelab.gui.views.plots import band_line, draw, logarithm
from spadelab.gui.widgets import Card, OneLineLabel, Panel, column, row
from spadelab.live.signals import Levels, Unit

if TYPE_CHECKING:
    from spadelab.live.monitor import Live

SPANS_S = (1, 3, 10, 30, 60)
DEFAULT_SPAN_S = 10
_QUANTITIES = {Unit.FRACTION: "Power", Unit.MICROWATT: "Power", Unit.VOLT: "Signal", Unit.COUNT_RATE: "Rate"}
_LOG_RANGES = {
    Unit.FRACTION: (-6.0, 0.0),
    Unit.MICROWATT: (-3.0, 3.0),
    Unit.VOLT: (-4.0, 1.0),
    Unit.COUNT_RATE: (1.0, 6.0),
}
_UNITS = [("Fractions", Unit.FRACTION), ("µW", Unit.MICROWATT), ("Volts", Unit.VOLT)]
_VOLTS = "detectors' volts"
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


def _plotted(conversion: Conversion, unit: Unit) -> tuple[str, ...]:
    """Return the signals that have a value in this unit. Counts and volts cannot share an axis."""
    names = conversion.modes if unit is Unit.FRACTION else _powers(conversion)
    if not unit.is_raw:
        return names
    wanted = unit is Unit.COUNT_RATE
    return tuple(name for name in names if (conversion.column(name) in conversion.counted) == wanted)


def _log_range(unit: Unit, conversion: Conversion | None) -> tuple[float, float]:
    """Return the decades of a logarithmic axis. That of count rates ends just above the maximal rate."""
    if unit is not Unit.COUNT_RATE or conversion is None or not conversion.counted:
        return _LOG_RANGES[unit]
    return _LOG_RANGES[unit][0], math.ceil(
        math.log10(conversion.saturation_volts[[*conversion.counted]].max())
    )


def _is_dark(live: "Live", levels: Levels) -> bool:
    return abs(levels.total_uw) < live.bench.config.safety.dark_below_uw


class SignalsPanel(Panel):
    """The live detector signals, as fractions of the total, in µW, in volts or in counts per second."""

    title = "Signals"
    every_frame = True

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self._unit_key = "signal_unit"
        self.unit = Choice("Unit", _UNITS, session.recall(self._unit_key))
        self.unit.currentIndexChanged.connect(lambda: session.remember(self._unit_key, self.unit.value.value))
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
        self.instead = OneLineLabel(tone="idle")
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
        live, snapshot = self.session.view
        counting = live is not None and bool(live.signals.conversion.counted)
        self._offer_units(counting)
        unit, log = self.unit.value, self.log.isChecked()
        levels = None if snapshot is None else snapshot.levels
        if live is not None and levels is not None and not _is_dark(live, levels):
            self._lit_at = time.monotonic()
        # Without light the fractions are undefined, but the volts still show that the detectors work.
        if instead := unit is Unit.FRACTION and time.monotonic() - self._lit_at > _DARK_AFTER_S:
            unit, log = Unit.COUNT_RATE if counting else Unit.VOLT, False
            self.instead.say(f"No light, so these are the {'dark counts' if counting else _VOLTS}.", "idle")
        self.instead.setVisible(instead and live is not None)
        self._plot.label("left", _QUANTITIES[unit], unit, log)
        self._draw_traces(live, unit, log)
        if live is None or snapshot is None or levels is None:
            self.bars.show_bars(())
            self._spot.show_spot(None)
            self.total.say("–")
            self._place.say("")
            self.warning.say(*(("", "") if live is None else ("✖ No samples arrive", "fault")))
        else:
            if levels is not self._shown:
                self._show_levels(live, levels, unit, log)
            if snapshot.samples_delay and not levels.saturated:
                self.warning.say(f"▲ These levels are {snapshot.samples_delay} old", "attention")
        self._shown = levels

    def _offer_units(self, counting: bool) -> None:
        """Offer counts per second, at first as the choice, while the layout has counters."""
        if (key := "counter_unit" if counting else "signal_unit") != self._unit_key:
            self._unit_key = key
            self.unit.offer([("Counts/s", Unit.COUNT_RATE)] * counting + _UNITS, self.session.recall(key))

    def _draw_traces(self, live: "Live | None", unit: Unit, log: bool) -> None:
        span_s = float(self._span.value)
        if self._plot.viewRange()[0] != [-span_s, 0]:
            self._plot.setXRange(-span_s, 0, padding=0)
        if log:
            self._plot.fix_range(*_log_range(unit, None if live is None else live.signals.conversion))
        if live is None:
            for curve in self._curves:
                curve.hide()
            return
        signals, now_s = live.signals, live.bench.clock.now()
        found = signals.envelope(unit, now_s, span_s, _MAX_POINTS)
        conversion = signals.conversion
        names = _plotted(conversion, unit)
        columns = [conversion.column(name) for name in names]
        x, low, high = found.time_s - now_s, found.low[:, columns], found.high[:, columns]
        if names and not log:
            self._plot.hold_range(
                float(np.fmin.reduce(low, axis=None)), float(np.fmax.reduce(high, axis=None))
            )
        while len(self._curves) < len(conversion.modes) + 1:
            index = len(self._curves)
            self._curves.append(self._plot.curve(series_colour(index - 1) if index else SERIES[-1]))
        for name, curve in zip_longest((TOTAL, *conversion.modes), self._curves):
            if name not in names:
                curve.hide()
                continue
            curve.opts["name"], index = name, names.index(name)
            if log:  # Noise that crosses zero would fill the plot, so these are means.
                draw(curve, x, logarithm(found.middle[:, columns[index]], 10 ** _LOG_RANGES[unit][0]))
            else:
                draw(curve, *band_line(x, low[:, index], high[:, index]))

    def _show_levels(self, live: "Live", levels: Levels, unit: Unit, log: bool) -> None:
        conversion, values = levels.conversion, levels.shown_as(unit)
        bars, losses, chosen = [], levels.losses, unit
        for index, name in enumerate(_powers(conversion)):
            column_ = conversion.column(name)
            value = float(values[column_])
            if chosen.is_raw:
                unit = Unit.COUNT_RATE if name in losses else Unit.VOLT
            bottom, top = _log_range(unit, conversion)
            if log:
                filled = (math.log10(max(value, 1e-12)) - bottom) / (top - bottom)
            elif unit.is_raw:
                filled = value / conversion.saturation_volts[column_]
            else:
                filled = float(levels.fractions[column_])
            if unit is Unit.COUNT_RATE:
                text = f"{value:,.0f} /s"
            else:
                text = fixed(value, {Unit.FRACTION: 6, Unit.MICROWATT: 3, Unit.VOLT: 4}[unit])
                text += "" if unit is Unit.FRACTION else f" {unit}"
            note = f"{losses[name]:.1%} dead" if name in losses else ""
            colour = SERIES[-1] if name == TOTAL else series_colour(index)
            filled = min(max(filled, 0.0), 1.0) if math.isfinite(filled) else 0.0
            bars.append(Bar(name, colour, filled, text, name in levels.saturated, note))
        self.bars.show_bars(bars)
        dark = _is_dark(live, levels)
        where = ", before the filter" if losses and live.bench.config.filter_transmission < 1 else ""
        self._total_name.say(f"Total power{where if conversion.has_total else ', from the modes'}", "idle")
        self._spot.setVisible(conversion.has_quadrant)
        self.total.say("No light" if dark else f"{fixed(levels.total_uw, 1)} µW")
        self._spot.show_spot(spot := None if dark else levels.spot(live.bench_state.quadrant))
        if dark:
            self._place.say("Both sources are off" if levels.sources_on == (False, False) else "")
        elif not conversion.has_quadrant:
            self._place.say("")
        elif spot is None:
            self._place.say("Quadrant: no beam in range")
        else:
            height = "" if spot[1] is None else f", y {fixed(spot[1], 3, '+')}"
            self._place.say(f"Quadrant: x {fixed(spot[0], 3, '+')}{height} radii")
        if levels.saturated:
            self.warning.say(f"✖ Saturated: {', '.join(levels.saturated)}", "fault")
        elif live.bench.patched != live.signals.layout:
            self.warning.say("▲ Cables not confirmed", "attention")
        elif not live.bench_state.has_dark(live.signals.layout):
            self.warning.say("▲ Dark offsets not read", "attention")
        else:
            self.warning.say("")
