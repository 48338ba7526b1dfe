"""A run's verdict, and its bias and scatter by p with two demultiplexers and with one."""

import html
from collections.abc import Sequence

from PyQt6.QtWidgets import QTextBrowser

from spadelab.analysis.results import Analysis
from spadelab.analysis.scenes import PARAMETERS
from spadelab.analysis.study import demultiplexer_count
from spadelab.analysis.verdict import Level, Verdict
from spadelab.gui.session import Lengths, Session
from spadelab.gui.views.tables import number
from spadelab.gui.widgets import MARKS


class SummaryPage(QTextBrowser):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        if (document := self.document()) is not None:
            document.setDocumentMargin(10)

    def show_message(self, text: str) -> None:
        self.setHtml(f"<p>{html.escape(text)}</p>")

    def show_results(self, verdict: Verdict, analyses: Sequence[Analysis], lengths: Lengths) -> None:
        theme = self._session.theme
        marks = {
            Level.FACT: "",
            Level.CAUTION: f"<span style='color:{theme.attention}'>{MARKS['attention']}</span> ",
            Level.PROBLEM: f"<span style='color:{theme.fault}'>{MARKS['fault']}</span> ",
        }
        parts = [f"<p><b>{html.escape(verdict.headline)}</b></p>"]
        if verdict.warning:
            parts.append(f"<p>{marks[verdict.level]}{html.escape(verdict.warning)}</p>")
        parts += [self._table(analysis, lengths) for analysis in analyses if analysis.scenes]
        parts += [
            f"<p>{marks[each.level]}<b>{html.escape(each.topic)}.</b> {html.escape(each.text)}</p>"
            for each in verdict.statements
        ]
        self.setHtml("".join(parts))

    def _table(self, analysis: Analysis, lengths: Lengths) -> str:
        theme, groups = self._session.theme, analysis.groups
        title = "Two demultiplexers" if demultiplexer_count(analysis.modes) == 2 else "One demultiplexer"
        names = [f"{name} ({lengths.unit})" if name != "p" else name for name in PARAMETERS]
        rows = [
            f"<tr><td colspan=3><b>{title}</b></td><th colspan=3 align=right>Bias</th>"
            "<th colspan=3 align=right>Scatter of one bin</th></tr>",
            _row(["p set", "Scenes", "Flagged", *names, *names], f"color:{theme.muted}"),
        ]
        for group in groups + [analysis.overall] * (len(groups) > 1):
            figures = [
                number(value, lengths.decimals(n))
                for triple in (group.bias, group.sigma)
                for n, value in enumerate(triple * lengths.factors)
            ]
            label = "all" if group.p is None else f"{group.p:g}"
            style = f"background:{theme.raised}" if group.p is None or len(groups) == 1 else ""
            rows.append(_row([label, str(len(group.scenes)), str(group.flagged), *figures], style))
        return (
            f"<table width='100%' cellspacing=0 cellpadding=2 style='margin-top:8px'>{''.join(rows)}</table>"
        )


def _row(cells: Sequence[str], style: str) -> str:
    aligned = (f"<td align={'right' if n else 'left'}>{cell}</td>" for n, cell in enumerate(cells))
    return f"<tr style='{style}'>{''.join(aligned)}</tr>"
