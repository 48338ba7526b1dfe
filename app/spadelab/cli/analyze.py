"""`spadelab analyze`: the results of one run or several, finished or not."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from spadelab.cli.common import HEIGHT, KNOWN, MODEL, assumptions, mode_names, warn
from spadelab.errors import InputError

if TYPE_CHECKING:
    from spadelab.analysis.results.analysis import Analysis
    from spadelab.analysis.run import Run
    from spadelab.analysis.traces.trace import Trace


def analyze(
    folder: Path = typer.Argument(metavar="RUN", help="A run folder."),
    modes: str | None = typer.Option(None, metavar="HG00,HG10,...", help="Use only these modes."),
    identical: bool = typer.Option(
        False, "--identical", help="Emulate identical sources from one calibration."
    ),
    noise_model: bool = typer.Option(
        False, "--noise-model", help="Regress the noise over like scenes, and use that likelihood."
    ),
    as_json: bool = typer.Option(False, "--json", help="Print every scene, with its uncertainty, as JSON."),
    csv: Path | None = typer.Option(
        None, metavar="FILE", help="Write every column of every scene as CSV, and each trace beside it."
    ),
    known: str | None = KNOWN,
    model: str | None = MODEL,
    height: float | None = HEIGHT,
    more: list[Path] | None = typer.Argument(None, metavar="[RUN]...", help="More runs to analyse with it."),
    results: Path | None = typer.Option(
        None, metavar="FILE", help="Write each scene's conditions, best values and 95% intervals as CSV."
    ),
    means: Path | None = typer.Option(None, metavar="FILE", help="Write the means of repeats as CSV."),
) -> None:
    """Give the bias and scatter by condition, the measured scenes and traces, and the bench's checks."""
    from spadelab.analysis.results.analysis import write_together
    from spadelab.analysis.results.plain_table import PlainTable
    from spadelab.analysis.runs import open_runs
    from spadelab.cli.tables import print_noise, print_run, print_together, with_first_alone
    from spadelab.cli.traces import warn_of_damage, write_traces_beside
    from spadelab.records.exports import reporting_replacements

    if identical and noise_model:
        raise InputError("--noise-model is for measured scenes, not for emulated ones. Drop one of the two.")
    # When a script calls this as a function, an omitted argument holds Typer's own object.
    results, means = (Path(each) if isinstance(each, str | Path) else None for each in (results, means))
    files = [Path(each).resolve() for each in (csv, results, means) if each is not None]
    if len(set(files)) < len(files):
        raise InputError("--csv, --results and --means write different tables. Give each its own file.")
    names = mode_names(modes)
    runs = open_runs([folder, *(more if isinstance(more, list) else ())], **assumptions(model, known, height))
    named, several = dict(zip(runs.names, runs, strict=True)), len(runs) > 1
    traces = {name: [] if identical else run.traces_with(names) for name, run in named.items()}
    for name, run in named.items():
        warn_of_damage(run, traces[name])
        _warn_if_incomplete(run)

    def analysis(run: "Run", intervals: bool = True) -> "Analysis":
        if identical:
            return run.analyse_identical(names, intervals=intervals)
        return run.analyse(names, noise_model=noise_model, intervals=intervals)

    analyses = {name: analysis(run) for name, run in named.items() if files or as_json or several}
    scenes = [scene for each in analyses.values() for scene in each.scenes]
    with reporting_replacements(warn):
        if results is not None:
            PlainTable.of_scenes(scenes).to_csv(results)
        if means is not None:
            PlainTable.of_means(scenes).to_csv(means)
        if csv is not None and several:
            write_together(analyses, csv)
            for number, (name, run) in enumerate(named.items(), 1):
                write_traces_beside(csv.with_stem(f"{csv.stem}-run{number}"), traces[name], run.simulated)
        elif csv is not None:
            analyses[runs.names[0]].to_csv(csv)
            write_traces_beside(csv, traces[runs.names[0]], runs.simulated)
    if as_json:
        each = {name: _as_json(run, analyses[name], traces[name]) for name, run in named.items()}
        whole = _json_of_several(each) if several else each[runs.names[0]]
        print(json.dumps(whole | {"means": PlainTable.of_means(scenes, least=2).as_json()}, allow_nan=False))
        return
    for name, run in named.items():
        if several:
            print(f"=== {name} ===")
        shown = (
            with_first_alone(run, identical, noise_model) if names is None else [analysis(run, not identical)]
        )
        print_run(run, shown)
        print_noise(run, shown[0])
        if several:
            print()
    if several:
        print_together(list(analyses.values()))


def _warn_if_incomplete(run: "Run") -> None:
    if run.ended and not run.complete:
        warn(
            "The run finished, but has lost data. Restore its files from a copy. The scenes of a scan, but "
            f'no measure or trace, can also be recorded again: spadelab resume "{run.path}"'
        )
    elif not run.complete:
        warn(f'The run is unfinished. Unless it is still running, go on with: spadelab resume "{run.path}"')


def _json_of_several(runs: dict[str, dict[str, Any]]) -> dict[str, Any]:
    return {
        "simulated": any(run["simulated"] for run in runs.values()),
        "complete": all(run["complete"] for run in runs.values()),
        "scenes": [{"run": name} | scene for name, run in runs.items() for scene in run["scenes"]],
        "runs": [{"run": name} | run for name, run in runs.items()],
    }


def _as_json(run: "Run", analysis: "Analysis", traces: "list[Trace]") -> dict[str, Any]:
    from spadelab.analysis.noise_survey import noise_budget
    from spadelab.cli.traces import traces_as_json

    noise = noise_budget(run, analysis)
    return {
        "simulated": run.simulated,
        "complete": run.complete,
        "bench_seconds": run.bench_seconds,
        "checks": [check.as_json() for check in run.checks],
        "modes": analysis.modes,
        "damaged": run.damaged,
        "scenes": analysis.json_rows(),
        "traces": traces_as_json(traces),
        "noise": noise and noise.as_json(),
        "noise_condition": (noise and noise.condition) or None,
    }
