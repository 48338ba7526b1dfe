"""A run's scenes as an xarray Dataset."""

from typing import TYPE_CHECKING, Any

import numpy as np

from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.scene.data import BUDGET_LINES, PARAMETERS
from spadelab.errors import SpadelabError

if TYPE_CHECKING:
    import xarray

_NAMES = {"d": "separation", "c": "centroid", "p": "imbalance", "x": "position"} | {
    f"{letter}{n}": f"{what} of source {n}"
    for letter, what in (("x", "position"), ("p", "share"))
    for n in "123"
}
_TEXT = ("flags", "model", "known")
_UNITS = dict.fromkeys(("hidden_d", "height", "measured_height", "shift"), "w0")
_UNITS |= {"total_uw": "uW", "bin_s": "s"}
_MEANINGS = {
    "": "mean of the bins",
    "best": "best estimate",
    "low": "lower end of the 95% interval",
    "high": "upper end of the 95% interval",
    "determined": "whether it is determined",
    "sigma": "scatter of one bin",
    "crb": "Cramér-Rao bound of one bin",
    "bound": "Cramér-Rao bound of one bin, for the noise that other readings show",
    "ref": "reference",
    "true": "simulator's truth",
    "set": "as the plan set it",
    "bins": "estimate of each bin",
} | {f"u_{line}": f"standard uncertainty, {line} line of the budget" for line in BUDGET_LINES}


def as_dataset(analysis: Analysis, attributes: dict[str, Any]) -> "xarray.Dataset":
    """Return the scenes with the dimensions `scene`, `bin` and `mode`. Shorter scenes are padded with NaN."""
    try:
        import xarray
    except ImportError as error:
        raise SpadelabError('to_xarray needs xarray. Install it: pip install "spadelab[xarray]"') from error

    scenes, table = analysis.scenes, analysis.table
    longest = max((len(scene.data.fractions) for scene in scenes), default=0)
    names = [name for name in _NAMES if name in table.columns]
    bins = {name: np.full((len(scenes), longest), np.nan) for name in names}
    fractions = np.full((len(scenes), longest, len(analysis.modes)), np.nan)
    for row, scene in enumerate(scenes):
        data = scene.data
        for fit in (scene, scene.shown):
            for name, values in zip(fit.model.names, fit.bins.T, strict=True):
                bins[name][row, : len(values)] = values
        fractions[row, : len(data.fractions)] = data.fractions[:, data.columns(analysis.modes)]
    # Text and plain numbers only, so that the Dataset can be saved as netCDF.
    coordinate = ("index", "label", "time_s", *(f"{name}_set" for name in PARAMETERS))
    texts = [*_TEXT, *(name for name in table if any(isinstance(x, str) for x in table[name]))]
    texts = [name for name in dict.fromkeys(texts) if name not in coordinate]
    numbers = [name for name in table.columns if name not in (*coordinate, *texts)]
    kinds = {name: bool if name.endswith("_determined") else float for name in numbers}
    variables: dict[str, Any] = {
        name: ("scene", table[name].to_numpy(kinds[name]), _described(name)) for name in numbers
    }
    variables |= {name: ("scene", np.array(table[name], dtype=str)) for name in texts}
    variables |= {
        f"{name}_bins": (("scene", "bin"), bins[name], _described(f"{name}_bins")) for name in names
    }
    variables["fractions"] = ("scene", "bin", "mode"), fractions, {"units": "1"}
    coordinates: dict[str, Any] = {
        "scene": np.array([scene.data.index for scene in scenes], dtype=int),
        "bin": np.arange(longest),
        "mode": list(analysis.modes),
        "label": ("scene", np.array([scene.data.label or "" for scene in scenes], dtype=str)),
        "time_s": ("scene", [s.data.time_s for s in scenes], {"units": "s", "long_name": "bench time"}),
    }
    for n, name in enumerate(PARAMETERS):
        coordinates[f"{name}_set"] = "scene", [s.data.nominal[n] for s in scenes], _described(f"{name}_set")
    return xarray.Dataset(variables, coordinates, attributes)


def _described(column: str) -> dict[str, str]:
    name, _, kind = column.partition("_")
    if name not in _NAMES or kind not in _MEANINGS:
        return {"units": _UNITS.get(column, "1")}
    unit = "1" if name.startswith("p") or kind == "determined" else "w0"
    return {"units": unit, "long_name": f"{_NAMES[name]}, {_MEANINGS[kind]}"}
