"""`spadelab commission`: measure a bench, and write its bench file."""

import logging
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from spadelab.cli.common import warn
from spadelab.errors import InputError, SpadelabError
from spadelab.textfiles import expand_home

if TYPE_CHECKING:
    from spadelab.lab.commission.outcome import CommissioningResult
    from spadelab.lab.session import LabSession


def commission(
    out: Path = typer.Option(metavar="BENCH.toml", help="The bench file to write."),
    bench: str = typer.Option("sim", metavar="B", help="A preset (sim, rough, lab) or a bench file."),
    simulate: bool = typer.Option(False, "--simulate", help="Rehearse on the simulator."),
    wire: bool = typer.Option(False, "--wire", help="Run the real drivers against emulated devices."),
    seed: int | None = typer.Option(
        None, min=0, max=2**63 - 1, metavar="N", help="The simulated bench's random seed."
    ),
    yes: bool = typer.Option(
        False, "--yes", help="A simulated operator does the manual steps. Never on hardware."
    ),
    power_uw: float | None = typer.Option(
        None,
        metavar="µW",
        help="What a power meter reads for source 1, ahead of the demultiplexers' splitter.",
    ),
    overwrite: bool = typer.Option(False, "--overwrite", help="Replace that file if it exists."),
) -> None:
    """Measure lag, shutters, stages, channels and cables, and write a bench file. Asks before it moves."""
    from spadelab.lab.commission.saving import (
        change_lines,
        edited_bench,
        save_with_fallback,
        simulation_warning,
    )
    from spadelab.lab.session import LabSession
    from spadelab.lab.terminal import has_keyboard
    from spadelab.lab.workspace.bench_files import require_writable
    from spadelab.lab.workspace.folders import Workspace

    out = expand_home(out)
    if power_uw is not None and not 0 < power_uw < math.inf:
        raise InputError(f"--power-uw is {power_uw:g}, but should be a power above zero, in µW.")
    if out.is_dir():
        raise InputError(f"{out} is a folder. Give the name of a file to write.")
    require_writable(out, overwrite=True)
    if out.is_file() and not overwrite and has_keyboard():
        overwrite = typer.confirm(f"{out} exists. Replace it at the end?", err=True)
    require_writable(out, overwrite)

    lab = LabSession(Workspace())
    lab.say = lambda text, level=logging.INFO, **_: warn(text) if level >= logging.WARNING else None
    try:
        lab.connect(bench, simulate, seed, wire)
        for warning in lab.idle_options(yes, seed):
            warn(warning)
        seed = lab.connected().bench.seed
        outcome = _measure(lab, yes, power_uw)
        edited = edited_bench(outcome)
        problem = save_with_fallback(edited, out, overwrite, lab.workspace)
    finally:
        lab.disconnect()
    print("\nChanges:" if edited.changes else "\nNo setting needed changing.")
    for line in change_lines(edited):
        print(f"  {line}")
    if (rehearsed := simulation_warning(outcome)) is not None:
        warn(rehearsed)
    if problem is not None:
        raise SpadelabError(problem)
    print(f"Wrote {out}. Its [commissioned] section keeps the figures.")
    if failed := ", ".join(dict.fromkeys(each.subject for each in outcome.failures)):
        raise SpadelabError(f"The bench is not ready: see {failed} above. Then commission it again.")
    rehearsal = " --simulate" * simulate + ("" if seed is None else f" --seed {seed}")
    plan = "counting" if outcome.config.has_counters else "quick"
    print(f'Next: spadelab run {plan} --bench "{out}"{rehearsal} --out first-run')


def _measure(lab: "LabSession", yes: bool, power_uw: float | None) -> "CommissioningResult":
    """Run the commissioning sequence at the terminal, printing each phase and finding."""
    from spadelab.lab.commission import sequence
    from spadelab.lab.commission.outcome import CommissioningResult
    from spadelab.lab.prompts import ScriptTerminal
    from spadelab.lab.terminal import ManualCommand, has_keyboard
    from spadelab.steps.control import Control

    connection = lab.connected()
    bench, phases = connection.bench, sequence.PHASES
    simulated_operator = yes and bench.hands is not None
    outcome = CommissioningResult(
        bench.config,
        connection.file,
        lambda phase: print(f"[{phases.index(phase) + 1}/{len(phases)}] {phase}", file=sys.stderr),
        lambda found: print(f"{found.verdict:<7}{found.subject:<17} {found.text}", flush=True),
    )
    print(f"Commissioning {bench.config.name} ({bench.origin}).", flush=True)
    if simulated_operator:
        print(sequence.announcement(bench.config), file=sys.stderr)
    control = Control(
        attended=has_keyboard() and not simulated_operator, simulated_operator=simulated_operator
    )
    command = ManualCommand(lab.rig(control), lambda rig: sequence.commission(rig, outcome, power_uw))
    try:
        ScriptTerminal(command).run()
    except KeyboardInterrupt:
        print("Stopped. No bench file was written.", file=sys.stderr)
        raise typer.Exit(130) from None
    command.outcome()
    return outcome
