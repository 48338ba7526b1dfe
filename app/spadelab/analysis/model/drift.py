"""The measurement model as the scenes of one calibration see it."""

import copy
import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.model.jump_test import FALSE_ALARM_CHANCE, StepChange
from spadelab.analysis.model.kalman import Gaussian
from spadelab.analysis.model.observations import FREE_POSITION, Kind, LoneSource, Observer
from spadelab.analysis.model.posterior import Posterior
from spadelab.analysis.model.response import Response
from spadelab.analysis.model.states import Quantity
from spadelab.analysis.model.track import Jump, Track
from spadelab.arrays import Floats
from spadelab.bench.signals import QUADRANT_X
from spadelab.inference.fit.flags import Flag
from spadelab.inference.responses.curves import Curves

# The model leaves out the product of a gain's change and a displacement. Beyond this change, that matters.
# So does the product of a nonlinearity and any other error.
_LARGEST_FOLLOWED_GAIN = _LARGEST_FOLLOWED_NONLINEARITY = 0.1


@dataclass(frozen=True)
class VisitFit:
    """The state of the bench at one visit to the anchors, as changes since the calibration."""

    time_s: float
    origins: Floats
    """(2,): each demultiplexer's displacement in w0."""
    gains: Floats
    """(modes,): each mode's relative change of gain."""
    offsets_volts: Floats
    """(modes,)"""
    misfit: float
    """The root-mean-square normalised innovation of its readings: about 1 if the model holds."""


def changes_the_curves(step: StepChange) -> bool:
    """Return whether a step acts on a scene's fractions. One of a beam or of the quadrant does not."""
    harmless = (Quantity.POINTING, Quantity.QUADRANT, Quantity.QUADRANT_SCALE)
    return step.term.quantity not in harmless and step.term.subject != QUADRANT_X


class DriftModel:
    """What is known of the bench from one calibration until the next. Any thread may ask."""

    def __init__(self, calibration: MeasuredCalibration, response: Response, track: Track) -> None:
        self.calibration, self.response, self.track = calibration, response, track
        self.observer = Observer(response.layout)
        self.started_s = min(float(each.time_s.min()) for each in calibration.series)
        self.ended_s = math.inf
        """When the next calibration began."""
        self.forecast = track.forecast
        """The filter's state after the last observation before `ended_s`."""
        self.visits: list[VisitFit] = []
        """The visits to the anchors since the calibration."""
        self.references: dict[float, Sequence[LoneSource]] = {}
        """By a scene's time, the readings of each source alone just before it. They can only flag it."""
        self.bright: DriftModel | None = None
        """If the curves were measured with other detectors, the model as that calibration left it."""
        self.unfitted = False
        """Whether the model could not be fitted to the run, so that every scene is in doubt."""

    def fork(self, track: Track) -> Self:
        """Return a copy on a fork of its track."""
        fork = copy.copy(self)
        fork.track, fork.visits, fork.references = track, list(self.visits), dict(self.references)
        return fork

    def at(self, time_s: float, watts: float) -> Posterior:
        """Return the posterior for a scene at this time on the bench's clock, with this total power."""
        return Posterior(self.response, self.state_at(time_s), self.forecast.sizes, watts)

    def state_at(self, time_s: float) -> Gaussian:
        """Return the state at a time: smoothed in a finished run, else predicted from the last reading."""
        time_s = max(time_s, self.calibration.time_s)
        smoothed = self.track.smoothed_at(time_s) if time_s < self.ended_s else None
        return smoothed or self.forecast.at(time_s)

    def curves_at(self, time_s: float, watts: float) -> Curves:
        """Return the curves for each time bin: those measured, unless anchors follow the drift."""
        return self.at(time_s, watts).curves if self.visits else self.calibration.curves

    def visit_fit(self, mean: Floats, first_s: float, last_s: float) -> VisitFit:
        """Return the account of the visit between two times, from the filter's mean at its end."""
        layout, track = self.response.layout, self.track
        numbers = range(bisect_left(track.times_s, first_s), bisect_right(track.times_s, last_s))
        anchors = [number for number in numbers if track.observed[number].kind is Kind.ANCHOR]
        rows = sum(len(track.observed[number].update.value) for number in anchors)
        return VisitFit(
            last_s,
            mean[layout.demultiplexer],
            mean[layout.gain].mean(axis=0),
            (mean[layout.offset] - self.response.dark_volts)[: len(layout.modes)],
            math.sqrt(sum(track.chi_squares[number] for number in anchors) / max(rows, 1)),
        )

    @property
    def zero_error(self) -> float:
        """The standard uncertainty in w0 of a source's zero: the larger of the two."""
        zeros = self.response.layout.zero
        return float(np.sqrt(self.forecast.state.covariance[zeros, zeros].max()))

    @property
    def jumps(self) -> list[Jump]:
        """The sudden changes from the start of this calibration until the next."""
        return [each for each in tuple(self.track.jumps) if self.started_s < each.by_s < self.ended_s]

    @property
    def spoilt(self) -> str:
        """Why the calibration cannot be trusted. Empty if it can."""
        if self.bright is not None:
            return self.bright.spoilt
        during = (jump.steps for jump in self.jumps if jump.by_s <= self.calibration.time_s)
        jumped = [step for steps in during for step in steps if changes_the_curves(step)]
        return self.calibration.spoilt or (f"during its sweeps, {jumped[0].words}" if jumped else "")

    def flags_at(self, time_s: float) -> list[Flag]:
        """Return the flags that the bench's jumps, outliers and detectors give a scene at this time."""
        in_doubt = self.unfitted or bool(self.spoilt)
        for jump in self.jumps:
            steps = [step for step in jump.steps if changes_the_curves(step)]
            gains = (Quantity.GAIN, Quantity.TRANSMISSION)
            too_large = any(
                each.term.quantity in gains and abs(each.size) > _LARGEST_FOLLOWED_GAIN for each in steps
            )
            # References cannot tell which demultiplexer moved, so it takes a later visit to follow a jump.
            followed = not too_large and any(each.time_s >= jump.by_s for each in tuple(self.visits))
            in_doubt |= bool(steps) and jump.after_s <= time_s and not (followed and time_s > jump.by_s)
        unsteady = any(each.kind is Kind.SUM and each.time_s == time_s for each in tuple(self.track.outliers))
        nonlinearity = np.abs(self.forecast.state.mean[self.response.layout.nonlinearity]).max()
        raised = {
            Flag.SATURATED: nonlinearity > _LARGEST_FOLLOWED_NONLINEARITY,
            Flag.STEP_CHANGE: in_doubt,
            Flag.UNSTEADY: unsteady,
        }
        return [flag for flag, holds in raised.items() if holds]

    def is_contradicted(self, time_s: float, state: Gaussian) -> bool:
        """Return whether the references of the scene at this time fail the innovation test."""
        if not (readings := self.references.get(time_s)):
            return False
        layout = self.response.layout
        updates = [
            each.update
            for each in self.observer.lone_sources(readings, self.response, state.mean, Kind.ANCHOR)
        ]
        design = np.vstack([each.design for each in updates])
        residual = np.concatenate([each.value for each in updates]) - design @ state.mean
        noise = block_diag(*(each.total_noise(self.forecast.sizes) for each in updates))
        # A beam that is not where its stage puts it says nothing against the curves, so its place is left
        # free.
        free = design[:, layout.pointing] * FREE_POSITION
        covariance = design @ state.covariance @ design.T + noise + free @ free.T
        chi_square = residual @ np.linalg.solve(covariance, residual)
        return bool(chi_square > chdtri(len(residual) - len(readings), FALSE_ALARM_CHANCE))
