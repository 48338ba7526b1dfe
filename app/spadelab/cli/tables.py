"""A run's results. They are plain text, so that a file or a narrow terminal loses nothing."""

from collections.abc import Sequence

from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.results.text import best_lines, bias_lines, check_lines, measured_lines
from spadelab.analysis.run import Run, run_lines
from spadelab.cli.traces import print_traces

_FEWEST_MODES = 3


def print_run(run: Run, analyses: Sequence[Analysis]) -> None:
    """The first analysis has intervals, and gives the best estimates, the measured scenes and the traces."""
    print(*run_lines(run), sep="\n")
    shown = [analysis for analysis in analyses if analysis.placed]
    for analysis in shown:
        print("", *bias_lines(analysis.placed, analysis.modes, analysis.identical), sep="\n")
    if shown:
        print("\nBias is the mean |estimate - reference|, and scatter the standard deviation of one bin.")
    first = analyses[0] if analyses else None
    if first is not None and first.placed and not first.identical:
        print("", *best_lines(first.placed), sep="\n")
    if measured := first is not None and first.labelled:
        print("", *measured_lines(measured), sep="\n")
    traces = [] if first is None or first.identical or not run.traces else run.traces_with(first.modes)
    print_traces(traces)
    if measured or traces:
        print()
    if shown or measured or traces:
        print(f"d and c are in w0 ({run.bench.waist_um:g} um).")
    print("", *check_lines(run.checks), sep="\n")


def with_first_alone(run: Run, identical: bool = False, noise_model: bool = False) -> list[Analysis]:
    """All the modes and, as in the paper's table, the first demultiplexer's alone."""
    comparable = _FEWEST_MODES <= len(run.first_modes) < len(run.modes)
    return [
        run.analyse_identical(modes, intervals=False)
        if identical
        else run.analyse(modes, noise_model=noise_model, intervals=modes == run.modes)
        for modes in ([run.modes, run.first_modes] if comparable else [run.modes])
    ]
