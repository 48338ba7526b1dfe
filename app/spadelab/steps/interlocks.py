"""The checks that a reading must pass before it is used. Each `require_` function raises `BadSignal`."""

import math
from collections.abc import Sequence

import numpy as np

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.arrays import Floats
from spadelab.bench.config import SafetyConfig
from spadelab.errors import Remedy
from spadelab_drivers.errors import BadSignal
from spadelab_drivers.stream import Block

_SOURCE_REMEDY = "Check its laser, its fibre, its attenuator and its shutter. If that is slow, raise switch_s"
_SHUTTER_REMEDY = (
    "Check that both shutters close within switch_s, and that no stray light reaches the detector"
)
# Chosen allowances, in units of the channel's rms noise in one bin. A reading may be shorter than a mains
# period, so hum does not average out of its mean.
_NOISE_IN_A_MEAN, _NOISE_IN_A_BIN = 2.0, 6.0
# A channel is used to detect a leak if the source changes its volts by this chosen share of the largest
# change.
_WELL_LIT = 0.25
# A chosen allowance for the shot noise of counts, in standard deviations. It is wide, since a run makes
# thousands of tests and afterpulses add to the noise.
_SHOT_SIGMAS = 6.0
# Counts are compared in at most this many parts of a reading, each with about this many counts or more.
_MOST_PARTS, _COUNTS_IN_A_PART = 10, 1000


def shot_allowance_watts(mean_volts: Floats, seconds: float, conversion: Conversion) -> Floats:
    """Return how far shot noise may move each channel's power, shape (channels,), in a mean over `seconds`.

    It is 0 for a photodiode. The counts added under the root cover the long tail of a small Poisson mean.
    """
    allowed = np.zeros(len(conversion.channels))
    for column, channel in enumerate(conversion.channels):
        if channel.counted:
            rate_hz = min(max(mean_volts[column], conversion.dark_volts[column]), channel.saturation_volts)
            noise_hz = math.sqrt(rate_hz * seconds + 2) / seconds / (1 - rate_hz * channel.dead_time_s)
            allowed[column] = _SHOT_SIGMAS * noise_hz / channel.volts_per_watt
    return allowed


def total_allowance_watts(mean_volts: Floats, seconds: float, conversion: Conversion) -> float:
    """Return the same for the total power. It is 0 unless counters stand in for a total-power detector."""
    allowed = shot_allowance_watts(mean_volts, seconds, conversion)
    return math.hypot(*(w * allowed[conversion.column(each)] for each, w in conversion.reference.items()))


def _counted_reference(conversion: Conversion) -> list[int]:
    """Return the columns of the counters that stand in for a total-power detector."""
    return [n for n in map(conversion.column, conversion.reference) if conversion.channels[n].counted]


def _mean_uw(block: Block, conversion: Conversion, noise_uw: float) -> tuple[float, float]:
    """Return the mean total power, and how far noise may move it, both in µW."""
    mean, seconds = block.volts.mean(axis=0), len(block.volts) / block.rate_hz
    counted = _counted_reference(conversion)
    allowed_uw = (
        1e6 * total_allowance_watts(mean, seconds, conversion) if counted else _NOISE_IN_A_MEAN * noise_uw
    )
    return 1e6 * float(conversion.total_watts(mean)), allowed_uw


def _parts_uw(block: Block, conversion: Conversion) -> tuple[Floats, float]:
    """Return the total power in each bin, and how far shot noise may move one value, both in µW.

    If counters give the total power, a bin holds too few counts, and longer parts take the bins' place.
    """
    if not (counted := _counted_reference(conversion)):
        return 1e6 * conversion.total_watts(block.volts), 0.0
    counts = block.volts[:, counted].sum() / block.rate_hz
    parts = np.array_split(
        block.volts, np.clip(int(counts / _COUNTS_IN_A_PART), 1, min(_MOST_PARTS, len(block.volts)))
    )
    allowed = total_allowance_watts(block.volts.mean(axis=0), len(parts[-1]) / block.rate_hz, conversion)
    return 1e6 * conversion.total_watts(np.array([each.mean(axis=0) for each in parts])), 1e6 * allowed


def faintest_uw(block: Block, conversion: Conversion) -> float:
    """Return the least total power in a block, in µW: in one bin, or in a longer part if counters give it."""
    return float(_parts_uw(block, conversion)[0].min())


def _name(sources_on: Sequence[bool]) -> str:
    return "Sources 1 and 2" if all(sources_on) else f"Source {list(sources_on).index(True) + 1}"


def require_unsaturated(block: Block, conversion: Conversion) -> None:
    """Raise if a sample is not finite, or if a detector is saturated."""
    if not np.isfinite(block.volts).all():
        raise BadSignal("DAQ", "it returned samples that are not numbers", "Reset it in NI MAX")
    for signal in conversion.saturated(block.peak_volts):
        peak = block.peak_volts[column := conversion.column(signal)]
        if conversion.channels[column].counted:
            problem = f"it counts {peak:,.0f} per second, which is at its max_rate_hz"
            raise BadSignal(f"Detector {signal}", problem, "Lower the power", remedy=Remedy.EDIT_PLAN)
        raise BadSignal(
            f"Detector {signal}",
            f"it is saturated, at {peak:.2f} V",
            "Shield it from stray light or lower the power. A lower gain needs a new run",
            remedy=Remedy.ADJUST_CHANNELS,
        )


