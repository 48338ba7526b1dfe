"""The page that shows measured scenes, which have no reference position, against time."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from spadelab.analysis.presentation.scene_points import ScenePoints
from spadelab.analysis.scene.data import PARAMETERS, SceneResult
from spadelab.analysis.study import Study, estimated, is_single_source, pairs
from spadelab.formatting import counted
from spadelab.report.axes import (
    FLAGGED,
    MEAN_OF_BINS,
    MOST_LEGEND_ENTRIES,
    UNDETERMINED,
    UNITS,
    grid,
    label_bottom,
    legend,
    legend_entry,
)
from spadelab.report.page import ReportPage, shortened
from spadelab.report.style import HUES, MARKERS


def measured_pages(study: Study) -> Iterator[ReportPage]:
    """Yield the page if at least two scenes have an estimate. A single one is reported on the first page."""
    if len(scenes := estimated(pairs(study.main.labelled))) > 1:
        caption = (
            "Each scene's best estimate and its 95% interval, with noise, calibration error and drift. "
            "Scenes that share a calibration share much of that error, so repeats agree more closely than "
            "their intervals, and averaging them does not shrink it."
        )
        if lone := sum(map(is_single_source, study.main.labelled)):
            caption += f" Left out, as one source suffices: {counted(lone, 'scene')}."
        yield ReportPage("Measured scenes", partial(_draw, scenes, study.run.started_s), "measured", caption)


def _draw(scenes: list[SceneResult], started_s: float, figure: Figure) -> None:
    panels, points = grid(figure, len(PARAMETERS), 1, hspace=0.14), ScenePoints(scenes)
    labels, time_s = np.array([scene.data.label for scene in scenes]), points.time_s - started_s
    styles = {
        label: {"color": HUES[n % len(HUES)], "marker": MARKERS[n % len(MARKERS)], "linestyle": "none"}
        for n, label in enumerate(dict.fromkeys(labels.tolist()))
    }
    for row, (axes, name, unit) in enumerate(zip(panels[:, 0], PARAMETERS, UNITS, strict=True)):
        value, undetermined = points.value[:, row], points.undetermined[:, row]
        axes.plot(time_s, points.mean[:, row], **MEAN_OF_BINS)
        for label, style in styles.items():
            determined = (labels == label) & ~undetermined
            axes.vlines(
                time_s[determined],
                points.low[determined, row],
                points.high[determined, row],
                style["color"],
                lw=0.8,
            )
            axes.plot(time_s[determined], value[determined], **style)
        axes.plot(time_s[undetermined], value[undetermined], **UNDETERMINED)
        axes.plot(time_s[points.flagged], value[points.flagged], **FLAGGED)
        axes.set_ylabel(f"{name}\n({unit})")
    figure.align_ylabels(panels[:, 0])
    label_bottom(panels, "time into the run (s)")
    entries = [
        legend_entry(shortened(label or "no label", 1.0, 9), **style) for label, style in styles.items()
    ][:MOST_LEGEND_ENTRIES]
    entries.append(legend_entry("mean of the bins", **MEAN_OF_BINS))
    if points.undetermined.any():
        entries.append(legend_entry("not determined", **UNDETERMINED))
    if points.flagged.any():
        entries.append(legend_entry("flagged", **FLAGGED))
    legend(figure, entries)
