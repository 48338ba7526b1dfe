"""Carries a calibration taken with photodiodes over to the counters: one efficiency for each port."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spadelab.analysis.calibration.measured import MeasuredCalibration
from spadelab.analysis.detectors.conversion import Conversion
from spadelab.records.steps import Reading, Step


def measure_efficiencies(
    readings: Sequence[Reading], conversion: Conversion, bright: MeasuredCalibration
) -> dict[str, float]:
    """Return each mode's signal over that which its curves and `conversion` expect, from single sources.

    These are starting values. The measurement model refines them, together with any drift since.
    """
    seen, expected = np.zeros((2, len(conversion.modes)))
    curves, columns = bright.curves.select(conversion.modes), list(map(conversion.column, conversion.modes))
    for reading in (each for each in readings if sum(each.sources_on) == 1):
        source = reading.sources_on.index(True)
        x = bright.geometry.sources[source].x(reading.stage_mm[source])
        # Without a total-power detector, the source is taken to be as bright as it was.
        watts = (
            conversion.total_watts(reading.volts).mean()
            if conversion.has_total
            else bright.series[source].watts
        )
        seen += conversion.watts(reading.volts)[:, columns].sum(axis=0)
        expected += len(reading.volts) * watts * curves.sources[source].response(x)
    return dict(zip(conversion.modes, (seen / expected).tolist(), strict=True))


def carried_over(
    bright: MeasuredCalibration, step: Step, conversion: Conversion, dark_s: float
) -> MeasuredCalibration:
    """Return the calibration for the layout of an efficiencies step, whose `conversion` includes them."""
    columns = [bright.curves.modes.index(mode) for mode in conversion.modes]
    return replace(
        bright,
        curves=bright.curves.select(conversion.modes),
        series=tuple(replace(each, fractions=each.fractions[..., columns]) for each in bright.series),
        conversion=conversion,
        dark_s=dark_s,
        time_s=step.finished_s,
        layout=step.layout,
        bright=bright,
    )


def implausible(efficiencies: Mapping[str, float], factor: float) -> list[str]:
    """Return the modes whose efficiency is further than `factor` from the median one, or not positive."""
    typical = float(np.median(list(efficiencies.values())))
    return [mode for mode, each in efficiencies.items() if not 0 < typical / factor < each < typical * factor]
