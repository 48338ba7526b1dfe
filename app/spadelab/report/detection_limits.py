"""Pages that show how faint a companion a scene of one source would have revealed."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from spadelab.analysis.presentation.detection_limits import (
    AS_MEASURED,
    CAMERA,
    SHOT_NOISE,
    DetectionLimits,
    single_sources,
)
from spadelab.analysis.study import Study
from spadelab.report.axes import legend_entry, log_scale
from spadelab.report.options import MOST_FIGURES, ReportOptions, selection_note
from spadelab.report.page import ReportPage
from spadelab.report.sheet import Sheet

_STYLES: dict[str, dict[str, Any]] = {
    AS_MEASURED: {"color": "C1", "linestyle": "-", "linewidth": 1.8},
    SHOT_NOISE: {"color": "C0", "linestyle": "-.", "linewidth": 1.4},
    CAMERA: {"color": "C2", "linestyle": ":", "linewidth": 1.6},
}


def detection_limit_pages(study: Study, options: ReportOptions) -> Iterator[ReportPage]:
    """Yield a page for the last scene of each label in which one source suffices."""
    singles = list(single_sources(study.main.scenes).items())
    bench, shown = study.run.bench, options.selection(singles, MOST_FIGURES)
    for number, (subject, single) in enumerate(shown, 1):
        limits = DetectionLimits.of(single, bench.wavelength_nm, bench.filter_transmission)
        caption = limits.caption + selection_note(len(shown), len(singles), "labels with one source")
        name = "detection-limit" + f"-{number}" * (number > 1)
        yield ReportPage(f"Detection limit of {subject}", partial(_draw, limits), name, caption)


def _draw(limits: DetectionLimits, sheet: Sheet) -> None:
    axes = sheet.grid(1, 1)[0, 0]
    for label, line in limits.lines.items():
        sheet.plot(axes, label, line.d, line.share, _STYLES[label])
    log_scale(axes, np.concatenate([line.share for line in limits.lines.values()]))
    axes.set(
        xlim=limits.lines[AS_MEASURED].d[[0, -1]],
        xlabel="companion's separation from the source (w₀)",
        ylabel="faintest companion found (share of power)",
    )
    sheet.legend([legend_entry(label, **_STYLES[label]) for label in limits.lines])
