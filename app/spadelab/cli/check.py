"""`spadelab check`: whether a plan fits a bench, and what it will take."""

import contextlib
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spadelab.cli.common import warn
from spadelab.formatting import duration
from spadelab.textfiles import expand_home

if TYPE_CHECKING:
    from spadelab.sequencer.engine import Engine

_PROGRESS_EVERY_S = 2.0


def check(
    plan: str = typer.Argument(
        metavar="PLAN", help="A preset (paper, quick, tracked, powers, watch) or a plan file."
    ),
    bench: str = typer.Option("sim", metavar="B", help="A preset (sim, rough, lab) or a bench file."),
    start_from: Annotated[
        Path | None,
        typer.Option("--from", metavar="RUN", help="The plan starts from this run's scale and calibration."),
    ] = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="The plan will be run with --simulate, so it may use a sample.")
    ] = False,
) -> None:
    """Check a plan against a bench, and give its duration, disk use and operator steps. Moves nothing."""
    from spadelab.analysis.saved.calibration import SavedCalibration
    from spadelab.bench.config import load_bench
    from spadelab.records.folder import RunFolder
    from spadelab.sequencer.dry_run import dry_run
    from spadelab.sequencer.plan import load_plan

    config, steps = load_bench(bench), load_plan(plan)
    saved = None
    if start_from is not None:
        saved = SavedCalibration.from_run(RunFolder(expand_home(start_from))).fitted_to(config)
        for message in saved.notes:
            warn(message)
    with _printing_progress() as watch:
        found = dry_run(steps, config, watch, () if saved is None else saved.basis, simulate)
    for message in found.warnings:
        warn(f"On the simulator: {message}")
    print(f"The plan {steps.name} fits the bench {config.name} and its limits.")
    if saved is not None:
        print(f"Starts from:    {saved.name}, if the run's first visit to the anchors allows it")
    print(f"Steps:          {found.steps}, with {found.scenes} scenes")
    print(f"Duration:       {duration(found.bench_seconds)} on the simulator, without the operator's time")
    print(f"Disk:           {found.disk_bytes / 1e6:.1f} MB")
    for title, size_bytes in found.traces:
        print(f"  {title} ({size_bytes / 1e6:.1f} MB)")
    print(f"Operator steps: {len(found.operator_steps)}")
    for title, count in Counter(found.operator_steps).items():
        print(f"  {title}" + (f" ({count} times)" if count > 1 else ""))


@contextlib.contextmanager
def _printing_progress() -> Iterator[Callable[["Engine"], None]]:
    """Yield a callback that starts printing a dry run's progress.

    It prints from a thread, since one step may take long: the first compiles the estimator.
    """
    done = threading.Event()

    def tell(engine: "Engine") -> None:
        while not done.wait(_PROGRESS_EVERY_S):
            print(f"  {engine.progress.steps_done} of {engine.progress.step_count} steps", file=sys.stderr)

    def watch(engine: "Engine") -> None:
        print("Running the plan on the simulator...", file=sys.stderr)
        threading.Thread(target=tell, args=(engine,), daemon=True).start()

    try:
        yield watch
    finally:
        done.set()
