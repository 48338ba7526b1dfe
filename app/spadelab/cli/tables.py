"""Prints a run's results as plain text, which survives redirection to a file and a narrow terminal."""

from collections.abc import Sequence

from spadelab.analysis.noise.text import budget_lines
from spadelab.analysis.noise_survey import noise_budgets
from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.results.text import (
    best_lines,
    bias_lines,
    check_lines,
    efficiency_lines,
    mean_lines,
    measured_lines,
    uncertainty_lines,
)
from spadelab.analysis.run import Run, run_lines
from spadelab.cli.traces import print_traces

_FEWEST_MODES = 3
"""Three parameters need at least three modes."""
_MOST_NOISE_BUDGETS = 6


def print_run(run: Run, analyses: Sequence[Analysis]) -> None:
    """Print a run's bias tables, best estimates, measured scenes, traces, their budgets and the checks.

    Each analysis gives a bias table. The first gives the rest, and needs intervals unless it emulates
    identical sources.
    """
    print(*run_lines(run), sep="\n")
    shown = [analysis for analysis in analyses if analysis.placed]
    for analysis in shown:
        print("", *bias_lines(analysis.placed, analysis.modes, analysis.identical), sep="\n")
    if shown:
        print("\nBias is the mean |estimate - reference|, and scatter the standard deviation of one bin.")
    first = analyses[0] if analyses else None
    if first is not None and first.placed and not first.identical:
        print(
            *efficiency_lines(first.placed),
            "",
            *best_lines(first.placed),
            *uncertainty_lines(first.placed),
            sep="\n",
        )
    if measured := first is not None and first.labelled:
        print("", *measured_lines(measured), *uncertainty_lines(measured), sep="\n")
    for line in () if first is None or first.identical else mean_lines(first.scenes):
        print(line)
    traces = [] if first is None or first.identical or not run.traces else run.traces_with(first.modes)
    print_traces(traces)
    if measured or traces:
        print()
    if shown or measured or traces:
        print(f"d and c are in w0 ({run.bench.waist_um:g} um).")
    print("", *check_lines(run.checks), sep="\n")


def print_noise(run: Run, analysis: Analysis) -> None:
    """Print the noise budget of each set of like conditions, or of the first few."""
    budgets = noise_budgets(run, analysis)
    for budget in budgets[:_MOST_NOISE_BUDGETS]:
        print("", *budget_lines(budget), sep="\n")
    if more := len(budgets[_MOST_NOISE_BUDGETS:]):
        print(f"Not listed: the noise budgets of {more} more sets of conditions.")
    if budgets:
        print(f'For the settings: spadelab advise "{run.path}"')


def print_together(analyses: Sequence[Analysis]) -> None:
    """Print the bias and scatter by condition, and the means of repeats, over the scenes of several runs."""
    print(f"=== All {len(analyses)} runs{', SIMULATED' * any(each.simulated for each in analyses)} ===")
    identical, means = analyses[0].identical, []
    if placed := [scene for each in analyses for scene in each.placed]:
        modes = list(dict.fromkeys(mode for each in analyses for mode in each.modes))
        print(*bias_lines(placed, modes, identical), *efficiency_lines(placed), sep="\n")
    if not identical:
        means = list(mean_lines([scene for each in analyses for scene in each.scenes]))
    print(*means or ["", "No scene is repeated."], sep="\n")


def with_first_alone(run: Run, identical: bool = False, noise_model: bool = False) -> list[Analysis]:
    """Return the analysis with all modes and, as in the paper's table, with the first demultiplexer's only.

    The second is left out if that demultiplexer has fewer than three modes, or has all of them.
    """
    comparable = _FEWEST_MODES <= len(run.first_modes) < len(run.modes)
    return [
        run.analyse_identical(modes, intervals=False)
        if identical
        else run.analyse(modes, noise_model=noise_model, intervals=modes == run.modes)
        for modes in ([run.modes, run.first_modes] if comparable else [run.modes])
    ]
