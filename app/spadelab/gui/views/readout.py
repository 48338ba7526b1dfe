"""The live estimate as text: its condition with the remedies, and the values of d, c and p."""

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QSizePolicy

from spadelab.errors import Remedy
from spadelab.formatting import rounded
from spadelab.gui.message import RemedyButtons
from spadelab.gui.remedies import remedy_buttons
from spadelab.gui.session import Lengths, RemedyButton, WindowSession
from spadelab.gui.views.parameters import PARAMETER_NAMES
from spadelab.gui.views.tables import number
from spadelab.gui.widgets import MARKS, Card, OneLineLabel, Panel, Text, as_tip, column, row, set_tone
from spadelab.live.readout import Condition, Readout

_EXPECTED = (Condition.UNCALIBRATED, Condition.STARTING, Condition.MOVING, Condition.SOURCE_OFF)
_FAULTS = (Condition.SATURATED, Condition.NO_SAMPLES, Condition.UNUSABLE)
_MIN_LINES = 2


class ConditionMessage(Panel):
    """A card that says whether the live estimate can be trusted and why, with buttons for the remedies."""

    def __init__(self, session: WindowSession) -> None:
        super().__init__(session)
        self.condition, self.fit = OneLineLabel(bold=True), OneLineLabel(tone="idle")
        self.words, self.remedies = Text(tone="idle", wrap=True), RemedyButtons(session)
        self.fit.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.fit.setToolTip(as_tip("The fit's χ², and its usual value if noise and drift explain it."))
        self.words.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.words.setAlignment(Qt.AlignmentFlag.AlignTop)
        head = row(self.condition, self.fit, grow=[*[self.condition] * 5, *[self.fit] * 3])
        lines = column(head, self.words, row(self.remedies, None))
        lines.setSpacing(0)
        self._card = Card(lines)
        self.setLayout(row(self._card))
        self._subject: object = None

    def show_readout(self, readout: Readout) -> None:
        """Show the readout's condition, its explanation and its χ²."""
        condition = readout.condition
        tone = "idle" if condition in _EXPECTED else "fault" if condition in _FAULTS else "attention"
        tone = "good" if condition is Condition.GOOD else tone
        scene = "" if readout.scene is None else f"Scene {readout.scene}: "
        self.condition.say(f"{MARKS[tone]} {scene}{condition.value}", tone)
        set_tone(self._card, tone)
        label = [f"“{readout.label}”."] if readout.label else []
        self.words.say(" ".join([*label, readout.words, *readout.remarks]))
        self.fit.say("" if readout.misfit is None else f"χ² {readout.misfit:.3g}, usual {readout.freedom}")

    def offer_remedies(self, readout: Readout) -> None:
        """Update the remedy buttons. This asks what the bench can do now, so do not call it every frame."""
        live, session = self.controller.live, self.session
        remedy = readout.remedy
        if live is None:
            remedy = Remedy.SET_UP_BENCH
        elif readout.condition not in _FAULTS and (readout.scene is not None or self.controller.job):
            remedy = Remedy.NONE
        elif all(live.bench.sources_on):
            remedy &= ~Remedy.SWITCH_SOURCES_ON
        remedies = remedy_buttons(session, remedy, renew=live is not None and live.can_renew)
        if live is not None and (failed := [each.title for each in live.checks if each.passed is False]):
            label = f"▲ {failed[0]} check…" if len(failed) == 1 else f"▲ {len(failed)} checks…"
            remedies.append(
                RemedyButton(label, lambda: session.bring_up("checks"), f"Failed: {', '.join(failed)}")
            )
        self.remedies.offer(remedies)
        self._fit_height_to_text((self.controller.job, readout.best is None, self.words.width()))

    def _fit_height_to_text(self, subject: object) -> None:
        """Fit the height to the text. It only grows while `subject` stays, so the plots below do not jump."""
        metrics, width = self.fontMetrics(), self.words.width()
        needed = metrics.boundingRect(0, 0, width, 0, Qt.TextFlag.TextWordWrap, self.words.text()).height()
        least = self.words.height() if subject == self._subject else _MIN_LINES * metrics.lineSpacing() + 2
        self._subject = subject
        self.words.setFixedHeight(max(least, needed + 2))


class EstimateNumbers(Card):
    """The best estimates of d, c and p, each with its interval, its scatter per bin and its reference."""

    def __init__(self) -> None:
        self.names = [OneLineLabel(tone="idle") for _ in PARAMETER_NAMES]
        self.values = [OneLineLabel(size=1.8, bold=True) for _ in PARAMETER_NAMES]
        self.errors = [OneLineLabel() for _ in PARAMETER_NAMES]
        self.scatters = [OneLineLabel(tone="idle") for _ in PARAMETER_NAMES]
        self.references = [OneLineLabel(tone="idle") for _ in PARAMETER_NAMES]
        self.sources = OneLineLabel()
        """Says whether there is one source or two. It shares a row with the references of a scan's scenes."""
        grid = QGridLayout()
        grid.setVerticalSpacing(0)
        columns = zip(self.names, self.values, self.errors, self.scatters, self.references, strict=True)
        for n, lines in enumerate(columns):
            self.scatters[n].setToolTip("The scatter of the estimates from single time bins")
            self.references[n].setToolTip(
                "The reference: each source alone on the quadrant, or else its stage"
            )
            for place, line in enumerate(lines):
                grid.addWidget(line, place, n)
            grid.setColumnStretch(n, 1)
        grid.addWidget(self.sources, 4, 0, 1, 3)
        super().__init__(row(grid))

    def show_readout(self, readout: Readout, lengths: Lengths) -> None:
        """Show the readout's values in the units of `lengths`."""
        triples = (
            readout.best,
            readout.half_width,
            readout.sigma,
            readout.low,
            readout.high,
            readout.reference,
        )
        table = np.array([np.full(3, np.nan) if each is None else each for each in triples]) * lengths.factors
        for n, (best, half_width, sigma, low, high, reference) in enumerate(table.T):
            places, sign, unit = (
                lengths.decimals(n),
                "+" if n < 2 else "",
                f" {lengths.unit}" if n < 2 else "",
            )
            known = np.isfinite(best)
            self.names[n].say(PARAMETER_NAMES[n] + (f" ({lengths.unit})" if n < 2 else ""))
            self.values[n].say(number(best, places, sign), "" if known else "idle")
            if not known:
                self.errors[n].say("not determined" if readout.best is not None else "")
            elif not np.isfinite(half_width):
                self.errors[n].say("± unknown")
            elif "dcp"[n] in readout.lopsided:
                shorter = places - (max(high - best, best - low) >= 10.0 ** (2 - places))
                self.errors[n].say(f"+{number(high - best, shorter)} −{number(best - low, shorter)}{unit}")
            else:
                self.errors[n].say(f"± {number(half_width, places)}{unit}")
            self.scatters[n].say(f"σ {number(sigma, places)} a bin" if known else "")
            self.references[n].say(
                f"ref. {number(reference, places, sign)}" if np.isfinite(reference) else ""
            )
        count = readout.sources
        hidden = "" if count is None or count.hidden_d is None else rounded(lengths.factor * count.hidden_d)
        limit = f", or |d| < {hidden} {lengths.unit}" if hidden else ""
        self.sources.say("" if count is None else count.brief + limit)
        self.sources.setToolTip(as_tip("" if count is None else count.words))
        self.sources.setVisible(readout.reference is None)
