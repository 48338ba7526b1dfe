"""`spadelab advise`: the gains, ranges and oversampling for the least noise."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from spadelab.cli.common import warn
from spadelab.errors import InputError

if TYPE_CHECKING:
    from spadelab.analysis.run import Run
    from spadelab.bench.config import BenchConfig


def advise(
    folder: Path = typer.Argument(metavar="RUN", help="A run folder with a calibration."),
    out: Path | None = typer.Option(None, metavar="BENCH.toml", help="Write the advice as a bench file."),
    overwrite: bool = typer.Option(False, "--overwrite", help="Replace that file if it exists."),
) -> None:
    """Say where a run's noise comes from, and which gains, ranges, oversampling or filter would lower it."""
    from spadelab.analysis import noise_survey
    from spadelab.analysis.noise import text as noise_text
    from spadelab.analysis.run import open_run
    from spadelab.bench.editing import edit_bench
    from spadelab.lab.workspace.bench_files import require_writable, save_edited

    if out is not None:
        require_writable(out, overwrite)
    run = open_run(folder)
    for message in run.damaged:
        warn(message)
    if run.simulated and not run.bench.simulated:
        warn("This run was simulated, so the advice suits the simulator. Record a run on the bench itself.")
    advice = noise_survey.advise(run)
    origin = f"SIMULATED, seed {run.manifest.seed}" if run.simulated else "hardware"
    print(f"Noise of the bench {run.bench.name} ({origin}). Lengths are in w0.\n")
    print(*noise_text.budget_lines(advice.budget), "", *noise_text.advice_lines(advice), sep="\n")
    if out is None:
        if advice.channels:
            print("Add --out BENCH.toml to write the gains, ranges and oversampling as a bench file.")
        return
    edited = edit_bench(_bench_of(run), advice.values)
    save_edited(edited, out, overwrite)
    print(f"\nWrote {out}" + (", with these changes:" if edited.changes else ". Nothing needed changing."))
    for change in edited.changes:
        print(f"  {change}")
    print(f'Use it with --bench "{out}", in a run that calibrates again.')


def _bench_of(run: "Run") -> "Path | BenchConfig":
    """Return the run's bench file, or the run's copy of the settings if the file's channels have changed.

    The file is preferred because it has the comments and any later corrections.
    """
    from spadelab.bench.config import MEASUREMENT, load_bench

    if run.manifest.bench_file is None:
        return run.bench
    file = Path(run.manifest.bench_file)
    try:
        if load_bench(file).layouts[MEASUREMENT] == run.bench.layouts[MEASUREMENT]:
            return file
        problem = f"The channels in {file} have changed since the run."
    except InputError as error:
        problem = str(error)
    warn(f"{problem} The new file is made from the run's own copy of the settings, without comments.")
    return run.bench
