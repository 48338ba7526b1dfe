"""The pages that show measured scenes, which have no reference position, against time."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from spadelab.analysis.presentation.measured_tables import measured_heading
from spadelab.analysis.presentation.scene_points import named_series
from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.results.conditions import RUN
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.study import by_model, estimated, fitted_names
from spadelab.formatting import counted
from spadelab.inference.responses.scene_models import PAIR
from spadelab.report.axes import (
    unit_of,
)
from spadelab.report.drawn_points import DrawnPoints, mark_entries
from spadelab.report.page import ReportPage
from spadelab.report.sheet import Sheet
from spadelab.report.style import series_style

_MOST_ROWS = 3


def measured_pages(analysis: Analysis) -> Iterator[ReportPage]:
    """Yield a page for each model of which at least two scenes have an estimate.

    A single scene is reported on the first page.
    """
    for model, scenes in by_model(estimated(analysis.labelled)).items():
        if len(scenes) > 1 and (names := fitted_names(scenes)):
            caption = (
                "Each scene's best estimate and its 95% interval, with noise, calibration error and drift. "
                "Scenes that share a calibration share much of that error, so repeats agree more closely "
                "than their intervals, and averaging them does not shrink it."
            )
            if any(scene.model.known.fixed for scene in scenes):
                caption += " A value that was fixed is not drawn."
            if others := len(analysis.labelled) - len(scenes):
                caption += (
                    f" Left out, with another number of sources or no estimate: {counted(others, 'scene')}."
                )
            name = "measured" if model == PAIR else f"measured-{model.name}"
            draw = partial(_draw, scenes, names)
            yield ReportPage(measured_heading(model), draw, name, caption)


def _draw(scenes: list[SceneResult], names: tuple[str, ...], sheet: Sheet) -> None:
    names = sheet.among(names)
    columns = 2 if len(names) > _MOST_ROWS and len(names) % 2 == 0 else 1
    panels = sheet.grid(len(names) // columns, columns, hspace=0.14, wspace=0.28)
    points = DrawnPoints(sheet, scenes, names)
    time_s = points.time_s - np.array([scene.data.origin.started_s for scene in scenes])
    several_runs = len({scene.data.origin.path for scene in scenes}) > 1
    for number, (label, chosen) in enumerate(named_series(scenes, RUN if several_runs else None)):
        points.add_series(label, chosen, series_style(number))
    for row, (axes, name) in enumerate(zip(panels.T.ravel().tolist(), names, strict=True)):
        points.draw_means(axes, time_s, row)
        points.draw_estimates(axes, time_s, row)
        axes.set_ylabel(f"{name}\n({unit_of(name)})")
    sheet.figure.align_ylabels()
    sheet.label_bottom(panels, "time into the run (s)")
    sheet.legend(points.legend_entries() + mark_entries([points], names, with_mean=True))
