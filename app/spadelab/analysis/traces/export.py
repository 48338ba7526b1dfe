"""A trace as a JSON object of its statistics, and as a CSV file of its bins."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from spadelab.analysis.scene.data import PARAMETERS
from spadelab.analysis.traces.mean import TraceMean
from spadelab.analysis.traces.pieces import Bins
from spadelab.analysis.traces.trace import Progress, Trace
from spadelab.records.exports import replacing
from spadelab.tables.csv_output import write_csv

_COLUMNS = ("time_s", "d", "c", "p", "flags", "simulated")


def json_row(trace: Trace) -> dict[str, Any]:
    """Return the trace's extent, gaps, flags, statistics and time average as JSON values."""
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
    return row | _mean_row(overview.mean)


def _mean_row(mean: TraceMean | None) -> dict[str, Any]:
    """Return the time average under the keys that a scene has."""
    row: dict[str, Any] = {}
    for n, name in enumerate(PARAMETERS):
        row |= {f"{name}_{key}": mean and float(getattr(mean, key)[n]) for key in ("best", "low", "high")}
        row[f"{name}_determined"] = mean is not None and mean.determined[n]
    return row | {
        "budget": mean and mean.as_json(),
        "best_bins": mean.bins if mean else 0,
        "best_flags": [str(flag) for flag in mean.flags] if mean else [],
    }


def csv_beside(scenes_csv: Path, trace: Trace) -> Path:
    """Return the path of a trace's CSV file, beside the CSV file of the scenes."""
    return scenes_csv.with_name(f"{scenes_csv.stem}-trace{trace.index}{scenes_csv.suffix}")


def write_bins(trace: Trace, path: Path, simulated: bool, progress: Progress = lambda done: None) -> None:
    """Write a CSV row for each bin, as it is estimated. A bin without an estimate has empty cells."""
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
