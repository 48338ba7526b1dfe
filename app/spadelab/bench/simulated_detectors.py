"""The detectors and the filter that a simulated bench really has, which differ from the bench file's."""

import zlib
from dataclasses import dataclass, field

import numpy as np

from spadelab.bench.config import MEASUREMENT, BenchConfig
from spadelab.bench.input_config import CountingFigures, InputConfig
from spadelab.bench.simulation_config import ActualSignal
from spadelab.errors import InputError
from spadelab_sim.settings import Detector, PhotonCounter

# Chosen standard deviations of the true figures about the stated ones: in the natural logarithm for a
# detector, and in dB for the filter.
_SPREAD = CountingFigures(efficiency=0.08, dead_time_s=0.05, afterpulsing=0.2, afterpulse_s=0.2, dark_hz=0.2)
_FILTER_SPREAD_DB = 0.3


@dataclass
class Cabling:
    """The detector that is really on each analog input and on each counter, by its number."""

    inputs: dict[int, Detector] = field(default_factory=dict)
    counters: dict[int, PhotonCounter] = field(default_factory=dict)


def true_cabling(config: BenchConfig, layout: str, seed: int) -> Cabling:
    """Return the detectors that a layout really connects."""
    cabling, signal_at = Cabling(), dict[tuple[str, int], str]()
    for signal, believed in config.layouts[layout].items():
        actual = config.simulation.actual.signals.get(signal, ActualSignal())
        key = "counter" if believed.counted else "input"
        moved = getattr(actual, key) if layout in (MEASUREMENT, config.calibration_layout) else None
        index = getattr(believed, key) if moved is None else moved
        if (other := signal_at.setdefault((key, index), signal)) != signal:
            raise InputError(
                f"simulation.actual.signals puts {other} and {signal} on {key} {index}. "
                f"To swap two cables, give the {key} of each."
            )
        if believed.counted:
            cabling.counters[index] = _photon_counter(config, signal, believed, actual, seed)
        else:
            cabling.inputs[index] = _photodiode(signal, believed, actual)
    return cabling


def true_filter_transmission(config: BenchConfig, seed: int) -> float:
    """Return the fraction of the power that really passes the filter, or 1 for a bench without one."""
    if (true_db := config.simulation.actual.attenuation_db) is not None:
        return float(10 ** (-true_db / 10))
    if not config.has_filter:
        return 1.0
    error_db = config.simulation.noise.counter_error * _FILTER_SPREAD_DB * _own(seed, "filter").normal()
    return min(float(config.filter_transmission * 10 ** (-error_db / 10)), 1.0)


def _own(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, 30, zlib.crc32(name.encode())])


def _photodiode(signal: str, believed: InputConfig, actual: ActualSignal) -> Detector:
    keys = {"gain_db", "volts_per_watt", "transmission", "bandwidth_hz"}
    each = believed.model_copy(update=actual.model_dump(include=keys, exclude_none=True))
    try:
        photodiode = each.photodiode()
    except ValueError as error:
        raise InputError(f"simulation.actual.signals.{signal}: {error}.") from None
    return Detector(
        signal,
        photodiode.volts_per_watt,
        photodiode.saturation_volts,
        photodiode.bandwidth_hz,
        actual.dark_volts,
        each.transmission,
    )


def _photon_counter(
    config: BenchConfig, signal: str, believed: InputConfig, actual: ActualSignal, seed: int
) -> PhotonCounter:
    errors = config.simulation.noise.counter_error * _own(seed, signal).normal(0, _SPREAD)
    drawn = CountingFigures(*(np.exp(errors) * believed.counting()).tolist())
    true = drawn._replace(**actual.model_dump(include=set(CountingFigures._fields), exclude_none=True))
    transmission = believed.transmission if actual.transmission is None else actual.transmission
    return PhotonCounter(
        signal,
        transmission * min(true.efficiency, 1.0) / config.photon_joules,
        true.dead_time_s,
        min(true.afterpulsing, 0.9),
        true.afterpulse_s,
        true.dark_hz,
        actual.in_bright_light == "blind",
    )
