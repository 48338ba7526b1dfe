"""The uncertainty budget of a result (JCGM 100): its lines, which of them dominates, and what would lower it.

The noise budget of `analysis.noise` is a different thing: it splits the scatter of one time bin.
"""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.special import ndtri

from spadelab.analysis.scene.assumptions import Assumptions
from spadelab.analysis.scene.data import BUDGET_LINES, SceneResult
from spadelab.analysis.scene.interval import LEVEL
from spadelab.arrays import Floats
from spadelab.formatting import listed
from spadelab.inference.fit.intervals import NEARLY_LINEAR

COVERAGE_FACTOR = float(ndtri((1 + LEVEL) / 2))
"""The half-width of a Gaussian interval, in combined standard uncertainties."""
_WIDTH = 100
_REMEDIES = {
    "noise": "record for longer or with more light, and shield the beams from air currents",
    "calibration": "calibrate with more points, or more bins at each",
    "scale": "check the stages' travel against a length standard, and set uncertainty.scale from that. If "
    "the layout lacks both HG20 and HG30, add one or state each source's w0_per_mm",
    "zero": "repeat the scale step when the bench is steady, since it measures each source's zero. If a "
    "source has no stage, align it first",
    "drift": "read the anchors shortly before and after, or steady the bench's temperature",
    "detectors": "read the anchors more often, and measure at the power of the calibration. Without a "
    "total-power detector, only adding one lowers it for p",
    "sample": "state a smaller height if it is so, measure it with HG01, or give known values more precisely",
}

_REMEDIES_WITH_COUNTERS = _REMEDIES | {
    "noise": "count more photons: four times as many halve it. Count for longer or, as far as the detectors' "
    "maximal rate allows, with less attenuation",
    "calibration": "count more photons for the efficiencies and at the anchors, or calibrate more points",
    "detectors": "count for longer in the dark, at the anchors and in the detectors step, which measure "
    "the dark rates, the efficiencies and the dead times",
}


