"""Pages that compare the calibrated bench's shot-noise bounds with the quantum bound and direct imaging."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from spadelab.analysis.presentation.bound_curves import SUPPLEMENT_P, ShotNoiseBands, shot_noise_bands
from spadelab.analysis.scene.data import PARAMETERS
from spadelab.analysis.study import Study
from spadelab.formatting import listed, scientific
from spadelab.inference.limits.ensemble import PAPER_P
from spadelab.inference.responses.scene_models import PAIR
from spadelab.report.axes import legend_entry, log_scale, unit_of
from spadelab.report.options import ReportOptions
from spadelab.report.page import ReportPage
from spadelab.report.sheet import Sheet, draw_band
from spadelab.report.style import INK

_MEASURED = {1: ("one demultiplexer", "C0", "-."), 2: ("two demultiplexers", "C1", "-")}
_QUANTUM = ("quantum bound", INK, "--")
_DIRECT = ("ideal direct imaging", "C2", ":")


def bound_pages(study: Study, options: ReportOptions) -> Iterator[ReportPage]:
    """Yield a page of bounds against separation at the paper's p, and one for its supplement's range of p."""
    known = study.known
    model = PAIR.knowing(known)
    if not (study.run.calibrations and model.fitted_names and len(study.main.modes) >= model.unknowns):
        return
    for name, p, span in (
        ("bounds", PAPER_P, f"p = {PAPER_P[0]:g}"),
        ("bounds-over-p", SUPPLEMENT_P, "p from {:g} to {:g}".format(*SUPPLEMENT_P)),
    ):
        bands = shot_noise_bands(study.run.calibrations, study.mode_sets, options.photons, p, known)
        if bands is not None:
            caption = (
                f"Cramér–Rao bounds from this run's calibration, for {scientific(options.photons)} photons "
                f"and shot noise alone, over scenes with c within ±{bands.c[1]:.2g} w₀ and {span}. Lines are "
                "means, and bands contain 90% of the scenes; a few nearly singular scenes can lift a mean "
                "above its band. The lower row uses one source's curves for both sources. The quantum bound "
                "and direct imaging are for ideal identical sources, so they do not apply to the upper row."
            )
            if len(study.mode_sets) > 1:
                caption += " A single demultiplexer receives all the light."
            if known:
                given = [each + (f" to ±{sigma:g}" if sigma else "") for each, (_, sigma) in known.items()]
                caption += f" As in this run's scans, every bound takes {listed(given)} as known."
            caption += " The bounds take the flux as known, though this bench fits it." * (
                not study.run.bench.has_total
            )
            yield ReportPage(
                f"Shot-noise bounds, {span}", partial(_draw, bands, model.fitted_names), name, caption
            )


def _draw(bands: ShotNoiseBands, names: tuple[str, ...], sheet: Sheet) -> None:
    names = sheet.among(names)
    rows = {
        "this bench's sources": [(_MEASURED[n], band) for n, band in bands.distinguishable.items()],
        "identical sources": [(_MEASURED[n], band) for n, band in bands.identical.items()]
        + [(_QUANTUM, bands.quantum), (_DIRECT, bands.direct_imaging)],
    }
    panels = sheet.grid(len(rows), len(names), hspace=0.2, wspace=0.34)
    for row, (sources, shown) in zip(panels, rows.items(), strict=True):
        for column, axes in zip(map(PARAMETERS.index, names), row, strict=True):
            for (label, colour, dashes), band in shown:
                style = {"color": colour, "linestyle": dashes, "linewidth": 1.4}
                ends = {"low": band.low[:, column], "high": band.high[:, column]}
                sheet.plot(axes, label, band.d, band.mean[:, column], style, **ends, bars="90% of the scenes")
                draw_band(axes, band.d, ends["low"], ends["high"], style, alpha=0.18)
            log_scale(
                axes, np.array([(b.mean[:, column], b.low[:, column], b.high[:, column]) for _, b in shown])
            )
            axes.set(
                title=f"{PARAMETERS[column]}, {sources}",
                ylabel=f"bound on {PARAMETERS[column]} ({unit_of(PARAMETERS[column])})",
            )
    sheet.label_bottom(panels, "separation d (w₀)")
    styles = [style for style, _ in rows["identical sources"]]
    sheet.legend(
        [
            legend_entry(label, color=colour, linestyle=dashes, linewidth=1.4)
            for label, colour, dashes in styles
        ],
    )
