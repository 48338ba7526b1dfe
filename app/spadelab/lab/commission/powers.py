"""Finds pick-offs and wrong gains by comparing the powers that the detectors report."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from spadelab.arrays import Floats
from spadelab.bench.doctor import Severity
from spadelab.bench.signals import QUADRANT_SUM, TOTAL, is_mode, on_second_demultiplexer
from spadelab.lab.commission.cables import ideal_mode, order_of
from spadelab.lab.commission.outcome import SOURCE_KEYS, CommissioningResult, rounded
from spadelab.lab.commission.sweeps import ModeSweep

# The thresholds below are chosen values. The first lies above the effect of aberrations or an unmatched
# waist, and below one 10 dB step of a gain switch, a factor of 3.2.
_ODD_PORT = 2.2
"""A mode's throughput is corrected if it differs from the median by more than this factor."""
_MOST_TILT_SQUARED = 0.25
"""With more tilt than this, the modes' throughputs are not compared."""
_MOST_PLAUSIBLE_SHARE = 1.2
"""A detector that reads more than this multiple of the total power implies a wrong total."""
_LEAST_THROUGHPUT, _USUAL_THROUGHPUT = 0.15, 0.6
"""The lowest plausible fraction of the light at the modes' detectors, and the fraction assumed."""
_FAINT_TOTAL_VOLTS = 0.1
"""A weaker total-power signal is pointed out, since its noise enters every fraction."""


def check_powers(
    outcome: CommissioningResult,
    columns: Mapping[str, int],
    sweeps: Sequence[ModeSweep | None],
    metered_uw: float | None,
) -> None:
    """Report each source's power, and correct the transmissions that the detectors contradict.

    `columns` gives the column of each signal that was found. `metered_uw` is a power meter's reading of
    source 1, in µW.
    """
    if TOTAL not in columns:
        return
    if outcome.counted.any():  # The filter is known only nominally, so the modes behind it prove nothing.
        columns = {signal: column for signal, column in columns.items() if not is_mode(signal)}
    gains = {each.signal: each.volts_per_watt for each in outcome.config.channels(outcome.layout)}
    seen = {source: sweep for source, sweep in enumerate(sweeps) if sweep is not None}
    total_volts = {source: abs(float(each.volts[:, columns[TOTAL]].mean())) for source, each in seen.items()}
    total_watts = {source: volts / gains[TOTAL] for source, volts in total_volts.items()}

    def shares(signal: str) -> dict[int, Floats]:
        watts = {
            source: np.abs(each.volts[:, columns[signal]]) / gains[signal] for source, each in seen.items()
        }
        return {source: each / total_watts[source] for source, each in watts.items()}

    tilts = dict.fromkeys(seen, 0.0)
    if "HG10" in columns:
        tilts = {source: _tilt_squared(seen[source], each) for source, each in shares("HG10").items()}
    ports = {
        signal: float(
            np.mean(
                [
                    each.sum() / ideal_mode(order, seen[source].x ** 2 + tilts[source]).sum()
                    for source, each in shares(signal).items()
                ]
            )
        )
        for signal in columns
        if (order := order_of(signal)) is not None and not on_second_demultiplexer(signal)
    }
    throughput = None
    if ports:
        usual = float(np.median(list(ports.values())))
        if len(ports) > 2 and max(tilts.values()) < _MOST_TILT_SQUARED:
            _check_ports(outcome, {signal: share / usual for signal, share in ports.items()})
        split = any(
            on_second_demultiplexer(each) for layout in outcome.config.layouts.values() for each in layout
        )
        throughput = usual * (2 if split else 1)
    on_quadrant = 0.0
    if QUADRANT_SUM in columns:
        on_quadrant = float(np.mean([each.max() for each in shares(QUADRANT_SUM).values()]))
        sum_volts = min(float(np.abs(each.volts[:, columns[QUADRANT_SUM]]).max()) for each in seen.values())
        # A plan may leave a source a tenth of the power that it has now.
        if sum_volts / 20 < outcome.config.quadrant.min_sum_volts:
            outcome.values["quadrant", "min_sum_volts"] = rounded(sum_volts / 20, 1)

    if metered_uw is not None and 0 in seen:
        too_low = metered_uw / (1e6 * total_watts[0])
        _follow_meter(outcome, 1 / too_low)
    else:
        too_low = _infer_pick_off(outcome, throughput, on_quadrant)
    _report_powers(outcome, total_watts, too_low, throughput)
    if min(total_volts.values()) < _FAINT_TOTAL_VOLTS:
        text = f"One source gives it {min(total_volts.values()):.2g} V, and every fraction shares its noise."
        outcome.report(TOTAL, f"{text} Raise its gain, and gain_db with it.", Severity.NOTE)


