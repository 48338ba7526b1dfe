"""The reported values of a scene: the fields of `analyze --json`, as attributes."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import BUDGET_LINES, PARAMETERS, SceneResult
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget, quoted
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.scene_models import PAIR, SINGLE, TRIPLE, SceneModel, model_named
from spadelab.printing import printable
from spadelab.tomlfiles import suggest

# The ending of each key of a parameter, and the attribute of a `SceneResult` that it holds.
_SUFFIXES = {
    "_best": "best",
    "_low": "low",
    "_high": "high",
    "_determined": "determined",
    "": "mean",
    "_sigma": "sigma",
    "_crb": "crb",
    "_true": "true",
    "_bound": "bound",
}
_OF_A_MISSING_COMPANION = (Flag.RIVAL_MINIMUM, Flag.UNDETERMINED, Flag.EDGE, Flag.SIGN_UNKNOWN)
_EXPLAINED = (Flag.SIGN_UNKNOWN, Flag.CONTRADICTED)


@dataclass(frozen=True)
class ReportedScene:
    """The reported values of one scene. Report `d_best`, with the 95% interval from `d_low` to `d_high`.

    The same goes for c and p. Lengths are in w0, and a missing value is None. `d` is the mean of the bins'
    estimates, `d_sigma` their standard deviation and `d_crb` its Cramér-Rao bound for the scene's own noise.
    `d_bound` is that bound for the noise that other readings show. `d_ref` is the reference and
    `d_true` the simulator's truth. `SceneResult` describes each in more detail.

    One source has `x_best` and so on in their place, and three have `x1_best` to `p3_best`.
    """

    index: int
    d: float | None
    c: float | None
    p: float | None
    d_ref: float | None
    c_ref: float | None
    p_ref: float | None
    d_sigma: float | None
    c_sigma: float | None
    p_sigma: float | None
    d_crb: float | None
    c_crb: float | None
    p_crb: float | None
    d_low: float | None
    c_low: float | None
    p_low: float | None
    d_high: float | None
    c_high: float | None
    p_high: float | None
    d_determined: bool
    c_determined: bool
    p_determined: bool
    d_true: float | None
    c_true: float | None
    p_true: float | None
    loss: float | None
    p_set: float | None
    flags: list[str]
    d_best: float | None
    c_best: float | None
    p_best: float | None
    label: str | None
    one_or_two: dict[str, Any] | None
    """The test of one source against two, with `p_value`, `sources` and `words`. None in a scan."""
    time_s: float | None = None
    """The time of the scene, in seconds since its run began."""
    budget: dict[str, dict[str, float]] | None = None
    """For each parameter, the standard uncertainty of each line of the uncertainty budget."""
    model: str = PAIR.name
    """The scene model that was fitted: "single", "pair" or "triple"."""
    known: dict[str, Any] = field(default_factory=dict)
    """The parameters that were assumed: each a value, or a value and its standard uncertainty."""
    height: float = 0.0
    """The most by which the sample was assumed to sit off the horizontal axis, in w0."""
    measured_height: dict[str, float] | None = None
    """Its distance from that axis as HG01 shows it, with `best`, `low` and `high`. None without HG01."""
    departures: list[dict[str, Any]] = field(default_factory=list)
    """Ways in which the sample may differ from the assumptions, each with the `shift` of each parameter."""
    assumptions: str = ""
    """All that in sentences."""
    conditions: dict[str, Any] = field(default_factory=dict)
    """The power `total_uw`, the set `p`, `shift`, the bin length `bin_s`, every swept key, and `repeat`."""
    d_bound: float | None = None
    c_bound: float | None = None
    p_bound: float | None = None
    others: dict[str, Any] = field(default_factory=dict)
    """The values of parameters other than d, c and p, such as `x_best`. They are attributes too."""

    @classmethod
    def of(cls, scene: SceneResult, started_s: float = math.nan) -> Self:
        """Return the reported values of a result, whose run began at `started_s` on the bench's clock."""
        row = without_non_finite(scene_row(scene, started_s))
        own = {name: row.pop(name) for name in COLUMNS}
        return cls(**own, others=row)

    def __getattr__(self, name: str) -> Any:
        if name not in (*OTHER_COLUMNS, *COUNTING_COLUMNS):
            raise AttributeError(f"A scene has no {name!r}.{suggest(name, [*COLUMNS, *OTHER_COLUMNS])}")
        return self.others.get(name, False if name.endswith("_determined") else None)

    def as_dict(self) -> dict[str, Any]:
        """Return the values as a dictionary, with the keys of `analyze --json`."""
        return {name: getattr(self, name) for name in COLUMNS} | self.others

    def quote(self, name: str) -> str:
        """Return a parameter's best value as text, ± the distance to the farther end of its interval."""
        best, low, high = (getattr(self, f"{name}_{part}") for part in ("best", "low", "high"))
        return quoted(best, low, high, None not in (best, low, high) and getattr(self, f"{name}_determined"))

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters to report: those of the model, or x alone where one source suffices."""
        return self._reported_model.names

    @property
    def notable_flags(self) -> list[str]:
        """The flags, without those that only say that a single source has no d, c and p."""
        excused = _OF_A_MISSING_COMPANION if self._reported_model.name != self.model else ()
        return [flag for flag in self.flags if flag not in excused]

    @property
    def _reported_model(self) -> SceneModel:
        model = model_named(self.model).knowing(self.known)
        return SINGLE if model.count > 1 and self.x is not None else model

    def _budget_lines(self) -> list[str]:
        names, budget = self.names, self.budget or {}
        if names[0] not in budget:
            return []
        lines = {line: np.array([budget[name][line] for name in names]) for line in BUDGET_LINES}
        best, low, high, determined = (
            np.array([getattr(self, f"{name}_{part}") for name in names])
            for part in ("best", "low", "high", "determined")
        )
        keys: dict[str, Any] = {"assumed": Assumptions(self._reported_model), "statement": [self.assumptions]}
        keys["counting"] = self.counts is not None
        return list(
            UncertaintyBudget(lines, best, low, high, tuple(determined), **keys).text_lines("this scene")
        )

    def __repr__(self) -> str:
        title = f"Scene {self.index}" + (f" ({self.label})" if self.label else "")
        values = ", ".join(f"{name} = {self.quote(name)}" for name in self.names)
        lines = [f"{title}: {values.replace('= not', 'is not')}", "95% intervals; lengths are in w0."]
        lines += [] if self.one_or_two is None else [self.one_or_two["words"]]
        lines += [f"Flags: {', '.join(self.notable_flags)}"] if self.notable_flags else []
        lines += [flag.explanation for flag in _EXPLAINED if flag in self.notable_flags]
        return printable("\n".join([*lines, *self._budget_lines()]))


COLUMNS = tuple(each.name for each in fields(ReportedScene) if each.name != "others")
"""The keys that every scene has."""
OTHER_COLUMNS = tuple(
    name + suffix for model in (SINGLE, TRIPLE) for suffix in _SUFFIXES for name in model.names
)
"""The keys that only a scene of one or of three sources has."""
COUNTING_COLUMNS = ("counts", "bin_s", "dead_time_loss")
"""The keys that only a counted scene has: its counts, the length of a joined bin, and the largest loss."""


def column_of(condition: str) -> str:
    """Return a condition's column. One that has the name of a result gets the ending `_set`, as `p_set`."""
    if condition in ("label", "model", "known", "height", "bin_s"):
        return condition
    taken = (*COLUMNS, *OTHER_COLUMNS, *COUNTING_COLUMNS, "sources", "simulated", "run", "time", "waist_um")
    return f"{condition}_set" if condition in taken else condition


