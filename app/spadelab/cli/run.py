"""`spadelab run` and `spadelab resume`: carry out a plan at the terminal."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spadelab.cli.common import HEIGHT, KNOWN, MODEL, assumptions, warn
from spadelab.errors import SpadelabError
from spadelab.textfiles import expand_home

if TYPE_CHECKING:
    from spadelab.lab.session import LabSession
    from spadelab.sequencer.engine import Engine

_YES = typer.Option(False, "--yes", help="A simulated operator does the manual steps. Never on hardware.")


def run(
    plan: str = typer.Argument(
        metavar="PLAN", help="A preset (quick, paper, tracked, powers, watch) or a plan file."
    ),
    out: Path = typer.Option(metavar="RUN", help="A new folder for the run."),
    bench: str = typer.Option("sim", metavar="B", help="A preset (sim, rough, lab) or a bench file."),
    simulate: bool = typer.Option(False, "--simulate", help="Dry-run the bench file on the simulator."),
    wire: bool = typer.Option(False, "--wire", help="Run the real drivers against emulated devices."),
    seed: int | None = typer.Option(
        None, min=0, max=2**63 - 1, metavar="N", help="The simulated bench's random seed."
    ),
    yes: bool = _YES,
    start_from: Annotated[
        Path | None,
        typer.Option("--from", metavar="RUN", help="Take an earlier run's scale and calibration."),
    ] = None,
    known: str | None = KNOWN,
    model: str | None = MODEL,
    height: float | None = HEIGHT,
) -> None:
    """Carry out a plan, and print bias and scatter by p. Ctrl-C stops the bench; resume goes on."""
    from spadelab.bench.config import load_bench
    from spadelab.records.writer import require_unused
    from spadelab.sequencer.plan import load_plan
    from spadelab.sequencer.schedule import schedule
    from spadelab.steps.control import Control

    steps, out = load_plan(plan).assuming(assumptions(model, known, height)), expand_home(out)
    # Check the arguments first, so that a missing device cannot hide a mistake in them.
    require_unused(out)
    if start_from is None:
        schedule(steps, load_bench(bench), simulate=simulate or wire)
    with _session(yes) as lab:
        lab.connect(bench, simulate, seed, wire)
        _follow(lab, lab.begin(steps, Control(), out, start_from), yes, seed)
    _print_results(out)


def resume(folder: Path = typer.Argument(metavar="RUN", help="An unfinished run."), yes: bool = _YES) -> None:
    """Check the bench, and go on from a run's first unfinished step."""
    from spadelab.steps.control import Control

    with _session(yes) as lab:
        if (engine := lab.take_up(folder, Control())) is None:
            print("The run is already complete, or lacks only what cannot be repeated.", file=sys.stderr)
        else:
            _follow(lab, engine, yes)
    _print_results(folder)


@contextlib.contextmanager
def _session(yes: bool) -> Iterator["LabSession"]:
    from spadelab.lab.session import LabSession
    from spadelab.lab.terminal import has_keyboard
    from spadelab.lab.workspace.folders import Workspace

    # Someone who answers the prompts needs live signals, so a simulated bench then runs in real time.
    lab = LabSession(Workspace(), speed=1.0 if has_keyboard() and not yes else None)
    lab.say = lambda text, level=logging.INFO, **_: warn(text) if level >= logging.WARNING else None
    try:
        yield lab
    finally:
        lab.disconnect()


def _follow(lab: "LabSession", engine: "Engine", yes: bool, seed: int | None = None) -> None:
    """Run the engine at the terminal. Unless it finishes, exit with advice on how to resume."""
    from spadelab.lab.terminal import Terminal, has_keyboard
    from spadelab.steps.control import State

    for warning in lab.idle_options(yes, seed):
        warn(warning)
    control, can_delegate = engine.control, engine.bench.hands is not None
    control.simulated_operator = yes and can_delegate
    control.attended = has_keyboard() and not control.simulated_operator
    ending = Terminal(engine).run()
    if ending is State.FINISHED:
        return
    command = f'spadelab resume "{engine.folder}"' + (" --yes" if can_delegate else "")
    advice = f"Every finished step is kept. Go on with: {command}"
    if ending is State.ABORTED:
        print(f"Stopped. {advice}", file=sys.stderr)
        raise typer.Exit(130)
    raise SpadelabError(engine.message if engine.refused else f"{engine.message}\n{advice}")


def _print_results(folder: Path) -> None:
    from spadelab.analysis.run import open_run
    from spadelab.cli.tables import print_run, with_first_alone

    finished = open_run(folder)
    print_run(finished, with_first_alone(finished))