@dataclass(frozen=True, eq=False)
class UncertaintyBudget:
    """A best estimate with its 95% interval and its budget. An array has a value for each of `names`."""

    lines: dict[str, Floats]
    """For each of `BUDGET_LINES`, the standard uncertainties. They add in quadrature."""
    best: Floats
    low: Floats
    high: Floats
    determined: tuple[bool, ...]
    assumed: Assumptions = field(default_factory=Assumptions, kw_only=True)
    statement: Sequence[str] = field(default=(), kw_only=True)
    """As `SceneResult.statement`. If it is empty, `assumed` alone is stated."""
    counting: bool = field(default=False, kw_only=True)
    """Whether photons were counted, for which some remedies differ."""

    @classmethod
    def of(cls, scene: SceneResult) -> Self | None:
        """Return a scene's budget, or None if it has no interval."""
        if not scene.budget or not np.isfinite([*scene.budget.values(), scene.low, scene.high]).all():
            return None
        arrays = scene.best, scene.low, scene.high, scene.determined
        data = scene.data
        counting = data.level is not None and data.level.shot_noise is not None
        return cls(scene.budget, *arrays, assumed=data.assumed, statement=scene.statement, counting=counting)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, which for a pair are d, c and p. Lengths are in w0."""
        return self.assumed.model.names

    @property
    def fitted(self) -> list[int]:
        """The places among `names` of the parameters that are not fixed."""
        return self.assumed.model.fitted

    @property
    def combined(self) -> Floats:
        """The combined standard uncertainties."""
        return np.asarray(np.linalg.norm(list(self.lines.values()), axis=0))

    @property
    def shares(self) -> dict[str, Floats]:
        """Each line's share of the combined variances."""
        combined = np.where(self.combined > 0, self.combined, np.inf)
        return {line: (self.lines[line] / combined) ** 2 for line in BUDGET_LINES}

    @property
    def gaussian(self) -> tuple[bool, ...]:
        """For each parameter, whether each side of its interval is near `COVERAGE_FACTOR` × `combined`."""
        sides, linear = np.abs([self.low, self.high] - self.best), COVERAGE_FACTOR * self.combined
        near = (sides <= NEARLY_LINEAR * linear) & (NEARLY_LINEAR * sides >= linear)
        return tuple(bool(both.all()) for both in near.T)

    def as_json(self) -> dict[str, dict[str, float]]:
        """Return the standard uncertainties by parameter, and then by line."""
        return {
            name: {line: float(self.lines[line][n]) for line in BUDGET_LINES}
            for n, name in enumerate(self.names)
        }

    def advice(self, parameters: Sequence[int] | None = None) -> list[str]:
        """Return a sentence for each line that dominates one of these parameters, and how to lower it."""
        shares, largest_in = self.shares, dict[str, list[str]]()
        for n in self.fitted if parameters is None else [n for n in parameters if n in self.fitted]:
            share, line = max((each[n], line) for line, each in shares.items())
            largest_in.setdefault(line, []).append(f"{self.names[n]} ({share:.0%})")
        remedies = _REMEDIES_WITH_COUNTERS if self.counting else _REMEDIES
        return [
            f"The {line} line dominates {listed(names)}. To lower it, {remedies[line]}."
            for line, names in largest_in.items()
        ]

    def limits(self) -> list[str]:
        """Return sentences on what the budget leaves out, and on where it is only a guide."""
        kinds = list(zip(self.names, self.determined, self.gaussian, strict=True))
        loose = [name for name, determined, _ in kinds if not determined]
        skewed = [name for name, determined, gaussian in kinds if determined and not gaussian]
        reasons = [f"{listed(loose)} {'are' if loose[1:] else 'is'} not determined"] * bool(loose)
        reasons += [f"the likelihood is not Gaussian in {listed(skewed)}"] * bool(skewed)
        guide = [f"This linear budget is only a guide, since {' and '.join(reasons)}."] * bool(reasons)
        return [*guide, " ".join(self.statement or [self.assumed.words])]

    def is_counted(self, line: str) -> bool:
        """Return whether a line has a value. One that is zero throughout stands for an assumption."""
        return bool(self.lines[line].any())

    def text_lines(self, subject: str) -> Iterator[str]:
        """Yield the budget of `subject`, such as "scene 3", as a table of plain text with its advice."""

        def row(head: str, cells: Sequence[str]) -> str:
            return f"{head:13}" + "".join(f" {cells[n]:>21}" for n in self.fitted).rstrip()

        if not any(self.determined[n] for n in self.fitted):
            yield from textwrap.wrap(f"No value of {subject} is determined. {self.limits()[-1]}", _WIDTH)
            return
        yield f"Uncertainty budget of {subject}: standard uncertainty, and share of the variance"
        yield row("", self.names)
        for line, shares in self.shares.items():
            cells = [f"{u:.1e} {share:5.0%}" for u, share in zip(self.lines[line], shares, strict=True)]
            yield row(line, cells if self.is_counted(line) else ["not counted"] * len(cells))
        yield row("combined", [f"{u:.1e} {1:5.0%}" for u in self.combined])
        ends = zip(self.low, self.high, self.determined, strict=True)
        spans = [(a, b, decimals_for((b - a) / 2) if ok else 0) for a, b, ok in ends]
        yield row(
            "95% interval", [f"{a:z.{n}f} to {b:z.{n}f}" if n else "not determined" for a, b, n in spans]
        )
        for sentence in (*self.advice(), *self.limits()):
            yield from textwrap.wrap(sentence, _WIDTH, subsequent_indent="  ")


def quoted(best: float, low: float, high: float, determined: bool) -> str:
    """Return a best estimate as text, ± the distance to the farther end of its interval."""
    if not determined:
        return "not determined"
    if not (half_width := max(best - low, high - best)):
        return f"{best:z.5f} (known)"
    decimals = decimals_for(half_width)
    return f"{best:z.{decimals}f} +/- {half_width:.{decimals}f}"


def decimals_for(half_width: float, least: int = 5) -> int:
    """Return `least` decimals, or as many more as a faint companion's share needs to show two digits."""
    return int(np.clip(1 - np.floor(np.log10(max(half_width, 1e-12))), least, 8))


def budgets_to_show(scenes: Sequence[SceneResult]) -> dict[str, UncertaintyBudget]:
    """Return, by subject, the budgets of a typical scene of the scans and of the last scene of each label.

    The typical scene has the median uncertainty of d, among the sound ones if there are any.
    """
    budgets = {scene: budget for scene in scenes if (budget := UncertaintyBudget.of(scene.shown)) is not None}
    placed = [scene for scene in budgets if scene.data.label is None]
    sound = [scene for scene in placed if not scene.faults and all(scene.determined)] or placed
    shown = {}
    if sound:
        typical = sorted(sound, key=lambda scene: budgets[scene].combined[0])[len(sound) // 2]
        shown[f"scene {typical.data.index}, typical of the scan"] = budgets[typical]
    for label, scene in {scene.data.label: scene for scene in budgets}.items():
        if label is not None:
            shown[f"scene {scene.data.index}" + (f" ({label})" if label else "")] = budgets[scene]
    return shown
