"""Pages that show the error of a counted scene against the number of photons."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from spadelab.analysis.presentation.photon_scaling import (
    BENCH,
    DIRECT,
    QUANTUM,
    PhotonScaling,
    scenes_to_show,
)
from spadelab.analysis.study import Study
from spadelab.report.axes import legend_entry, log_scale, log_x, unit_of
from spadelab.report.page import ReportPage
from spadelab.report.sheet import STANDARD_UNCERTAINTY, Sheet, draw_bars
from spadelab.report.style import INK

_MEASURED: dict[str, Any] = {"color": "C0", "marker": "o", "markersize": 4, "linestyle": "none"}
_BOUNDS: dict[str, dict[str, Any]] = {
    BENCH: {"color": "C1", "linestyle": "-", "linewidth": 1.4},
    DIRECT: {"color": "C2", "linestyle": ":", "linewidth": 2.2},
    QUANTUM: {"color": INK, "linestyle": "--", "linewidth": 1.2},
}
# The lines reach this factor beyond the points.
_OVERHANG = 1.5


def photon_pages(study: Study) -> Iterator[ReportPage]:
    """Yield a page for the pair with the most counts, and one for the single source with the most."""
    for scene in scenes_to_show(study.main.scenes):
        if (scaling := PhotonScaling.of(study.run, scene)) is not None:
            title = f"Error against photon number, {scaling.subject}"
            yield ReportPage(title, partial(_draw, scaling), f"photons-{scene.model.name}", scaling.caption)


def _draw(scaling: PhotonScaling, sheet: Sheet) -> None:
    ends = scaling.photons[[0, -1]] * [1 / _OVERHANG, _OVERHANG]
    names = sheet.among(scaling.names)
    for name, axes in zip(names, sheet.grid(1, len(names), wspace=0.3)[0], strict=True):
        n = scaling.names.index(name)
        lines = {label: bound[n] / np.sqrt(ends) for label, bound in scaling.bounds.items()}
        for label, style in _BOUNDS.items():
            sheet.plot(axes, label, ends, lines[label], style)
        error, uncertainty = scaling.error[:, n], scaling.uncertainty[:, n]
        bars = {"low": error - uncertainty, "high": error + uncertainty}
        sheet.plot(axes, "measured", scaling.photons, error, _MEASURED, **bars, bars=STANDARD_UNCERTAINTY)
        draw_bars(axes, scaling.photons, bars["low"], bars["high"], _MEASURED)
        log_scale(axes, np.concatenate([error, *lines.values()]))
        log_x(axes, ends)
        axes.set(xlabel="photons that enter the bench", ylabel=f"rms error of {name} ({unit_of(name)})")
    entries = [legend_entry(label, **style) for label, style in _BOUNDS.items()]
    sheet.legend([legend_entry("measured", **_MEASURED), *entries])
