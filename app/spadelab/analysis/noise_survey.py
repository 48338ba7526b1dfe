"""The noise budget and the advice on settings, for a recorded run or for a connected bench."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.checks.linearity import linear_limits
from spadelab.analysis.model.bench_model import BenchModel
from spadelab.analysis.noise.advice import Advice, advise_on
from spadelab.analysis.noise.budget import NoiseBudget, Propagation
from spadelab.analysis.noise.expected import channel_noise
from spadelab.analysis.noise.headroom import predicted_peaks
from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.results.groups import group_scenes
from spadelab.analysis.run import Run
from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.errors import InputError, Remedy
from spadelab.records.steps import DamagedStep, Step, read_step

_MOST_DARKS = 8


def noise_budget(run: Run, analysis: Analysis | None = None) -> NoiseBudget | None:
    """Return the run's noise budget, or None if it lacks a dark reading or a calibration.

    If the scenes' conditions differ, it is that of the commonest, or else of the latest, and names it. Pass
    an `analysis` that is already at hand, to save computing one.
    """
    propagation = _propagation(run, analysis)
    return None if propagation is None else propagation.budget()


def noise_budgets(run: Run, analysis: Analysis | None = None) -> list[NoiseBudget]:
    """Return a noise budget for each set of like conditions. See `noise_budget`."""
    return [each.budget() for each, _ in _propagations(run, analysis)]


def advise(run: Run, analysis: Analysis | None = None) -> Advice:
    """Return the advised gains, ranges and oversampling. Raise InputError if the run has no noise budget."""
    if (propagation := _propagation(run, analysis)) is None:
        raise InputError(
            f"{run.path} has no calibration with its dark reading, so its noise cannot be analysed. "
            "Record one, as the plan quick does.",
            remedy=Remedy.CALIBRATE,
        )
    peaks = predicted_peaks(
        run.bench, run.outline, _calibrations(run)[-1].conversion, linear_limits(run.bench_state.model)
    )
    return advise_on(run.bench, propagation, peaks)


def advise_connected(
    config: BenchConfig,
    basis: Sequence[Step],
    calibration: MeasuredCalibration,
    rate_hz: float,
    oversampling: int,
    model: BenchModel | None = None,
) -> Advice | None:
    """Return the advice for a connected bench, from the set-up steps in `BenchState.basis`.

    `model` has any nonlinearity that was measured.
    Return None if there is no dark reading at the present gains and ranges.
    """
    if (noise := channel_noise(config, basis, calibration, rate_hz, oversampling)) is None:
        return None
    peaks = predicted_peaks(
        config, basis, calibration.conversion, None if model is None else linear_limits(model)
    )
    return advise_on(config, Propagation.predicted(noise, calibration), peaks)


def _calibrations(run: Run) -> list[MeasuredCalibration]:
    """Return the run's calibrations, without any that was not carried over from the bright layout."""
    return [each for each in run.calibrations if each.layout == MEASUREMENT]


def _propagation(run: Run, analysis: Analysis | None) -> Propagation | None:
    ranked = sorted(_propagations(run, analysis), key=lambda each: (each[0].scenes, each[1]))
    return ranked[-1][0] if ranked else None


def _propagations(run: Run, analysis: Analysis | None) -> list[tuple[Propagation, int]]:
    """Return the propagation for each set of like conditions, with the index of its last scene."""
    if not (calibrations := _calibrations(run)):
        return []
    darks = []
    for path in [path for _, path in run.folder.step_files() if path.stem.endswith("-dark")][-_MOST_DARKS:]:
        with contextlib.suppress(DamagedStep):  # `run.damaged` names it.
            darks.append(read_step(path))
    usable_s = {step.started_s for step in run.outline if step.kind == "dark"}
    darks = [dark for dark in darks if dark.started_s in usable_s]
    acquisition = run.manifest.plan["acquisition"]
    noise = channel_noise(
        run.bench, darks, calibrations[-1], acquisition["rate_hz"], acquisition["oversampling"]
    )
    if noise is None:
        return []
    if analysis is None or analysis.identical:
        analysis = run.analyse(None if analysis is None else analysis.modes, intervals=False)
    # With counters the budget is that of one second, whatever the bins' length.
    groups = group_scenes(analysis.scenes, ignoring=("label", *["bin_s"] * run.bench.has_counters))
    measured = [
        (replace(found, condition=group.label * (len(groups) > 1)), group.scenes[-1].data.index)
        for group in groups
        if (found := Propagation.measured(noise, group.scenes)) is not None
    ]
    return measured or [(Propagation.predicted(noise, calibrations[-1]), 0)]
