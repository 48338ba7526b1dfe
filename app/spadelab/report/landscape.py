"""The page that maps the loss of one time bin over separation d and centroid c."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from spadelab.analysis.presentation.landscape_views import LandscapeViews
from spadelab.analysis.scene.landscape import LandscapeImage
from spadelab.formatting import fixed
from spadelab.report.axes import legend_entry, mark_decades
from spadelab.report.page import ReportPage
from spadelab.report.sheet import Sheet
from spadelab.report.style import INK

_REFERENCE: dict[str, Any] = {
    "marker": "P",
    "color": "C1",
    "mec": "white",
    "markersize": 12,
    "linestyle": "none",
}
_IMAGE: dict[str, Any] = {"cmap": "viridis_r", "aspect": "auto", "origin": "lower", "interpolation": "none"}
_ESTIMATE: dict[str, Any] = {
    "marker": "o",
    "color": "white",
    "mec": INK,
    "markersize": 4.5,
    "linestyle": "none",
}
_OTHER_BINS: dict[str, Any] = {"marker": ".", "color": INK, "markersize": 2.5, "linestyle": "none"}


def landscape_page(views: LandscapeViews) -> ReportPage:
    """Return the page with the three maps of `views`, each with its own logarithmic colour scale."""
    scene = views.scene
    reference, estimate = (
        "d = {} w₀, c = {} w₀, p = {}".format(*map(fixed, triple))
        for triple in (scene.data.reference, scene.bins[views.time_bin])
    )
    reference = f"Reference: {reference}. " if scene.data.label is None else ""
    caption = (
        f"The loss (y − μ)ᵀ Γ⁻¹ (y − μ) of this bin. {reference}Estimate: {estimate}. White "
        "areas lie outside the calibration. A valley can be narrower than a pixel of the wide views, and "
        "then looks beaded. --scene and --bin choose another landscape."
    )
    caption += f" The fit assumes {scene.model.known.words}." * bool(scene.model.known)
    caption += " The flux is held at this bin's estimate." * scene.model.free_brightness
    caption += "".join(f" {'Flagged: ' * (flag in scene.faults)}{flag.explanation}" for flag in scene.flags)
    title = f"Loss landscape of scene {scene.data.index}, bin {views.time_bin}"
    return ReportPage(title, partial(_draw, views), "landscape", caption)


def _draw(views: LandscapeViews, sheet: Sheet) -> None:
    scene = views.scene
    has_reference = scene.data.label is None
    best = "known" if "p" in scene.model.known else "best"
    shown = {
        "at the reference p" if has_reference else "at the scene's mean p": views.at_reference_p,
        "at each point's best p" if best == "best" else "at the known p": views.at_best_p,
        f"close up, at the {best} p": views.close_up,
    }
    panels = sheet.grid(2, len(shown), height_ratios=(24, 1), hspace=0.3, wspace=0.36)
    for (axes, bar), (title, landscape) in zip(panels.T, shown.items(), strict=True):
        image = LandscapeImage.of(landscape)
        low = math.floor(np.nanmin(image.decades))
        high = max(math.ceil(np.nanmax(image.decades)), low + 1)
        axes.imshow(image.decades, vmin=low, vmax=high, extent=(*image.d, *image.c), **_IMAGE)
        axes.set(xlim=image.d, ylim=image.c)
        sheet.record(axes, "loss", landscape.d[None, :], landscape.c[:, None], z=landscape.loss)
        if landscape is views.close_up:
            sheet.plot(axes, "the scene's other bins", scene.bins[:, 0], scene.bins[:, 1], _OTHER_BINS)
        sheet.plot(axes, "reference", scene.data.reference[0], scene.data.reference[1], _REFERENCE)
        d, c = scene.bins[views.time_bin, :2]
        sheet.plot(axes, "this bin's estimate", d, c, _ESTIMATE)
        axes.set(title=title, xlabel="separation d (w₀)", ylabel="centroid c (w₀)")
        _draw_colour_bar(bar, low, high)
    styles = {"reference": _REFERENCE} if has_reference else {}
    styles |= {"this bin's estimate": _ESTIMATE, "the scene's other bins": _OTHER_BINS}
    sheet.legend([legend_entry(label, **style) for label, style in styles.items()])


def _draw_colour_bar(bar: Axes, low: int, high: int) -> None:
    bar.imshow(np.linspace(0, 1, 256)[None], extent=(0, 1, 0, 1), transform=bar.transAxes, **_IMAGE)
    bar.set_xlim(10.0**low, 10.0**high)
    bar.set(xscale="log", xlabel="loss (no unit)")
    bar.yaxis.set_visible(False)
    mark_decades(bar.xaxis, low, high)
