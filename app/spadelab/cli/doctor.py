"""`spadelab doctor`: check a bench's devices without moving anything."""

import typer

from spadelab.errors import SpadelabError


def doctor(
    bench: str = typer.Option("sim", help="A bench preset's name, or a bench file."),
    simulate: bool = typer.Option(False, "--simulate", help="Check the bench file on the simulator."),
    wire: bool = typer.Option(False, "--wire", help="Run the real drivers against emulated devices."),
    layout: str = typer.Option("measurement", help="The bench file's cable layout that is patched now."),
) -> None:
    """Check the drivers, each input's level and noise, and each stage's state. Moves and switches nothing."""
    from spadelab.bench.config import load_bench
    from spadelab.bench.connect import choose_backend
    from spadelab.bench.doctor import Severity, examine
    from spadelab.presets import locate

    config = load_bench(bench)
    beside, failed = locate("benches", bench).parent, []
    for finding in examine(config, choose_backend(config, simulate, wire), layout, beside):
        typer.echo(f"{finding.verdict:<7}{finding.subject:<17} {finding.text}")
        if finding.verdict is Severity.FAILED:
            failed.append(finding.subject)
    if failed:
        raise SpadelabError(f"The bench is not ready: see {', '.join(dict.fromkeys(failed))} in the report.")
