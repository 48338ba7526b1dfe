"""The text of the console's table of scenes, made one row at a time."""

from collections.abc import Sequence

import numpy as np

from spadelab.analysis.presentation.measured_tables import flags_in_words
from spadelab.analysis.presentation.scene_points import Remark, ScenePoints
from spadelab.analysis.presentation.text_table import LengthUnit, is_share
from spadelab.analysis.presentation.uncertainty_tables import KNOWN
from spadelab.analysis.results.conditions import condition_labels
from spadelab.analysis.scene.data import SceneResult
from spadelab.analysis.scene.uncertainty_budget import decimals_for
from spadelab.analysis.study import by_model
from spadelab.formatting import fixed, never_zero
from spadelab.inference.responses.scene_models import PAIR

_HEADS = {
    "best": "{}_best",
    "low": "{}_low",
    "high": "{}_high",
    "reference": "{} reference",
    "error": "{} error",
    "mean": "{} bins' mean",
    "scatter": "{} scatter",
    "bound": "{} bound",
}
COLUMN_SETS = {
    "Results, 95% intervals": ("best", "low", "high"),
    "Reference and error": ("reference", "error"),
    "Scatter and bound": ("scatter", "bound"),
    "Mean of the bins": ("best", "mean"),
    "All columns": tuple(_HEADS),
}
"""By its title, each choice of the columns that every parameter gets."""
KEY = (
    "▲ flagged.  ( ) not determined.  * at the edge of its interval, or a scatter below its bound. "
    "Point at a row to see why."
)
"""The meaning of the marks in the cells."""
_SHARE_DECIMALS = 4


class SceneRows:
    """The header and the cells of a table with a row for each scene.

    `columns` is one of `COLUMN_SETS`, and a length has at least `decimals` decimals. Scenes of different
    models share the columns, and each parameter's first cell then has its name and unit.
    """

    def __init__(
        self, scenes: Sequence[SceneResult], columns: Sequence[str], lengths: LengthUnit, decimals: int
    ) -> None:
        self._scenes, self._columns, self._lengths, self._decimals = scenes, columns, lengths, decimals
        self._labelled = any(scene.data.label is not None for scene in scenes)
        models = list(by_model(scenes)) or [PAIR]
        self._conditions = condition_labels(scenes)
        self._mixed = len(models) > 1
        self.header = [
            "Scene",
            *["Label", "Sources"] * self._labelled,
            *["Conditions"] * any(self._conditions),
        ]
        for name in max((model.names for model in models), key=len):
            below = "\n" if is_share(name) else f"\n({lengths.unit})"
            self.header += [
                _HEADS[each].format("…") if self._mixed else _HEADS[each].format(name) + below
                for each in columns
            ]
        self._flagged = any(scene.shown.flags for scene in scenes)
        self.header += ["Flags"] * self._flagged

    def cells(self, index: int) -> list[str]:
        """Return the row of the scene with this index in the list."""
        scene, fit = self._scenes[index], self._scenes[index].shown
        points = ScenePoints([scene], fit.model.names)
        cells = [f"{scene.data.index}{' ▲' * bool(fit.faults)}"]
        if self._labelled:
            cells += [scene.data.label or "", "" if scene.sources is None else scene.sources.brief]
        cells += [self._conditions[index]] * ("Conditions" in self.header)
        for n, name in enumerate(points.names):
            first, *rest = map(self._parameter(points, n, bool(fit.determined[n])).__getitem__, self._columns)
            unit = self._lengths.suffix(name) * (first not in (KNOWN, "–"))
            cells += [f"{name} = {first}{unit}" if self._mixed else first, *rest]
        flags = [flags_in_words(fit.flags)] * self._flagged
        return cells + [""] * (len(self.header) - len(cells) - len(flags)) + flags

    def explanation(self, index: int) -> str:
        """Return a line for each of a scene's flags, assumptions and asterisks."""
        scene, fit = self._scenes[index], self._scenes[index].shown
        lines = [flag.explanation for flag in fit.flags] + ([scene.sources.words] if scene.sources else [])
        lines += fit.statement if scene.data.label is not None or fit.model.known else []
        remarks = ScenePoints([scene], fit.model.names).remarks()
        return "\n".join([*lines, *(f"* {each.explanation}" for each in remarks)])

    def _parameter(self, points: ScenePoints, n: int, determined: bool) -> dict[str, str]:
        """Return every cell of one scene's parameter, by the keys of `_HEADS`."""
        share, factor = is_share(points.names[n]), self._lengths.factor_of(points.names[n])
        arrays = points.value, points.low, points.high, points.reference, points.mean
        values = dict(
            zip(("best", "low", "high", "reference", "mean"), np.array(arrays)[:, 0, n], strict=True)
        )
        places = _SHARE_DECIMALS if share else self._decimals
        if share and 0 < values["best"] < 1:
            # Three digits of the fainter source's share.
            places = decimals_for(min(values["best"], 1 - values["best"]) / 10, places)
        if 0 < (half_width := factor * (values["high"] - values["low"]) / 2) < np.inf:
            # At least one digit of the half-width, so that the interval's ends differ.
            places = decimals_for(10 * half_width, places)
        sign = "" if share else "+"
        cells = {key: fixed(factor * value, places, sign) for key, value in values.items()}
        if points.fixed[0, n]:
            blank = dict.fromkeys(("high", "error", "mean", "bound"), "")
            return cells | blank | {"low": KNOWN, "scatter": KNOWN}
        cells["error"] = never_zero(factor * points.error[0, n], places, "+")
        cells["scatter"], cells["bound"] = (
            (KNOWN, "")
            if points.known[0, n]
            else (never_zero(factor * each[0, n], places) for each in (points.sigma, points.bound))
        )
        marked = {Remark.BELOW_BOUND: "scatter"}
        if determined:
            marked |= {Remark.BEST_AT_EDGE: "best", Remark.MEAN_AT_EDGE: "mean"}
        else:
            cells |= {"best": f"({cells['best']})", "low": "–", "high": "–"}
        for remark, mask in points.remarks().items():
            if remark in marked and mask[0, n]:
                cells[marked[remark]] += "*"
        return cells
