"""The command `spadelab report`, which writes a run's PDF report, separate figures and table of scenes."""

import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import typer

from spadelab.cli.common import HEIGHT, KNOWN, MODEL, assumptions, mode_names, warn
from spadelab.formatting import counted
from spadelab.printing import unfiltered

_LOG_INTERVAL_S = 5.0


def report(
    folder: Path = typer.Argument(metavar="RUN", help="A run folder, finished or not."),
    out: Path | None = typer.Option(None, metavar="FILE.pdf", help="Write the report to this file."),
    figures: Path | None = typer.Option(None, metavar="FOLDER", help="Save each figure into this folder."),
    figure_format: str = typer.Option(
        "svg", "--format", metavar="svg|png", help="The file format of --figures."
    ),
    csv: Path | None = typer.Option(
        None, metavar="FILE.csv", help="Write every scene's results to this file."
    ),
    modes: str | None = typer.Option(None, metavar="HG00,HG10,...", help="Use only these modes."),
    scene: int | None = typer.Option(
        None, help="The scene whose loss landscape is shown. [default: a typical one]"
    ),
    time_bin: int = typer.Option(0, "--bin", help="The time bin whose loss landscape is shown."),
    photons: float | None = typer.Option(
        None, help="The photon number for the shot-noise bounds. [default: 1e11]"
    ),
    full: bool = typer.Option(
        False, "--full", help="Show every calibration, condition, flagged scene and event."
    ),
    known: str | None = KNOWN,
    model: str | None = MODEL,
    height: float | None = HEIGHT,
    more: list[Path] | None = typer.Argument(None, metavar="[RUN]...", help="More runs to report with it."),
) -> None:
    """Write the verdict, tables and figures of one or more runs as a PDF."""
    from spadelab.analysis.runs import open_runs
    from spadelab.cli.traces import warn_of_damage, write_traces_beside
    from spadelab.records.exports import reporting_replacements
    from spadelab.report import ReportOptions, write_report

    options = ReportOptions(mode_names(modes), scene, time_bin, full=full)
    if photons is not None:
        options = replace(options, photons=photons)
    status = _StatusLine()
    # When a script calls this as a function, an omitted argument holds Typer's own object.
    folders = [folder, *(more if isinstance(more, list) else ())]
    runs = open_runs(folders, **assumptions(model, known, height))
    traces = [run.traces_with(options.modes) for run in runs]
    for name, run, own in zip(runs.names, runs, traces, strict=True):
        warn_of_damage(run, own if out or figures else ())
        if not run.complete:
            warn(f"The run {f'{name} ' * (len(runs) > 1)}is incomplete, and is reported as it stands.")
    with reporting_replacements(status.warn), ExitStack() as on_exit:
        on_exit.callback(status.clear)
        status.show(f"Estimating {counted(sum(len(run.scenes) for run in runs), 'scene')}")
        written = write_report(
            runs,
            out,
            figures=figures,
            figure_format=figure_format.lower(),
            csv=csv,
            options=options,
            progress=lambda done, count: status.show(f"Drawing the pages: {done / max(count, 1):.0%}"),
        )
        status.clear()
        if csv is not None:
            for number, (run, own) in enumerate(zip(runs, traces, strict=True), 1):
                beside = csv if len(runs) == 1 else csv.with_stem(f"{csv.stem}-run{number}")
                write_traces_beside(beside, own, run.simulated)
    print(*written, sep="\n")


class _StatusLine:
    """Shows progress on stderr. A terminal gets one rewritten line, and a log a line every few seconds."""

    def __init__(self) -> None:
        self._last_logged, self._width = time.monotonic(), 0

    def show(self, text: str) -> None:
        if sys.stderr.isatty():
            print(text.ljust(self._width), end="\r", file=unfiltered(sys.stderr), flush=True)
            self._width = len(text)
        elif time.monotonic() - self._last_logged > _LOG_INTERVAL_S:
            self._last_logged = time.monotonic()
            print(text, file=sys.stderr)

    def clear(self) -> None:
        if self._width:
            self.show("")

    def warn(self, message: str) -> None:
        self.clear()
        warn(message)
