"""The Summary tab of an opened run."""

from collections.abc import Sequence

from spadelab.analysis.checks.check import Check
from spadelab.analysis.presentation.text_table import TextTable
from spadelab.analysis.presentation.uncertainty_tables import KNOWN
from spadelab.analysis.presentation.verdict import CHECKS, Concern, Verdict
from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.scene.data import PARAMETERS
from spadelab.analysis.study import demultiplexer_count, fitted_names
from spadelab.formatting import never_zero
from spadelab.gui.session import Lengths
from spadelab.gui.views.text_page import TextPage, as_heading, as_html
from spadelab.gui.widgets import MARKS

_TONES = {Concern.FACT: "", Concern.CAUTION: "attention", Concern.PROBLEM: "fault"}


class SummaryPage(TextPage):
    """Shows a run's verdict, checks, and bias and scatter by condition, for each set of modes."""

    def show_results(
        self,
        verdict: Verdict,
        analyses: Sequence[Analysis],
        lengths: Lengths,
        checks: Sequence[Check] = (),
        listings: Sequence[TextTable] = (),
        means: Sequence[TextTable] = (),
    ) -> None:
        """Show the verdict, a table for each analysis of a scan, `listings`, `means` and `checks`."""
        head = f"<p><b>{as_html(verdict.headline)}</b></p>"
        if verdict.warning:
            head += f"<p>{self._mark(_TONES[verdict.level])}{as_html(verdict.warning)}</p>"
        parts = [self._table(analysis, lengths) for analysis in analyses if analysis.placed]
        parts += map(self._listing, listings)
        parts += [
            f"<p>{self._mark(_TONES[each.level])}<b>{as_html(each.topic)}.</b> {as_html(each.text)}</p>"
            for each in verdict.statements
            if not (checks and each.topic == CHECKS)
        ]
        parts += map(self._listing, means)
        beside = f"<td width=24></td><td width='36%' valign=top>{self._checks(checks)}</td>" if checks else ""
        self.setHtml(
            f"<table width='100%'><tr><td valign=top>{head}{''.join(parts)}</td>{beside}</tr></table>"
        )

    def _mark(self, tone: str) -> str:
        colour = getattr(self._session.theme, tone, self._session.theme.muted)
        return f"<span style='color:{colour}'>{MARKS[tone]}</span> " if tone else ""

    def _checks(self, checks: Sequence[Check]) -> str:
        """Return the checks as HTML, with the failed ones first."""
        theme, tones = self._session.theme, {False: "attention", True: "good", None: "idle"}
        return "<p><b>The bench's checks</b></p>" + "".join(
            f"<p style='margin:5px 0'>{self._mark(tones[each.passed])}<b>{each.title}: {each.verdict}.</b> "
            f"<span style='color:{theme.text if each.passed is False else theme.muted}'>"
            f"{as_html(each.message)}</span></p>"
            for each in sorted(checks, key=lambda each: each.passed is not False)
        )

    def _table(self, analysis: Analysis, lengths: Lengths) -> str:
        theme, groups = self._session.theme, analysis.groups
        title = "Two demultiplexers" if demultiplexer_count(analysis.modes) == 2 else "One demultiplexer"
        names = [f"{name} ({lengths.unit})" if name != "p" else name for name in PARAMETERS]
        heads = ["Conditions", "Scenes", "Flagged", *names, *names]
        bias, scatter = map(as_heading, ("Bias of the bins' mean", "Scatter of one bin"))
        rows = [
            f"<tr><td colspan=3><b>{title}</b></td><th colspan=3 align=right>"
            f"{bias}</th><th colspan=3 align=right>{scatter}</th></tr>",
            _row([f"<nobr>{as_heading(each)}</nobr>" for each in heads], f"color:{theme.muted}"),
        ]
        for number, group in enumerate(groups):
            unknown = fitted_names(group.scenes, unknown=True)
            figures = [
                never_zero(value, lengths.decimals(n)) if PARAMETERS[n] in unknown else KNOWN
                for triple in (group.bias, group.sigma)
                for n, value in enumerate(triple * lengths.factors)
            ]
            style = f"background:{theme.raised}" if number % 2 == 0 else ""
            label = f"<nobr>{as_html(group.label)}</nobr>"
            rows.append(_row([label, str(len(group.scenes)), str(group.flagged), *figures], style))
        return (
            f"<table width='100%' cellspacing=0 cellpadding=2 style='margin-top:8px'>{''.join(rows)}</table>"
        )


def _row(cells: Sequence[str], style: str) -> str:
    aligned = (f"<td align={'right' if n else 'left'}>{cell}</td>" for n, cell in enumerate(cells))
    return f"<tr style='{style}'>{''.join(aligned)}</tr>"
