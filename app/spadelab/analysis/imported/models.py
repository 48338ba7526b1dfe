"""The model that `spadelab estimate` fits to a scene, and the columns of its results."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spadelab.arrays import Floats
from spadelab.inference.fit.any_model import Flagged, estimate
from spadelab.inference.fit.any_sources import (
    Pair,
    SceneEstimate,
    estimate_scene,
    require_likelihood,
)
from spadelab.inference.fit.estimator import Estimate
from spadelab.inference.responses.counters import Detectors
from spadelab.inference.responses.curves import Curves
from spadelab.inference.responses.known import Known
from spadelab.inference.responses.scene_models import model_with

Columns = dict[str, Floats]
"""The results by column name, each (bins,). Positions are in w0, and `_crb` marks a Cramér-Rao bound."""


@dataclass(frozen=True)
class ImportedModel:
    """The number of sources and the likelihood, as `estimate_scene` takes them.

    The defaults are the paper's method.
    """

    sources: int = 2
    likelihood: str = "gaussian"
    photons: float | None = None
    background: Sequence[float] = (0.0,)
    responses: Sequence[int] | None = None
    known: Known = field(default_factory=Known)
    detectors: Detectors = None
    bin_s: float | None = None

    def __post_init__(self) -> None:
        if self.known:
            model_with(self.sources).knowing(self.known)
        require_likelihood(self.likelihood, self.photons, self.background, None, self.detectors)

    @property
    def takes_counts(self) -> bool:
        """Whether the data are photon counts rather than fractions."""
        return self.likelihood == "poisson"

    def solve(self, curves: Curves, y: Floats) -> tuple[Columns, Flagged]:
        """Estimate each bin of y[bins, modes]. Return the result columns, and the bins with each flag."""
        if self.sources == 2 and not self.takes_counts and self.responses is None:
            paper = estimate(curves, y, known=self.known)
            return _pair_columns(paper, paper.loss), dict.fromkeys(paper.flags, np.ones(len(y), dtype=bool))
        found = estimate_scene(
            curves,
            y,
            self.sources,
            self.likelihood,
            photons=self.photons,
            background=self.background,
            responses=self.responses,
            known=self.known,
            detectors=self.detectors,
            bin_s=self.bin_s,
        )
        columns = _source_columns(found) if found.pair is None else _pair_columns(found.pair, found.loss)
        return columns | ({} if found.photons is None else {"photons": found.photons}), found.flagged


def _pair_columns(pair: Estimate | Pair, loss: Floats) -> Columns:
    return _with_bounds(["d", "c", "p"], [pair.d, pair.c, pair.p], loss, pair.crb)


def _source_columns(found: SceneEstimate) -> Columns:
    numbers = range(1, found.positions.shape[1] + 1)
    if len(numbers) == 1:
        return _with_bounds(["x"], list(found.positions.T), found.loss, found.position_crb)
    return _with_bounds(
        [f"{name}{number}" for name in "xp" for number in numbers],
        [*found.positions.T, *found.weights.T],
        found.loss,
        np.hstack([found.position_crb, found.weight_crb]),
    )


def _with_bounds(names: Sequence[str], values: Sequence[Floats], loss: Floats, crb: Floats) -> Columns:
    bounds = zip(names, np.broadcast_to(crb, (len(loss), len(names))).T, strict=True)
    return dict(zip(names, values, strict=True)) | {"loss": loss} | {f"{n}_crb": v for n, v in bounds}
