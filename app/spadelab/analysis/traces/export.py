"""A trace as plain values, as lines of text, and as a table of its bins."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spadelab.analysis.traces.overview import ParameterSummary
from spadelab.analysis.traces.pieces import Bins
from spadelab.analysis.traces.trace import Progress, Trace
from spadelab.formatting import counted
from spadelab.records.exports import replacing
from spadelab.tables.csv_output import write_csv

_LINES_SHOWN = 3
_COLUMNS = ("time_s", "d", "c", "p", "flags", "simulated")


def json_row(trace: Trace) -> dict[str, Any]:
    overview = trace.overview()
    row: dict[str, Any] = {name: getattr(trace, name) for name in ("index", "label", "rate_hz", "span_s")}
    row |= {
        "bins": overview.bins,
        "seconds": overview.bins / trace.rate_hz,
        "gaps": [gap._asdict() for gap in overview.gaps],
        "damaged": list(overview.damaged),
        "flags": {str(flag): count for flag, count in overview.flag_counts.items()},
    }
    for name, series in overview.series.items():
        found = series.stability
        row[name], row[f"{name}_sigma"] = (
            x if math.isfinite(x) else None for x in (series.mean, series.sigma)
        )
        row[f"{name}_stability"] = found and {
            "best_tau_s": found.best_tau_s,
            "best_allan": found.best_allan,
            "drift_limited": found.drift_limited,
            "white_density": found.white_density,
            "tau_s": found.tau_s.tolist(),
            "allan": found.allan.tolist(),
            "lines": [line._asdict() for line in found.lines],
        }
    return row


def text_lines(trace: Trace) -> Iterator[str]:
    overview = trace.overview()
    lost_s = sum(gap.seconds for gap in overview.gaps)
    gaps = f", with {counted(len(overview.gaps), 'gap')} of {lost_s:.3g} s in all" if overview.gaps else ""
    yield f"{trace.title}: {trace.extent}{gaps}"
    yield f"{'':>3}{'mean':>10}{'scatter':>10}{'best time':>12}{'Allan there':>13}  lines (peak amplitude)"
    for name, series in overview.series.items():
        yield f"{name:>3}{_figures(series)}".rstrip()
    yield "These figures show changes. The mean has no interval: for a value to quote, measure the scene."
    if any(each.stability and not each.stability.drift_limited for each in overview.series.values()):
        yield "> marks a series that was still gaining from averaging: a longer trace would find its limit."
    for flag, count in overview.flag_counts.items():
        yield f"{flag} in {count:,} bins ({count / overview.bins:.1%}): {flag.explanation}"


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


def csv_beside(scenes_csv: Path, trace: Trace) -> Path:
    return scenes_csv.with_name(f"{scenes_csv.stem}-trace{trace.index}{scenes_csv.suffix}")


def write_bins(trace: Trace, path: Path, simulated: bool, progress: Progress = lambda done: None) -> None:
    """A row for each bin, written as it is estimated. A bin without an estimate has empty cells."""
    with replacing(path) as draft, draft.open("w", encoding="ascii", newline="") as file:
        write_csv(file, _COLUMNS, ())
        for bins in trace.pieces(progress):
            file.write(_rows(bins, simulated))


def _rows(bins: Bins, simulated: bool) -> str:
    flags = np.full(len(bins.time_s), "", dtype=object)
    for flag, mask in bins.flagged.items():
        flags[mask] += f" {flag}"
    rows = zip(bins.time_s.tolist(), *bins.values.tolist(), flags.tolist(), strict=True)
    text = "".join(f"{t:.7f},{d:.8f},{c:.8f},{p:.8f},{held[1:]},{simulated}\n" for t, d, c, p, held in rows)
    return text.replace("nan,", ",")