def scene_row(scene: SceneResult, started_s: float = math.nan) -> dict[str, Any]:
    """Return plain Python values, with NaN where a number is missing: `COLUMNS`, then any `OTHER_COLUMNS`.

    `started_s` is when the scene's run began, on the bench's clock.
    """
    data, shown, fits = scene.data, scene.shown, (scene, *filter(None, [scene.lone]))
    row: dict[str, Any] = {
        name + suffix: False if suffix == "_determined" else math.nan
        for suffix in _SUFFIXES
        for name in PARAMETERS
    }
    for suffix, triple in (("_ref", data.reference), ("_true", data.true)):
        row |= {name + suffix: value for name, value in zip(PARAMETERS, triple.tolist(), strict=True)}
    for fit in fits:
        for suffix, attribute in _SUFFIXES.items():
            values = np.asarray(getattr(fit, attribute)).tolist()
            row |= {name + suffix: value for name, value in zip(fit.model.names, values, strict=True)}
    budgets = (budget.as_json() for fit in fits if (budget := UncertaintyBudget.of(fit)) is not None)
    row |= {"index": data.index, "loss": scene.loss, "p_set": float(data.nominal[2]), "label": data.label}
    row |= {
        "flags": [str(flag) for flag in scene.flags],
        "one_or_two": scene.sources and scene.sources.as_json(),
        "time_s": float(data.time_s - started_s),
        "budget": {name: lines for each in budgets for name, lines in each.items()} or None,
        "model": scene.model.name,
        "known": scene.model.known.as_json(),
        "height": data.assumed.height,
        "measured_height": shown.height and shown.height._asdict(),
        "departures": [each.as_json() for each in shown.departures],
        "assumptions": " ".join(shown.statement),
        "conditions": without_non_finite(data.conditions),
    }
    if data.counts is not None:
        row |= {"counts": data.counts, "bin_s": data.bin_s, "dead_time_loss": max(data.losses.values())}
    return {name: row[name] for name in (*COLUMNS, *OTHER_COLUMNS, *COUNTING_COLUMNS) if name in row}


def without_non_finite(row: dict[str, Any]) -> dict[str, Any]:
    """Return the row with None in place of NaN and infinity, which JSON does not have."""
    return {key: None if isinstance(x, float) and not math.isfinite(x) else x for key, x in row.items()}
