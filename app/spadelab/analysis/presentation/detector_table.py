"""The table of a run's single-photon detectors."""

from spadelab.analysis.detectors.counters import KnownDetector
from spadelab.analysis.presentation.text_table import TextColumn, TextTable
from spadelab.analysis.run import Run
from spadelab.analysis.scene.data import SCENE_KINDS
from spadelab.analysis.scene.uncertainty_budget import decimals_for
from spadelab.bench.config import MEASUREMENT

_NOT_MEASURED = "–"
_HEADINGS = (
    *(
        f"{name}\n{which} ({unit})"
        for name, unit in (
            ("Dead time", "µs"),
            ("Afterpulsing", "%"),
            ("Dark rate", "/s"),
            ("Efficiency", "%"),
        )
        for which in ("stated", "measured")
    ),
    "Largest\nloss (%)",
)
_NOTE = (
    "± is a standard uncertainty, and a dash means not measured. Dark rates are before dead time and "
    "afterpulsing. The measured efficiency is against the bright calibration, and takes in any error of the "
    "filter's stated attenuation. The loss is the share of time that was dead, in any scene."
)


def detector_table(run: Run) -> TextTable | None:
    """Return each counter's stated and measured figures, or None if the run has no counters."""
    state, layout = run.bench_state, run.bench.layouts[MEASUREMENT]
    conversion = state.conversion(MEASUREMENT, run.bench.channels(MEASUREMENT))
    carried_over = state.last_calibration is not None and state.last_calibration.bright is not None
    losses = [
        conversion.losses(reading.volts)
        for step in run.outline
        if step.kind in SCENE_KINDS and step.channels == conversion.channels
        for reading in step.readings
    ]
    rows = []
    for column in conversion.counted:
        channel = conversion.channels[column]
        stated, (dead_time, afterpulsing) = (
            layout[channel.signal].counting(),
            _measured(state.detectors.get(channel.signal)),
        )
        efficiency = stated.efficiency * conversion.volts_per_watt[column] / channel.volts_per_watt
        rows.append(
            (
                channel.signal,
                f"{1e6 * stated.dead_time_s:.3g}",
                dead_time,
                f"{100 * stated.afterpulsing:.3g}",
                afterpulsing,
                f"{stated.dark_hz:,.0f}",
                f"{conversion.dark_volts[column]:,.0f}" if state.has_dark(MEASUREMENT) else _NOT_MEASURED,
                f"{100 * stated.efficiency:.3g}",
                f"{100 * efficiency:.3g}" if carried_over else _NOT_MEASURED,
                f"{100 * max(each[channel.signal] for each in losses):.1f}" if losses else _NOT_MEASURED,
            )
        )
    columns = [
        TextColumn("\nSignal", 1),
        *(TextColumn(each, 1.4 if "measured" in each else 1.2, right=True) for each in _HEADINGS),
    ]
    return TextTable("Single-photon detectors", columns, rows, note=_NOTE) if rows else None


def _measured(known: KnownDetector | None) -> tuple[str, str]:
    """Return the dead time in µs and the afterpulsing in percent, each with its uncertainty."""
    if known is None:
        return _NOT_MEASURED, _NOT_MEASURED

    def words(value: float, error: float) -> str:
        decimals = decimals_for(error, least=0)
        return f"{value:.{decimals}f} ± {error:.{decimals}f}"

    return (
        words(1e6 * known.detector.dead_time_s, 1e6 * known.dead_time_error_s),
        words(100 * known.detector.afterpulsing, 100 * known.afterpulsing_error),
    )
