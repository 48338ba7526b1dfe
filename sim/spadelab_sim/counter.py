"""Simulated single-photon detectors, event by event, and the DAQ's counters that receive their pulses."""

import functools
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spadelab_drivers.errors import DeviceError
from spadelab_drivers.protocols import CounterInput, CounterLimits, Counts
from spadelab_sim.daq import LIMITS, SampleTimeout, SimulatedDaq
from spadelab_sim.delivery import Schedule
from spadelab_sim.drift import Wander
from spadelab_sim.faults import STRAY_LIGHT_WATTS, Fault
from spadelab_sim.optics import Floats
from spadelab_sim.settings import BLINDING_HZ, PhotonCounter

_NAME = "Counter"
# Within a longer sample the light is computed this often, so that a shutter or a vibration still shows.
_LIGHT_STEP_S = 0.002
# Before a count that follows on from no other, the detector runs for this many dead times and afterpulse
# delays, so that it starts in its steady state.
_WARM_UP = 50


def _events(
    rates_hz: Floats, step_s: float, dead_s: float, chance: float, delay_s: float, state: Floats, seed: int
) -> Counts:
    """Return the counts in each step, for photons and dark events that arrive at `rates_hz`.

    `state` holds when the detector is next ready and when its afterpulse is due, from the start of the first
    step. It is updated for the next call.
    """
    np.random.seed(seed)  # noqa: NPY002 - compiled, this is Numba's own generator
    counts, ready_s, afterpulse_s = np.zeros(len(rates_hz), np.int64), state[0], state[1]
    for step in range(len(rates_hz)):
        rate_hz = rates_hz[step]
        while True:
            wait_s = np.random.exponential(1.0) / rate_hz if rate_hz > 0 else np.inf  # noqa: NPY002
            count_s = min(max(ready_s, 0.0) + wait_s, afterpulse_s)
            if count_s >= step_s:
                break
            counts[step] += 1
            ready_s, afterpulse_s = count_s + dead_s, np.inf
            if np.random.random() < chance:  # noqa: NPY002
                afterpulse_s = ready_s + delay_s * np.random.exponential(1.0)  # noqa: NPY002
        ready_s, afterpulse_s = ready_s - step_s, afterpulse_s - step_s
    state[0], state[1] = ready_s, afterpulse_s
    return counts


@functools.cache
def compiled_events() -> Callable[..., Counts]:
    """Return the compiled simulation of a detector. The first call takes about a second."""
    import numba  # A bench without counters is spared the import.

    signature = "int64[::1](float64[::1], float64, float64, float64, float64, float64[::1], int64)"
    compiled: Callable[..., Counts] = numba.njit(signature, nogil=True)(_events)
    return compiled


class CountingProcess:
    """The counts of one detector. Its dead time and its afterpulses carry over from one call to the next."""

    def __init__(self, detector: PhotonCounter, rng: np.random.Generator) -> None:
        self._detector, self._rng = detector, rng
        self._state: Floats | None = None

    def counts(self, photon_hz: Floats, step_s: float) -> Counts:
        """Return the counts in consecutive steps of `step_s`, given each step's rate of detected photons."""
        detector = self._detector
        rates_hz = np.minimum(photon_hz, BLINDING_HZ) + detector.dark_hz
        if detector.goes_blind:
            rates_hz[photon_hz > BLINDING_HZ] = 0.0
        if self._state is None:
            self._state = np.array([0.0, np.inf])
            self._run(rates_hz[:1], _WARM_UP * (detector.dead_time_s + detector.afterpulse_s))
        return self._run(rates_hz, step_s)

    def _run(self, rates_hz: Floats, step_s: float) -> Counts:
        each, seed = self._detector, int(self._rng.integers(2**32))
        return compiled_events()(
            rates_hz, step_s, each.dead_time_s, each.afterpulsing, each.afterpulse_s, self._state, seed
        )


@dataclass
class _Task:
    inputs: tuple[int, ...]
    schedule: Schedule | None = None
    consumed: int = 0