def _tilt_squared(sweep: ModeSweep, hg10: Floats) -> float:
    """Return the squared tilt t², which fills the null of HG10 to t²·exp(−t²) against a peak of 1/e."""
    depth = float(hg10[np.abs(sweep.x) < 0.5].min() / hg10.max()) / math.e
    return depth * math.exp(depth * math.exp(depth))


def _check_ports(outcome: CommissioningResult, ratios: Mapping[str, float]) -> None:
    for signal, ratio in ratios.items():
        if not 1 / _ODD_PORT < ratio < _ODD_PORT:
            _correct(outcome, signal, ratio)
            text = (
                f"It reads {ratio:.2g} times what the other modes imply. The new file takes that for a "
                "pick-off or a lossy fibre. If its gain switch is not at gain_db, correct that instead."
            )
            outcome.report(signal, text, Severity.NOTE)


def _follow_meter(outcome: CommissioningResult, share: float) -> None:
    _correct(outcome, TOTAL, share)
    text = f"It reads {share:.3g} of what the power meter does, and the new file corrects that."
    if 1 / _MOST_PLAUSIBLE_SHARE < share < _MOST_PLAUSIBLE_SHARE:
        outcome.report(TOTAL, text)
    else:
        text += (
            " If there is no pick-off, look for a wrong gain_db (3.2 times a step) or a terminator (half)."
        )
        outcome.report(TOTAL, text, Severity.NOTE)


def _infer_pick_off(outcome: CommissioningResult, throughput: float | None, on_quadrant: float) -> float:
    """Correct the total-power detector's transmission, and return the factor by which it read low.

    The evidence is a detector further on that seems to receive more light than the total.
    """
    setting = outcome.analog[TOTAL]
    stated = bool({"transmission", "volts_per_watt"} & setting.model_fields_set)
    impossible = throughput is not None and throughput > _MOST_PLAUSIBLE_SHARE
    quadrant_fits = (
        throughput is None or _LEAST_THROUGHPUT < throughput / max(on_quadrant, 1e-9) < _MOST_PLAUSIBLE_SHARE
    )
    if on_quadrant > _MOST_PLAUSIBLE_SHARE and quadrant_fits and (impossible or not stated):
        too_low, evidence = on_quadrant, "the quadrant gets"
    elif throughput is not None and impossible:
        too_low = throughput / _USUAL_THROUGHPUT
        evidence = f"the modes imply, if {_USUAL_THROUGHPUT:.0%} of the light reaches them"
    else:
        return 1.0
    _correct(outcome, TOTAL, 1 / too_low)
    text = (
        f"It reads {1 / too_low:.2g} of the power that {evidence}, so the new file takes it to be behind a "
        "pick-off. This guess changes what a µW means, but not d, c or p. A power meter settles it."
    )
    outcome.report(TOTAL, text, Severity.NOTE)
    return too_low


def _report_powers(
    outcome: CommissioningResult, total_watts: Mapping[int, float], too_low: float, throughput: float | None
) -> None:
    powers_uw = {source: 1e6 * too_low * watts for source, watts in total_watts.items()}
    for source, power_uw in powers_uw.items():
        outcome.record_figures(SOURCE_KEYS[source], power_uw=power_uw)
    text = " and ".join(f"source {source + 1} gives {each:.3g} µW" for source, each in powers_uw.items())
    text = f"S{text[1:]}."
    if throughput is None:
        outcome.report("Light", text)
        return
    text += f" About {throughput / too_low:.0%} of it reaches the modes' detectors, as aligned now."
    if low := throughput / too_low < _LEAST_THROUGHPUT:
        text += " If aligning does not raise that, check the gains and the transmission of total."
    outcome.report("Light", text, Severity.NOTE if low else Severity.OK)


def _correct(outcome: CommissioningResult, signal: str, factor: float) -> None:
    for name, layout in outcome.config.layouts.items():
        if signal in layout:
            transmission = min(layout[signal].transmission * factor, 100)
            outcome.values["layouts", name, signal, "transmission"] = rounded(transmission)
