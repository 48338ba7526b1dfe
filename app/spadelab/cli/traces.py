"""Prints and exports a run's traces, with progress reports because a long trace takes minutes."""

import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from spadelab.analysis.run import Run
from spadelab.analysis.traces.export import csv_beside, json_row, write_bins
from spadelab.analysis.traces.trace import Trace, text_lines
from spadelab.cli.common import warn

_PROGRESS_EVERY_S = 5.0


def print_traces(traces: Sequence[Trace]) -> None:
    """Print a summary of each trace."""
    for trace in traces:
        print("", *text_lines(summarised(trace)), sep="\n")


def traces_as_json(traces: Sequence[Trace]) -> list[dict[str, Any]]:
    """Return a summary of each trace, ready for JSON."""
    return [json_row(summarised(trace)) for trace in traces]


def write_traces_beside(scenes_csv: Path, traces: Sequence[Trace], simulated: bool) -> None:
    """Write each trace's bins to a CSV file beside `scenes_csv`."""
    for trace in traces:
        path = csv_beside(scenes_csv, trace)
        print(f"Writing the {trace.bins:,} bins of trace {trace.index} to {path}", file=sys.stderr)
        write_bins(trace, path, simulated, _progress("Writing", trace))


def summarised(trace: Trace) -> Trace:
    """Compute the trace's overview while printing progress, and return the trace."""
    trace.overview(_progress("Estimating", trace))
    return trace


def warn_of_damage(run: Run, traces: Sequence[Trace]) -> None:
    """Warn of each damaged or missing part of a run. This reads all its traces, and summarises `traces`."""
    for trace in traces:
        summarised(trace)
    if not traces:
        run.check_traces()
    for message in run.damaged:
        warn(message)


def _progress(doing: str, trace: Trace) -> Callable[[float], None]:
    told = time.monotonic()

    def tell(done: float) -> None:
        nonlocal told
        if time.monotonic() - told > _PROGRESS_EVERY_S:
            told = time.monotonic()
            print(f"{doing} trace {trace.index}: {done:.0%}", file=sys.stderr)

    return tell
