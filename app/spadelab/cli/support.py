"""`spadelab support`: write a support bundle."""

from pathlib import Path

import typer

from spadelab.errors import InputError
from spadelab.textfiles import expand_home


def support(
    out: Path = typer.Option(metavar="FILE.zip", help="The file to write."),
    bench: str | None = typer.Option(
        None, metavar="B", help="A preset or a bench file. By default, the last that was used."
    ),
    run: Path | None = typer.Option(
        None, "--run", metavar="RUN", help="The run whose journal to send. By default, the last."
    ),
    simulate: bool = typer.Option(False, "--simulate", help="Check the bench file on the simulator."),
    overwrite: bool = typer.Option(False, "--overwrite", help="Replace that file if it exists."),
) -> None:
    """Pack the bench file, versions, doctor's findings, the log and the last journal. No measured data."""
    from spadelab.lab.workspace.folders import Workspace
    from spadelab.lab.workspace.support_bundle import examine_file, last_bench, write_bundle
    from spadelab.presets import locate

    out, workspace = expand_home(out), Workspace()
    if out.is_file() and not overwrite:
        raise InputError(f"{out} exists already. Choose another name, or add --overwrite.")
    if run is not None and not (run := expand_home(run)).is_dir():
        raise InputError(f"{run} is not a run folder. Check the path.")
    file = last_bench(workspace) if bench is None else locate("benches", bench)
    lines = write_bundle(out, workspace, file, lambda: examine_file(file, simulate), run)
    print(f"Wrote {out}. It names your files and devices, so look through it before you send it.")
    for line in lines:
        print(f"  {line}")
