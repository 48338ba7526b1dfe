"""The table of commands. Each module imports its heavy parts when called, so that --help is quick."""

import typer

from spadelab.cli.bounds import bounds
from spadelab.cli.design import design
from spadelab.cli.doctor import doctor
from spadelab.cli.estimate import estimate

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def default(context: typer.Context) -> None:
    """Run a SPADE bench and analyse its data. With no command, open the console on the simulated bench."""


app.command()(estimate)
app.command()(bounds)
app.command()(design)
app.command()(doctor)
