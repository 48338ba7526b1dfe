"""`spadelab analyze`: bias and scatter of a run, finished or not."""

import json
from pathlib import Path

import typer

from spadelab.cli.common import HEIGHT, KNOWN, MODEL, assumptions, mode_names, warn
from spadelab.errors import InputError


def analyze(
    folder: Path = typer.Argument(metavar="RUN", help="A run folder."),
    modes: str | None = typer.Option(None, metavar="HG00,HG10,...", help="Use only these modes."),
    identical: bool = typer.Option(
        False, "--identical", help="Emulate identical sources from one calibration."
    ),
    noise_model: bool = typer.Option(
        False, "--noise-model", help="Regress the noise over the scenes at each p, and use that likelihood."
    ),
    as_json: bool = typer.Option(False, "--json", help="Print every scene, with its uncertainty, as JSON."),
    csv: Path | None = typer.Option(
        None, metavar="FILE", help="Also write every scene to this CSV file, and each trace to one beside it."
    ),
    known: str | None = KNOWN,
    model: str | None = MODEL,
    height: float | None = HEIGHT,
) -> None:
    """Give a run's bias and scatter by p, its measured scenes and traces, and the bench's checks."""
    from spadelab.analysis import noise_survey
    from spadelab.analysis.noise import text as noise_text
    from spadelab.analysis.results.analysis import Analysis
    from spadelab.analysis.run import open_run
    from spadelab.cli.tables import print_run, with_first_alone
    from spadelab.cli.traces import traces_as_json, warn_of_damage, write_traces_beside
    from spadelab.records.exports import reporting_replacements

    if identical and noise_model:
        raise InputError("--noise-model is for measured scenes, not for emulated ones. Drop one of the two.")
    names = mode_names(modes)
    run = open_run(folder, **assumptions(model, known, height))
    traces = [] if identical else run.traces_with(names)
    warn_of_damage(run, traces)
    if run.ended and not run.complete:
        warn(
            "The run finished, but has lost data. Restore its files from a copy. The scenes of a scan, but "
            f'no measure or trace, can also be recorded again: spadelab resume "{run.path}"'
        )
    elif not run.complete:
        warn(f'The run is unfinished. Unless it is still running, go on with: spadelab resume "{run.path}"')

    def analysis(intervals: bool) -> Analysis:
        if identical:
            return run.analyse_identical(names, intervals=intervals)
        return run.analyse(names, noise_model=noise_model, intervals=intervals)

    if csv is not None:
        with reporting_replacements(warn):
            analysis(intervals=True).to_csv(csv)
            write_traces_beside(csv, traces, run.simulated)
    if as_json:
        result = analysis(intervals=True)
        head = {"simulated": run.simulated, "complete": run.complete, "bench_seconds": run.bench_seconds}
        body = {"modes": result.modes, "damaged": run.damaged, "scenes": result.json_rows()}
        noise = noise_survey.noise_budget(run, result)
        rest = {"traces": traces_as_json(traces), "noise": None if noise is None else noise.as_json()}
        checks = {"checks": [check.as_json() for check in run.checks]}
        print(json.dumps(head | checks | body | rest, allow_nan=False))
    else:
        analyses = (
            with_first_alone(run, identical, noise_model) if names is None else [analysis(not identical)]
        )
        print_run(run, analyses)
        if (noise := noise_survey.noise_budget(run, analyses[0])) is not None:
            print(
                "",
                *noise_text.budget_lines(noise),
                f'For the settings: spadelab advise "{folder}"',
                sep="\n",
            )
