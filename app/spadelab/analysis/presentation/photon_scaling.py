"""The error of a counted scene's estimate against the number of photons, beside three bounds."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spadelab.analysis.detectors.counted_bins import merge_bins
from spadelab.analysis.run import Run
from spadelab.analysis.scene.data import BOTH, SCENE_KINDS, SceneResult
from spadelab.analysis.traces.moving_scene import estimate_in_groups, noise_with_counters
from spadelab.arrays import Floats
from spadelab.formatting import fixed, listed, scientific
from spadelab.inference.fit.any_model import estimate_model
from spadelab.inference.fit.flags import Flag
from spadelab.inference.limits.bounds import direct_imaging_bound, quantum_bound
from spadelab.inference.responses.scene_models import PAIR, SceneModel
from spadelab.records.steps import DamagedStep, read_step

BENCH, QUANTUM, DIRECT = "this bench's bound", "quantum bound", "ideal direct imaging"
# The shortest bins have about this chosen number of counts. Fewer say little of a scene.
_FEWEST_COUNTS = 500
# Eight bins give their scatter to 25%, and 400 to 3.5%. More would only take time.
_FEWEST_BINS, _MOST_BINS = 8, 400


@dataclass(frozen=True, eq=False)
class PhotonScaling:
    """A scene's error against the photons that enter the bench. Arrays are shaped (points, parameters)."""

    scene: SceneResult
    names: tuple[str, ...]
    """The parameters that were not known."""
    photons: Floats
    """The photons that pass the filter during one bin, at each point, shaped (points,)."""
    error: Floats
    """The root-mean-square difference between a bin's estimate and that of the whole reading."""
    uncertainty: Floats
    """The standard uncertainty of `error`."""
    bounds: dict[str, Floats]
    """Each Cramér-Rao bound for one photon, shaped (parameters,). It falls as 1/√photons."""
    counted_share: float
    """The counts for each photon that enters the bench."""

    @classmethod
    def of(cls, run: Run, scene: SceneResult) -> Self | None:
        """Join a scene's recorded bins into ever longer ones, and fit each. Return None for too few."""
        data, curves = scene.data, scene.curves
        if data.calibration is None or data.counts is None or curves is None:
            return None
        conversion, (volts, rate_hz) = data.calibration.conversion, _samples(run, data.index)
        shortest = max(round(len(volts) * _FEWEST_COUNTS / max(data.counts, 1)), 1)
        lengths = [shortest * 2**n for n in range(32) if shortest * 2**n * _FEWEST_BINS <= len(volts)]
        if not lengths:
            return None
        # The uncertainty of a known value is the same in every bin, so it is no part of their scatter.
        model = scene.model.knowing({name: each.value for name, each in scene.model.known.items()})
        shown = [model.names.index(name) for name in model.unknown_names]
        fractions = conversion.fractions(volts, curves.modes)
        noise = noise_with_counters(conversion, curves.modes, volts, rate_hz)
        whole = estimate_model(curves, model, fractions.mean(axis=0, keepdims=True), noise / len(volts))
        unsigned = Flag.SIGN_UNKNOWN in scene.flags
        best, figures = model.canonical(whole.values[0]) if unsigned else whole.values[0], []
        for length in lengths:
            bins = merge_bins(fractions, length)[0]
            groups = estimate_in_groups(curves, bins[:_MOST_BINS], noise / length, model)
            values = np.vstack([found.values for _, found in groups])
            # The bins are part of the whole, which takes one degree of freedom from them.
            squares = ((model.canonical(values) if unsigned else values) - best)[:, shown] ** 2
            squares *= len(bins) / (len(bins) - 1)
            error = np.sqrt(squares.mean(axis=0))
            # A few bins often understate their own kurtosis, so it is at least a Gaussian's.
            spread = np.maximum(squares.std(axis=0, ddof=1), np.sqrt(2) * error**2)
            figures.append((error, spread / np.sqrt(len(squares)) / (2 * np.maximum(error, 1e-300))))
        photons = data.watts * data.seconds * run.bench.filter_transmission / run.bench.photon_joules
        bounds = {BENCH: whole.crb * np.sqrt(photons), **_ideal_bounds(model, best)}
        error, uncertainty = np.swapaxes(figures, 0, 1)
        return cls(
            scene,
            model.unknown_names,
            photons * np.array(lengths) / len(volts),
            error,
            uncertainty,
            {label: each[shown] for label, each in bounds.items()},
            data.counts / photons,
        )

    @property
    def subject(self) -> str:
        """The scene's number, label and first parameter."""
        data = self.scene.data
        name, value = self.scene.model.names[0], fixed(self.scene.best[0], 2)
        return f"scene {data.index}" + f" ({data.label})" * bool(data.label) + f", {name} = {value} w₀"

    @property
    def caption(self) -> str:
        """What the axis, the points and the lines are."""
        data, known = self.scene.data, sorted(self.scene.model.known)
        text = (
            "For every curve, the axis is the photons that enter the bench behind the filter, going by the "
            f"total power and the stated attenuation. The counters registered {self.counted_share:.1%} as "
            f"many: {scientific(data.counts or 0)} in {data.seconds:.3g} s. Those samples are joined into "
            "longer and longer bins. A point is the rms difference of the bins' estimates from that of the "
            "whole, with its standard uncertainty. Points share their samples, and leave out calibration "
            "error and drift. The bench's bound has its losses, dark counts, afterpulses and dead time. The "
            "other two are for identical Gaussian sources, with every photon detected."
        )
        text += f" The fits and all bounds take {listed(known)} as exactly known." if known else ""
        if self.scene.model.free_brightness:
            text += " The total power is from the modes, so the axis leaves out the demultiplexers' loss."
        return f"{text} With few photons the fit is nonlinear, and may lie above or below its bound."


def scenes_to_show(scenes: Sequence[SceneResult]) -> list[SceneResult]:
    """Return the scene with the most counts among those of a pair, and among those of one source.

    Only a scene with a value and without a fault is taken.
    """
    sound = [
        fit
        for fit in (scene.shown for scene in scenes)
        if fit.data.counts and fit.curves is not None and fit.model.unknown_names
        if not fit.faults
        and any(fit.determined[fit.model.names.index(each)] for each in fit.model.unknown_names)
    ]
    kinds = ([fit for fit in sound if fit.model.count == count] for count in (PAIR.count, 1))
    return [max(each, key=lambda fit: fit.data.counts or 0) for each in kinds if each]


def _samples(run: Run, index: int) -> tuple[Floats, float]:
    """Return a scene's recorded bins and their rate. The run itself keeps only the joined ones."""
    for _, path in reversed(run.folder.step_files()):
        with contextlib.suppress(DamagedStep):  # `run.damaged` names it.
            if (
                path.stem.partition("-")[2] in SCENE_KINDS
                and (step := read_step(path)).parameters["index"] == index
            ):
                return step.labelled(BOTH)[0].volts, step.rate_hz
    raise DamagedStep(f"The file of scene {index} has gone since the run was opened.")


def _ideal_bounds(model: SceneModel, values: Floats) -> dict[str, Floats]:
    """Return the quantum bound and that of direct imaging for one photon, for each of the parameters."""
    bounds = {QUANTUM: quantum_bound, DIRECT: direct_imaging_bound}
    if model.count == 1:
        # One source is a pair with no separation, and its position is the centroid.
        return {label: bound(0.0, 0.0, 0.5, 1.0, known=("d", "p"))[1:2] for label, bound in bounds.items()}
    d, c, p = values.tolist()
    return {label: bound(d, c, p, 1.0, known=tuple(model.known)) for label, bound in bounds.items()}
