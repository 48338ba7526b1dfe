"""Pages that show the error of a counted scene against the number of photons."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spadelab.analysis.presentation.photon_scaling import (
    BENCH,
    DIRECT,
    QUANTUM,
    PhotonScaling,
    scenes_to_show,
)
from spadelab.analysis.study import Study
from spadelab.report.axes import grid, legend, legend_entry, log_scale, log_x, unit_of
from spadelab.report.page import ReportPage
from spadelab.report.style import BLUE, GREEN, INK, VERMILION

_MEASURED: dict[str, Any] = {"color": BLUE, "marker": "o", "markersize": 4, "linestyle": "none"}
_BOUNDS: dict[str, dict[str, Any]] = {
    BENCH: {"color": VERMILION, "linestyle": "-", "linewidth": 1.4},
    DIRECT: {"color": GREEN, "linestyle": ":", "linewidth": 2.2},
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


def _draw(scaling: PhotonScaling, figure: Figure) -> None:
    ends = scaling.photons[[0, -1]] * [1 / _OVERHANG, _OVERHANG]
    for n, axes in enumerate(grid(figure, 1, len(scaling.names), wspace=0.3)[0]):
        lines = {label: bound[n] / np.sqrt(ends) for label, bound in scaling.bounds.items()}
        for label, style in _BOUNDS.items():
            axes.plot(ends, lines[label], **style)
        axes.errorbar(scaling.photons, scaling.error[:, n], scaling.uncertainty[:, n], lw=0.9, **_MEASURED)
        log_scale(axes, np.concatenate([scaling.error[:, n], *lines.values()]))
        log_x(axes, ends)
        name = scaling.names[n]
        axes.set(xlabel="photons that enter the bench", ylabel=f"rms error of {name} ({unit_of(name)})")
    entries = [legend_entry(label, **style) for label, style in _BOUNDS.items()]
    legend(figure, [legend_entry("measured", **_MEASURED), *entries])
