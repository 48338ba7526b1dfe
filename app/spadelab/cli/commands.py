"""The list of commands, registered with Typer."""

from collections.abc import Callable
from typing import Annotated

import typer

import spadelab
from spadelab.cli.advise import advise
from spadelab.cli.analyze import analyze
from spadelab.cli.bounds import bounds
from spadelab.cli.check import check
from spadelab.cli.command_log import logged
from spadelab.cli.commission import commission
from spadelab.cli.design import design
from spadelab.cli.doctor import doctor
from spadelab.cli.estimate import estimate
from spadelab.cli.gui import gui, open_console
from spadelab.cli.init import init
from spadelab.cli.report import report
from spadelab.cli.run import resume, run
from spadelab.cli.support import support

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def default(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Run a SPADE bench and analyse its data. With no command, open the console on the last bench."""
    if version:
        print(f"spadelab {spadelab.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        logged(open_console)()


def _add(command: Callable[..., None]) -> None:
    # Typer would truncate each description in the list of commands, so give it the whole first sentence.
    app.command(short_help=" ".join((command.__doc__ or "").split()).split(". ")[0].rstrip(".") + ".")(
        command
    )


for bench_command in (gui, run, resume, doctor, commission):
    _add(logged(bench_command))
for command in (check, analyze, report, advise, estimate, bounds, design, support, init):
    _add(command)