def is_dark(block: Block, conversion: Conversion, safety: SafetyConfig, noise_uw: float = 0.0) -> bool:
    """Return whether the mean total power is zero within tolerance, after subtracting `conversion`'s offset.

    `noise_uw` is the rms noise of the total power in the dark. Counters are judged by their shot noise.
    """
    mean_uw, allowed_uw = _mean_uw(block, conversion, noise_uw)
    return abs(mean_uw) <= max(safety.dark_below_uw, allowed_uw)


def require_closing(
    source: int, opened: Block, closed: Block, conversion: Conversion, safety: SafetyConfig
) -> None:
    """Raise unless a source's shutter blocks its light, judging by samples with it open and closed.

    Where the offsets are unknown, only the difference between the two shows that the shutter works.
    """
    left, change = closed.volts.mean(axis=0), opened.volts.mean(axis=0) - closed.volts.mean(axis=0)
    closed_uw, allowed_uw = _mean_uw(closed, conversion, float(_parts_uw(closed, conversion)[0].std()))
    change_uw = _mean_uw(opened, conversion, 0.0)[0] - closed_uw
    if change_uw <= max(safety.dark_below_uw, allowed_uw):
        raise BadSignal(
            f"Source {source + 1}",
            f"opening it changes the total power by only {change_uw:.1f} µW, so the "
            f"{1e6 * conversion.total_watts(left):.1f} µW with both sources off may be its light",
            _SOURCE_REMEDY,
            remedy=Remedy.SET_UP_BENCH,
        )
    # Offsets differ between detectors, whereas a leak leaves the same share of the change on all of them.
    # Volts and counts per second cannot be compared, so only the kind that gives the total power is used.
    alike = np.array([each.counted == bool(_counted_reference(conversion)) for each in conversion.channels])
    lit = alike & (change >= _WELL_LIT * change[alike].max())
    leak = float(((left - conversion.dark_volts)[lit] / change[lit]).min())
    if leak * change_uw > safety.dark_below_uw:
        problem = (
            f"with both sources off, the detectors still read {leak:.1%} of what source {source + 1} adds"
        )
        advice = f"{_SHUTTER_REMEDY}. If these are their own offsets, give each input's dark_volts"
        raise BadSignal("Shutters", problem, advice)


def require_light(
    block: Block,
    conversion: Conversion,
    sources_on: Sequence[bool],
    set_watts: Sequence[float] | None,
    safety: SafetyConfig,
    noise_uw: float = 0.0,
) -> None:
    """Raise unless the total power agrees with the state of the shutters, allowing for its rms `noise_uw`.

    `set_watts` is each source's expected power. If it is None, the power need only be present and steady.
    """
    total_uw, shot_uw = _parts_uw(block, conversion)
    mean_uw, mean_shot_uw = _mean_uw(block, conversion, 0.0)
    if not any(sources_on):
        if not is_dark(block, conversion, safety, noise_uw):
            problem = f"the total power is {mean_uw:.1f} µW with both sources off"
            raise BadSignal("Shutters", problem, _SHUTTER_REMEDY)
        return
    if total_uw.min() < safety.dark_below_uw:
        problem = f"the light is lost (the total power fell to {total_uw.min():.1f} µW)"
        raise BadSignal(_name(sources_on), problem, _SOURCE_REMEDY, remedy=Remedy.SET_UP_BENCH)
    expected_uw = mean_uw if set_watts is None else 1e6 * float(np.dot(set_watts, sources_on))
    worst_uw = float(total_uw[np.argmax(np.abs(total_uw - expected_uw))])
    allowed_uw = safety.power_tolerance * expected_uw
    noisy_uw = allowed_uw + (shot_uw or _NOISE_IN_A_BIN * noise_uw)
    if abs(mean_uw - expected_uw) > allowed_uw + mean_shot_uw or abs(worst_uw - expected_uw) > noisy_uw:
        problem = f"the light is too {'dim' if worst_uw < expected_uw else 'bright'}"
        raise BadSignal(
            _name(sources_on),
            f"{problem} ({worst_uw:.1f} µW, not {expected_uw:.1f} µW)",
            _SOURCE_REMEDY,
            remedy=Remedy.SET_UP_BENCH,
        )


def require_sum(alone_watts: Sequence[float], both_watts: float, safety: SafetyConfig) -> None:
    """Raise unless the power of both sources is the sum of their separate powers.

    The tolerance is relative to the fainter source, whose loss would be within a tolerance on the total.
    """
    if abs(both_watts - sum(alone_watts)) > safety.power_tolerance * min(alone_watts):
        raise BadSignal(
            "Sources 1 and 2",
            f"together they give {1e6 * both_watts:.1f} µW, but {1e6 * sum(alone_watts):.1f} µW one by one",
            "Check that both lasers are steady and that both shutters open",
        )
