"""The overview of a trace as lines of text."""

import math
from collections.abc import Iterator

from spadelab.analysis.scene.uncertainty_budget import quoted
from spadelab.analysis.traces.overview import Overview, ParameterSummary
from spadelab.analysis.traces.stability_display import LINES_NAMED, line_cells, phase_in_degrees, with_error
from spadelab.formatting import counted

NO_RESPONSE = "That needs estimates for over two periods without a gap, with four bins or more in each."
LINES_NOTE = "Each ± is a standard uncertainty. A line's phase is that of a sine at the trace's first bin."


def overview_lines(heading: str, overview: Overview) -> Iterator[str]:
    """Yield the heading, a row of statistics for each fitted parameter, each flag, and the time average."""
    lost_s = sum(gap.seconds for gap in overview.gaps)
    gaps = f", with {counted(len(overview.gaps), 'gap')} of {lost_s:.3g} s in all" if overview.gaps else ""
    yield f"{heading}{gaps}"
    yield f"{'':>3}{'mean':>10}{'scatter':>10}{'best time':>12}{'Allan there':>13}  lines (peak amplitude)"
    for name, series in overview.series.items():
        yield f"{name:>3}{_figures(series)}".rstrip()
    yield "These figures show changes. They come from each bin's own fit, and have no interval."
    found = [each.stability for each in overview.series.values() if each.stability]
    if found and found[0].caveat:
        yield f"There is no best averaging time, since {found[0].caveat}."
    elif not all(each.drift_limited for each in found):
        yield "> marks a series that was still gaining from averaging: a longer trace would find its limit."
    if rows := _line_rows(overview):
        for name, *cells in [("", "line (Hz)", "peak amplitude", "phase (deg)"), *rows]:
            yield f"{name:>3}" + "".join(f"{cell.replace('±', '+/-'):>27}" for cell in cells)
        yield LINES_NOTE.replace("±", "+/-")
    yield from (each.replace("±", "+/-").replace("°", " deg") for each in response_in_words(overview))
    if warning := flag_warning(overview):
        yield f"Take care: {warning}."
    for flag, count in overview.flag_counts.items():
        yield f"{flag} in {count:,} bins ({count / overview.bins:.1%}): {flag.explanation}"
    if (mean := overview.mean) is None:
        yield "There is no time average to report, since no stretch of the trace has an interval."
        yield from filter(None, (overview.problem, overview.assumed.words))
    else:
        triples = zip(mean.names, mean.best, mean.low, mean.high, mean.determined, strict=True)
        values = ", ".join(f"{name} = {quoted(*each)}" for name, *each in triples)
        yield f"Time average to report: {values.replace('= not', 'is not')}"
        if mean.bins < overview.bins:
            yield f"It is over {mean.bins:,} of the {overview.bins:,} bins."
        yield from (f"The average is flagged {flag}: {flag.explanation}" for flag in mean.flags)
        yield from ("", *mean.text_lines("this average"))


def flag_warning(overview: Overview, trace: str = "this trace") -> str:
    """Return a clause such as "all the bins of this trace are flagged", or nothing if there is no doubt."""
    if not overview.is_doubtful:
        return ""
    if (share := overview.flagged_bins / overview.bins) < 0.01:
        return f"the time average of {trace} is flagged"
    amount = "all" if share == 1 else f"{min(share, 0.99):.0%} of"
    return f"{amount} the {'sampled ' * overview.partial}bins of {trace} are flagged"


def _line_rows(overview: Overview) -> list[tuple[str, ...]]:
    return [
        (name, *line_cells(line))
        for name, series in overview.series.items()
        for line in (series.stability.lines[:LINES_NAMED] if series.stability else ())
    ]


def response_in_words(overview: Overview) -> list[str]:
    """Return sentences on a trace's drive, and on the response of the driven parameter or else of each."""
    if (found := overview.response) is None:
        return []
    sentences = [f"Driven with {found.drive.words}."]
    for name, each in found.responses.items():
        if name == found.drive.of or found.drive.of not in found.responses:
            unit = " w0" * (not name.startswith("p"))
            phase = phase_in_degrees(each.phase_rad, each.phase_error_rad)
            amplitude = with_error(each.amplitude, each.amplitude_error)
            sentences.append(
                f"{name} responds with an amplitude of {amplitude}{unit}, "
                f"a gain of {with_error(each.gain, each.gain_error)} and "
                f"{'no clear phase' if phase == 'none' else f'a phase of {phase}°'} against the commands."
            )
    return sentences + [f"There is no response. {NO_RESPONSE}"] * (
        not found.responses and not overview.partial
    )


def _figures(series: ParameterSummary) -> str:
    if math.isnan(series.mean):
        return f"{'-':>10}"
    text = f"{series.mean:>10.5f}{series.sigma:>10.1e}"
    if (found := series.stability) is None:
        return text
    best, allan = f"{'' if found.drift_limited else '> '}{found.best_tau_s:.3g} s", f"{found.best_allan:.1e}"
    if found.caveat:
        best = allan = "-"
    lines = ", ".join(f"{line.name} ({line.amplitude:.1e})" for line in found.lines[:LINES_NAMED])
    more = f" and {len(found.lines) - LINES_NAMED} more" if len(found.lines) > LINES_NAMED else ""
    return f"{text}{best:>12}{allan:>13}  {lines or 'none'}{more}"
