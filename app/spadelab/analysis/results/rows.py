"""The reported values of a scene: the fields of `analyze --json`, as attributes."""

import math
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from spadelab.analysis.scene.data import BUDGET_LINES, PARAMETERS, SceneResult
from spadelab.analysis.scene.uncertainty_budget import UncertaintyBudget, quoted
from spadelab.inference.fit.flags import Flag
from spadelab.printing import printable

_OF_A_MISSING_COMPANION = (Flag.RIVAL_MINIMUM, Flag.UNDETERMINED, Flag.EDGE, Flag.SIGN_UNKNOWN)


@dataclass(frozen=True)
class ReportedScene:
    """The reported values of one scene. Report `d_best`, with the 95% interval from `d_low` to `d_high`.

    The same goes for c and p. Lengths are in w0, and a missing value is None. `d` is the mean of the bins'
    estimates, `d_sigma` their standard deviation and `d_crb` its Cramér-Rao bound. `d_ref` is the reference
    and `d_true` the simulator's truth. `SceneResult` describes each in more detail.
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
    """For "d", "c" and "p", the standard uncertainty of each line of the uncertainty budget."""

    @classmethod
    def of(cls, scene: SceneResult, started_s: float = math.nan) -> Self:
        """Return the reported values of a result, whose run began at `started_s` on the bench's clock."""
        return cls(**without_non_finite(scene_row(scene, started_s)))

    def as_dict(self) -> dict[str, Any]:
        """Return the fields as a dictionary."""
        return dict(vars(self))

    def quote(self, name: str) -> str:
        """Return the best "d", "c" or "p" as text, ± the distance to the farther end of its interval."""
        best, low, high = (getattr(self, f"{name}_{part}") for part in ("best", "low", "high"))
        return quoted(best, low, high, None not in (best, low, high) and getattr(self, f"{name}_determined"))

    @property
    def notable_flags(self) -> list[str]:
        """The flags, without those that only say that a single source has no d, c and p."""
        return [flag for flag in self.flags if not (self._is_lone and flag in _OF_A_MISSING_COMPANION)]

    @property
    def _is_lone(self) -> bool:
        return self.one_or_two is not None and self.one_or_two["sources"] == 1

    def _budget_lines(self) -> list[str]:
        if (budget := self.budget) is None or self._is_lone:
            return []
        lines = {line: np.array([budget[name][line] for name in PARAMETERS]) for line in BUDGET_LINES}
        best, low, high, determined = (
            np.array([getattr(self, f"{name}_{part}") for name in PARAMETERS])
            for part in ("best", "low", "high", "determined")
        )
        return list(UncertaintyBudget(lines, best, low, high, tuple(determined)).text_lines("this scene"))

    def __repr__(self) -> str:
        title = f"Scene {self.index}" + (f" ({self.label})" if self.label else "")
        values = ", ".join(f"{name} = {self.quote(name)}" for name in PARAMETERS)
        lines = [f"{title}: {values.replace('= not', 'is not')}", "95% intervals; d and c are in w0."]
        lines += [] if self.one_or_two is None else [self.one_or_two["words"]]
        lines += [f"Flags: {', '.join(self.notable_flags)}"] if self.notable_flags else []
        lines += [Flag.SIGN_UNKNOWN.explanation] if Flag.SIGN_UNKNOWN in self.notable_flags else []
        return printable("\n".join([*lines, *self._budget_lines()]))


COLUMNS = tuple(field.name for field in fields(ReportedScene))


def scene_row(scene: SceneResult, started_s: float = math.nan) -> dict[str, Any]:
    """Return plain Python values in the order of `COLUMNS`, with NaN where a number is missing.

    `started_s` is when the scene's run began, on the bench's clock.
    """
    data, budget = scene.data, UncertaintyBudget.of(scene)
    triples = {
        "": scene.mean,
        "_ref": data.reference,
        "_sigma": scene.sigma,
        "_crb": scene.crb,
        "_low": scene.low,
        "_high": scene.high,
        "_determined": scene.determined,
        "_true": data.true,
        "_best": scene.best,
    }
    row = {
        name + suffix: value
        for suffix, triple in triples.items()
        for name, value in zip(PARAMETERS, np.asarray(triple).tolist(), strict=True)
    }
    row |= {"index": data.index, "loss": scene.loss, "p_set": float(data.nominal[2]), "label": data.label}
    row |= {
        "flags": [str(flag) for flag in scene.flags],
        "one_or_two": scene.sources and scene.sources.as_json(),
        "time_s": float(data.time_s - started_s),
        "budget": budget and budget.as_json(),
    }
    return {name: row[name] for name in COLUMNS}


def without_non_finite(row: dict[str, Any]) -> dict[str, Any]:
    """Return the row with None in place of NaN and infinity, which JSON does not have."""
    return {key: None if isinstance(x, float) and not math.isfinite(x) else x for key, x in row.items()}
