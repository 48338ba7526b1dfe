"""The noise budget and the advice on settings, for a recorded run or for a connected bench."""

import contextlib
from collections.abc import Sequence

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.checks.linearity import linear_limits
from spadelab.analysis.model.bench_model import BenchModel
from spadelab.analysis.noise.advice import Advice, advise_on
from spadelab.analysis.noise.budget import NoiseBudget, Propagation
from spadelab.analysis.noise.channel_noise import ChannelNoise
from spadelab.analysis.noise.counting_noise import CountingNoise, Noise
from spadelab.analysis.noise.headroom import predicted_peaks
from spadelab.analysis.results.analysis import Analysis
from spadelab.analysis.run import Run
from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.errors import InputError, Remedy
from spadelab.records.steps import DamagedStep, Step, read_step

_MOST_DARKS = 8


def noise_budget(run: Run, analysis: Analysis | None = None) -> NoiseBudget | None:
    """Return the run's noise budget, or None if it lacks a dark reading or a calibration.

    Pass an `analysis` that is already at hand, to save computing one.
    """
    propagation = _propagation(run, analysis)
    return None if propagation is None else propagation.budget()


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
    if (noise := _channel_noise(config, basis, calibration, rate_hz, oversampling)) is None:
        return None
    peaks = predicted_peaks(
        config, basis, calibration.conversion, None if model is None else linear_limits(model)
    )
    return advise_on(config, Propagation.predicted(noise, calibration), peaks)


def _calibrations(run: Run) -> list[MeasuredCalibration]:
    """Return the run's calibrations, without any that was not carried over from the bright layout."""
    return [each for each in run.calibrations if each.layout == MEASUREMENT]


def _propagation(run: Run, analysis: Analysis | None) -> Propagation | None:
    if not (calibrations := _calibrations(run)):
        return None
    darks = []
    for path in [path for _, path in run.folder.step_files() if path.stem.endswith("-dark")][-_MOST_DARKS:]:
        with contextlib.suppress(DamagedStep):  # `run.damaged` names it.
            darks.append(read_step(path))
    usable_s = {step.started_s for step in run.outline if step.kind == "dark"}
    darks = [dark for dark in darks if dark.started_s in usable_s]
    acquisition = run.manifest.plan["acquisition"]
    noise = _channel_noise(
        run.bench, darks, calibrations[-1], acquisition["rate_hz"], acquisition["oversampling"]
    )
    if noise is None:
        return None
    if analysis is None or analysis.identical:
        analysis = run.analyse(None if analysis is None else analysis.modes, intervals=False)
    return Propagation.measured(noise, analysis.scenes) or Propagation.predicted(noise, calibrations[-1])


def _channel_noise(
    config: BenchConfig,
    steps: Sequence[Step],
    calibration: MeasuredCalibration,
    rate_hz: float,
    oversampling: int,
) -> Noise | None:
    if calibration.layout != MEASUREMENT:
        return None
    wanted = ("dark", MEASUREMENT, config.channels(MEASUREMENT))
    if not (darks := [step for step in steps if (step.kind, step.layout, step.channels) == wanted]):
        return None
    samples = config.daq.samples_per_bin(rate_hz, oversampling)
    layout = config.layouts[MEASUREMENT]
    analog = {signal: each for signal, each in layout.items() if not each.counted}
    noise = ChannelNoise.from_darks(darks, analog, rate_hz, samples) if analog else None
    if not (counters := {signal: each for signal, each in layout.items() if each.counted}):
        return noise
    return CountingNoise(calibration.conversion, counters, noise, config.filter_transmission)
