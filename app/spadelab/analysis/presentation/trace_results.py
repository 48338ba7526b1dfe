"""A trace's result in words, and its tables of spectral lines and of the response to a drive."""

from collections.abc import Iterator

from spadelab.analysis.presentation.text_table import IN_WAISTS, LengthUnit, TextColumn, TextTable, typeset
from spadelab.analysis.presentation.uncertainty_tables import value_and_interval
from spadelab.analysis.traces.overview import Overview
from spadelab.analysis.traces.stability_display import line_cells, phase_in_degrees, with_error
from spadelab.analysis.traces.text import LINES_NOTE, response_in_words

_LINES_LISTED = 6


def result_in_words(overview: Overview) -> str:
    """Return a clause, with the trace as its subject, on its time average or on why it has none."""
    if overview.partial:
        return "has yet to be estimated in full for its time average"
    if (mean := overview.mean) is None:
        return "has no result, since no stretch of it has an estimate with an interval"
    model = overview.assumed.model
    if not (names := model.unknown_names or model.fitted_names):
        return "has every parameter fixed"
    name, flagged = names[0], ", but is flagged" * overview.is_doubtful
    if not mean.determined[model.names.index(name)]:
        return f"leaves {name} undetermined"
    best, interval = value_and_interval(mean, name, least=4)
    return f"has a time average of {name} = {best}{IN_WAISTS.suffix(name)} ({interval} at 95%){flagged}"


def motion_tables(title: str, overview: Overview, lengths: LengthUnit = IN_WAISTS) -> Iterator[TextTable]:
    """Yield a table of the response to the drive, and one of the strongest lines, where there are any."""
    if (driven := overview.response) is not None and driven.responses:
        rows = [
            (
                lengths.label(name),
                with_error(*(lengths.factor_of(name) * x for x in (each.amplitude, each.amplitude_error))),
                with_error(each.gain, each.gain_error),
                phase_in_degrees(each.phase_rad, each.phase_error_rad),
            )
            for name, each in driven.responses.items()
        ]
        note = (
            f"{response_in_words(overview)[0]} Gain and phase are against the commands as they were sent, at "
            "that frequency, and a lag is negative. Each ± is a standard uncertainty from noise alone."
        )
        columns = _columns("Peak amplitude", "Gain", "Phase (°)")
        yield TextTable(f"{title}: response to the drive", columns, rows, note=typeset(note))
    lines = [
        (lengths.label(name), *line_cells(line, lengths.factor_of(name)))
        for name, series in overview.series.items()
        for line in (series.stability.lines[:_LINES_LISTED] if series.stability else ())
    ]
    if lines:
        columns = _columns("Frequency (Hz)", "Peak amplitude", "Phase (°)")
        yield TextTable(f"{title}: strongest lines", columns, lines, "lines", LINES_NOTE)


def _columns(*heads: str) -> list[TextColumn]:
    return [TextColumn("", 1), *(TextColumn(head, 3, right=True) for head in heads)]
