"""The live estimate as text: its condition with the remedies, and the values of the parameters."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QSizePolicy

from spadelab.errors import Remedy
from spadelab.formatting import fixed, rounded
from spadelab.gui.message import RemedyButtons
from spadelab.gui.remedies import remedy_buttons
from spadelab.gui.session import Lengths, RemedyButton, WindowSession
from spadelab.gui.views.parameters import parameter_scale, parameter_title
from spadelab.gui.widgets import MARKS, Card, OneLineLabel, Panel, Text, as_tip, column, row, set_tone
from spadelab.lab.console import workflow
from spadelab.live.readout import Condition, Readout

if TYPE_CHECKING:
    from spadelab.lab.console.run_results import LastResult
    from spadelab.live.snapshot import Snapshot

_EXPECTED = (
    Condition.UNCALIBRATED,
    Condition.STARTING,
    Condition.MOVING,
    Condition.FITTING,
    Condition.SOURCE_OFF,
    Condition.SOURCES_UNKNOWN,
)
_FAULTS = (Condition.SATURATED, Condition.NO_SAMPLES, Condition.UNUSABLE, Condition.UNEXPECTED_LIGHT)
_SOUND = (Condition.GOOD, Condition.LONE)
_MIN_LINES = 2
_COLUMNS = 3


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

    def show_snapshot(self, now: "Snapshot", last: "LastResult | None" = None) -> None:
        """Show the condition, its explanation and χ²: those of `last` if given, or else the present."""
        readout = now.readout if last is None else last.readout
        condition = readout.condition
        tone = "idle" if condition in _EXPECTED else "fault" if condition in _FAULTS else "attention"
        if condition in _SOUND:
            tone = "idle" if last is not None else "attention" if now.estimate_delay else "good"
        if last is not None:
            head, opening = f"Last result: {condition.value}", [last.origin]
        elif readout.scene is not None:
            head, opening = (
                f"Scene {readout.scene}: {condition.value}",
                [f"“{readout.label}”."] * bool(readout.label),
            )
        else:
            head = condition.value + (now.estimate_delay and f", {now.estimate_delay} ago")
            averaged = readout.best is not None and readout.counts is None
            opening = [f"Mean of {readout.seconds:.2g} s."] * averaged
        self.condition.say(f"{MARKS[tone]} {head}", tone)
        set_tone(self._card, tone)
        fitted = readout.best is not None or readout.loss is not None
        # Space is short beside a last result, whose tab has the assumptions in full.
        fitted &= last is None or bool(readout.assumed.model.known)
        words = " ".join([*opening, readout.words, *readout.remarks, *[readout.assumed.words] * fitted])
        self.words.say(words if last is None else f"{words}\nNow: {now.readout.words}")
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
        checks, final = workflow.present_checks(self.controller)
        if failed := [each.title for each in checks if each.passed is False]:
            label = f"▲ {failed[0]} check…" if len(failed) == 1 else f"▲ {len(failed)} checks…"
            tip = f"Failed{'' if final else ' (provisional)'}: {', '.join(failed)}"
            remedies.append(RemedyButton(label, lambda: session.bring_up("checks"), tip))
        self.remedies.offer(remedies)
        self._fit_height_to_text((self.controller.job, readout.best is None, self.words.width()))

    def _fit_height_to_text(self, subject: object) -> None:
        """Fit the height to the text. It only grows while `subject` stays, so the plots below do not jump."""
        metrics, width = self.fontMetrics(), self.words.width()
        needed = metrics.boundingRect(0, 0, width, 0, Qt.TextFlag.TextWordWrap, self.words.text()).height()
        least = self.words.height() if subject == self._subject else _MIN_LINES * metrics.lineSpacing() + 2
        self._subject = subject
        self.words.setFixedHeight(max(least, needed + 2))


class _Texts(NamedTuple):
    title: str = ""
    value: str = ""
    error: str = ""
    scatter: str = ""
    reference: str = ""
    is_fitted: bool = False


def _texts(readout: Readout, n: int, lengths: Lengths) -> _Texts:
    """Return what is shown of the parameter at index `n`."""
    model = readout.assumed.model
    name, is_length = model.names[n], n < model.count
    arrays = readout.best, readout.half_width, readout.sigma, readout.low, readout.high, readout.reference
    factor = parameter_scale(name, lengths)[0]
    best, half_width, sigma, low, high, reference = (
        np.nan if each is None else factor * each[n] for each in arrays
    )
    places, sign, unit = (
        (lengths.decimals(), "+", f" {lengths.unit}") if is_length else (readout.decimals(n), "", "")
    )
    is_fitted = bool(np.isfinite(best)) and n in model.fitted
    if not np.isfinite(best):
        error = "not determined" if readout.best is not None else ""
    elif not is_fitted:
        error = "known"
    elif not np.isfinite(half_width):
        error = "± unknown"
    elif name in readout.lopsided:
        shorter = places - (half_width >= 10.0 ** (2 - places))
        error = f"+{fixed(high - best, shorter)} −{fixed(best - low, shorter)}{unit}"
    else:
        error = f"± {fixed(half_width, places)}{unit}"
    return _Texts(
        parameter_title(name) + f" ({lengths.unit})" * is_length,
        fixed(best, places, sign),
        error,
        f"σ {fixed(sigma, places + (sigma < 10.0**-places))} a bin"
        if is_fitted and readout.counts is None
        else "",
        f"ref. {fixed(reference, places, sign)}" if np.isfinite(reference) else "",
        is_fitted,
    )


class EstimateNumbers(Card):
    """The best estimates, each with its interval, its scatter per bin and its reference."""

    def __init__(self) -> None:
        self.names = [OneLineLabel(tone="idle") for _ in range(_COLUMNS)]
        self.values = [OneLineLabel(size=1.8, bold=True) for _ in range(_COLUMNS)]
        self.errors = [OneLineLabel() for _ in range(_COLUMNS)]
        self.scatters = [OneLineLabel(tone="idle") for _ in range(_COLUMNS)]
        self.references = [OneLineLabel(tone="idle") for _ in range(_COLUMNS)]
        self.shares = [OneLineLabel(bold=True) for _ in range(_COLUMNS)]
        self.share_errors = [OneLineLabel() for _ in range(_COLUMNS)]
        """`shares` and `share_errors` stand under the positions of three sources."""
        self.sources = OneLineLabel()
        """Says whether there is one source or two. It shares a row with the references of a scan's scenes."""
        grid = QGridLayout()
        grid.setVerticalSpacing(0)
        columns = zip(
            self.names,
            self.values,
            self.errors,
            self.scatters,
            self.shares,
            self.share_errors,
            self.references,
            strict=True,
        )
        for n, lines in enumerate(columns):
            self.scatters[n].setToolTip("The scatter of the estimates from single time bins")
            self.references[n].setToolTip(
                "The reference: each source alone on the quadrant, or else its stage"
            )
            for place, line in enumerate(lines):
                grid.addWidget(line, place, n)
            grid.setColumnStretch(n, 1)
        grid.addWidget(self.sources, 6, 0, 1, _COLUMNS)
        super().__init__(row(grid))

    def show_readout(self, readout: Readout, lengths: Lengths, shutter: str = "") -> None:
        """Show the values in the units of `lengths`, and any `shutter` words in place of the source count."""
        model = readout.assumed.model
        for n in range(_COLUMNS):
            texts = _texts(readout, n, lengths) if n < len(model.names) else _Texts()
            tone = "" if texts.is_fitted else "idle"
            self.names[n].say(texts.title)
            self.values[n].say(texts.value, tone)
            self.errors[n].say(texts.error)
            self.scatters[n].say(texts.scatter)
            self.references[n].say(texts.reference)
            if has_share := (k := n + _COLUMNS) < len(model.names):
                texts = _texts(readout, k, lengths)
                self.shares[n].say(f"{model.names[k]} = {texts.value}", "" if texts.is_fitted else "idle")
                self.share_errors[n].say(texts.error)
            self.shares[n].setVisible(has_share)
            self.share_errors[n].setVisible(has_share)
        count = readout.sources
        hidden = "" if count is None or count.hidden_d is None else rounded(lengths.factor * count.hidden_d)
        limit = f", or |d| < {hidden} {lengths.unit}" if hidden else ""
        self.sources.say(shutter or ("" if count is None else count.brief + limit))
        self.sources.setToolTip(as_tip("" if count is None or shutter else count.words))
        self.sources.setVisible(readout.reference is None)