class SimulatedCounter:
    """A `Counter` of the simulated bench's single-photon detectors, on the sample clock of `daq`."""

    def __init__(self, daq: SimulatedDaq, inputs: int = 4) -> None:
        self._daq, self._twin, self._limits = daq, daq.twin, CounterLimits(inputs, LIMITS.max_rate_hz)
        self._task: _Task | None = None
        self._processes: dict[PhotonCounter, CountingProcess] = {}
        self._wanders: dict[str, Wander] = {}

    def identity(self) -> str:
        """Return the name of the simulated model."""
        return f"{self._daq.identity()} counters"

    def limits(self) -> CounterLimits:
        """Return the number of counters, and the DAQ's highest sample rate."""
        return self._limits

    def start(self, inputs: Sequence[CounterInput], rate_hz: float) -> None:
        """Replace any running count with a new one, which begins with the DAQ's next task."""
        self.stop()
        self._limits.check(_NAME, inputs, rate_hz)
        self._task = _Task(tuple(each.index for each in inputs))

    def read(self, samples: int) -> Counts:
        """Wait for the next samples, and return their counts with shape (inputs, samples)."""
        task, schedule = self._consume(samples)
        counts, patch = np.zeros((len(task.inputs), samples), np.int64), self._twin.counter_patch
        patched = {row: patch[index] for row, index in enumerate(task.inputs) if index in patch}
        if not (patched and samples):
            return counts
        steps = math.ceil(1 / (schedule.rate_hz * _LIGHT_STEP_S))
        step_s, first = 1 / (steps * schedule.rate_hz), steps * (task.consumed - samples)
        times = schedule.start_s + step_s * (first + 0.5 + np.arange(steps * samples))
        rates_hz = self._photon_rates(list(patched.values()), times)
        for (row, detector), photon_hz in zip(patched.items(), rates_hz, strict=True):
            process = self._processes.setdefault(detector, CountingProcess(detector, self._twin.rng))
            counts[row] = process.counts(photon_hz, step_s).reshape(samples, steps).sum(axis=1)
        return counts

    def skip(self, samples: int) -> None:
        """Wait for the next samples, and discard them without computing them."""
        self._consume(samples)
        self._processes = {}

    def stop(self) -> None:
        """End the count."""
        self._task, self._processes = None, {}

    def close(self) -> None:
        """End the count. There is nothing else to release."""
        self.stop()

    def _consume(self, samples: int) -> tuple[_Task, Schedule]:
        if (task := self._task) is None:
            raise DeviceError(_NAME, "no count is running", "Start the acquisition first")
        task.schedule = task.schedule or self._daq.schedule
        if task.schedule is None or task.schedule is not self._daq.schedule:
            self.stop()
            raise SampleTimeout(_NAME, "its sample clock does not run", "Start the DAQ after the counter")
        task.consumed += samples
        clock = self._twin.clock
        clock.sleep(task.schedule.arrival_s(task.consumed + 1) - clock.now())  # The tick that ends the last.
        return task, task.schedule

    def _photon_rates(self, detectors: Sequence[PhotonCounter], times: Floats) -> Floats:
        """Return the rate of detected photons, shape (detectors, times), in 1/s."""
        twin, signals = self._twin, [each.signal for each in detectors]
        ages_s = times - twin.started_s
        # The detectors are on fibres, so stray light reaches them only through the filter.
        stray = np.zeros((len(signals), len(times)))
        twin.disturbances.add_stray_light(stray, signals, ages_s)
        if twin.faults.strikes(Fault.SATURATION):
            stray[0] += STRAY_LIGHT_WATTS
        watts = twin.light(signals, times).sum(axis=0) + stray * twin.filter_passes(times)
        walks = np.array([self._wander(signal).at(float(ages_s[0])) for signal in signals])
        gain = np.array([[each.hz_per_watt] for each in detectors])
        gain = gain * (1 + twin.drift.scale * twin.drift.gain * walks)
        offset = np.zeros_like(gain)  # A counter has none.
        gain, _ = twin.disturbances.with_room_cycle(signals, float(ages_s[len(ages_s) // 2]), gain, offset)
        gain, _ = twin.disturbances.after_jumps(signals, ages_s, gain, offset)
        return np.asarray(gain * watts)

    def _wander(self, signal: str) -> Wander:
        if signal not in self._wanders:
            own = np.random.default_rng([self._twin.seed, 31, zlib.crc32(signal.encode())])
            self._wanders[signal] = Wander(own, 1)
        return self._wanders[signal]
