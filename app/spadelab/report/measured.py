"""The pages that show measured scenes, which have no reference position, against time."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from spadelab.analysis.presentation.measured_tables import measured_heading
from spadelab.analysis.presentation.scene_points import ScenePoints
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.study import Study, by_model, estimated, fitted_names
from spadelab.formatting import counted
from spadelab.inference.responses.scene_models import PAIR
from spadelab.report.axes import (
    FLAGGED,
    MEAN_OF_BINS,
    MOST_LEGEND_ENTRIES,
    UNDETERMINED,
    grid,
    label_bottom,
    legend,
    legend_entry,
    unit_of,
)
from spadelab.report.page import ReportPage, shortened
from spadelab.report.style import HUES, MARKERS

_MOST_ROWS = 3


def measured_pages(study: Study) -> Iterator[ReportPage]:
    """Yield a page for each model of which at least two scenes have an estimate.

    A single scene is reported on the first page.
    """
    for model, scenes in by_model(estimated(study.main.labelled)).items():
        if len(scenes) > 1 and (names := fitted_names(scenes)):
            caption = (
                "Each scene's best estimate and its 95% interval, with noise, calibration error and drift. "
                "Scenes that share a calibration share much of that error, so repeats agree more closely "
                "than their intervals, and averaging them does not shrink it."
            )
            if any(scene.model.known.fixed for scene in scenes):
                caption += " A value that was fixed is not drawn."
            if others := len(study.main.labelled) - len(scenes):
                caption += (
                    f" Left out, with another number of sources or no estimate: {counted(others, 'scene')}."
                )
            name = "measured" if model == PAIR else f"measured-{model.name}"
            draw = partial(_draw, scenes, names, study.run.started_s)
            yield ReportPage(measured_heading(model), draw, name, caption)


def _draw(scenes: list[SceneResult], names: tuple[str, ...], started_s: float, figure: Figure) -> None:
    columns = 2 if len(names) > _MOST_ROWS and len(names) % 2 == 0 else 1
    panels = grid(figure, len(names) // columns, columns, hspace=0.14, wspace=0.28)
    points = ScenePoints(scenes, names)
    labels, time_s = np.array([scene.data.label for scene in scenes]), points.time_s - started_s
    styles = {
        label: {"color": HUES[n % len(HUES)], "marker": MARKERS[n % len(MARKERS)], "linestyle": "none"}
        for n, label in enumerate(dict.fromkeys(labels.tolist()))
    }
    for row, (axes, name) in enumerate(zip(panels.T.ravel().tolist(), names, strict=True)):
        value, undetermined = points.measured[:, row], points.undetermined[:, row]
        axes.plot(time_s, np.where(points.fixed, np.nan, points.mean)[:, row], **MEAN_OF_BINS)
        for label, style in styles.items():
            determined = (labels == label) & ~undetermined & ~points.fixed[:, row]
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
        axes.set_ylabel(f"{name}\n({unit_of(name)})")
    figure.align_ylabels()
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
