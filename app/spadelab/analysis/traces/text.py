"""The overview of a trace as lines of text."""

import math
from collections.abc import Iterator

from spadelab.analysis.scene.uncertainty_budget import quoted
from spadelab.analysis.traces.overview import Overview, ParameterSummary
from spadelab.formatting import counted

_LINES_SHOWN = 3


def overview_lines(heading: str, overview: Overview) -> Iterator[str]:
    """Yield the heading, a row of statistics for each fitted parameter, each flag, and the time average."""
    lost_s = sum(gap.seconds for gap in overview.gaps)
    gaps = f", with {counted(len(overview.gaps), 'gap')} of {lost_s:.3g} s in all" if overview.gaps else ""
    yield f"{heading}{gaps}"
    yield f"{'':>3}{'mean':>10}{'scatter':>10}{'best time':>12}{'Allan there':>13}  lines (peak amplitude)"
    for name, series in overview.series.items():
        yield f"{name:>3}{_figures(series)}".rstrip()
    yield "These figures show changes. They come from each bin's own fit, and have no interval."
    if any(each.stability and not each.stability.drift_limited for each in overview.series.values()):
        yield "> marks a series that was still gaining from averaging: a longer trace would find its limit."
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


def _figures(series: ParameterSummary) -> str:
    if math.isnan(series.mean):
        return f"{'-':>10}"
    text = f"{series.mean:>10.5f}{series.sigma:>10.1e}"
    if (found := series.stability) is None:
        return text
    best = f"{'' if found.drift_limited else '> '}{found.best_tau_s:.3g} s"
    lines = ", ".join(f"{line.name} ({line.amplitude:.1e})" for line in found.lines[:_LINES_SHOWN])
    more = f" and {len(found.lines) - _LINES_SHOWN} more" if len(found.lines) > _LINES_SHOWN else ""
    return f"{text}{best:>12}{found.best_allan:>13.1e}  {lines or 'none'}{more}"
