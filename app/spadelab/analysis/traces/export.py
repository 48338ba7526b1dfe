"""A trace as a JSON object of its statistics, and as a CSV file of its bins."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spadelab.analysis.traces.mean import TraceMean
from spadelab.analysis.traces.pieces import Bins
from spadelab.analysis.traces.trace import Progress, Trace
from spadelab.records.exports import replacing
from spadelab.tables.csv_output import write_csv


def json_row(trace: Trace) -> dict[str, Any]:
    """Return the trace's extent, gaps, flags, statistics and time average as JSON values."""
    overview = trace.overview()
    row: dict[str, Any] = {name: getattr(trace, name) for name in ("index", "label", "rate_hz", "span_s")}
    row["joined_bins"], row["conditions"] = trace.joined, dict(trace.conditions)
    row |= {
        "bins": overview.bins,
        "seconds": overview.bins / trace.rate_hz,
        "gaps": [gap._asdict() for gap in overview.gaps],
        "damaged": list(overview.damaged),
        "flags": {str(flag): count for flag, count in overview.flag_counts.items()},
    }
    row["flagged_bins"], row["drive"] = overview.flagged_bins, None
    if (driven := overview.response) is not None:
        row["drive"] = driven.drive._asdict() | {
            "commanded_amplitude": driven.commanded_amplitude,
            "response": {name: each._asdict() for name, each in driven.responses.items()},
        }
    model = trace.assumed.model
    row |= {"model": model.name, "known": model.known.as_json(), "height": trace.assumed.height}
    row["assumptions"] = " ".join(overview.mean.statement if overview.mean else [trace.assumed.words])
    for n, name in enumerate(model.names):
        if (series := overview.series.get(name)) is None:
            value = overview.mean and float(overview.mean.best[n])
            row |= {name: value, f"{name}_sigma": None, f"{name}_stability": None}
            continue
        found = series.stability
        row[name], row[f"{name}_sigma"] = (
            x if math.isfinite(x) else None for x in (series.mean, series.sigma)
        )
        row[f"{name}_stability"] = found and {
            "best_tau_s": found.best_tau_s,
            "best_allan": found.best_allan,
            "drift_limited": found.drift_limited,
            "caveat": found.caveat,
            "white_density": found.white_density,
            "tau_s": found.tau_s.tolist(),
            "allan": found.allan.tolist(),
            "lines": [line.as_json() for line in found.lines],
        }
    return row | _mean_row(overview.mean, model.names)


def _mean_row(mean: TraceMean | None, names: Sequence[str]) -> dict[str, Any]:
    """Return the time average under the keys that a scene has."""
    row: dict[str, Any] = {}
    for n, name in enumerate(names):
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
        write_csv(file, ("time_s", *trace.names, "flags", "simulated"), ())
        for bins in trace.pieces(progress):
            file.write(_rows(bins, simulated))


def _rows(bins: Bins, simulated: bool) -> str:
    flags = np.full(len(bins.time_s), "", dtype=object)
    for flag, mask in bins.flagged.items():
        flags[mask] += f" {flag}"
    row = "%.7f," + "%.8f," * len(bins.values) + f"%s,{simulated}\n"
    rows = zip(bins.time_s.tolist(), *bins.values.tolist(), [held[1:] for held in flags], strict=True)
    return "".join(row % each for each in rows).replace("nan,", ",")
