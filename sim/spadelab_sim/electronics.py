"""From light to volts: laser noise, photodiodes and the converter."""

import math
import zlib
from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dtbsv

from spadelab_drivers.protocols import AnalogInput
from spadelab_sim.drift import Wander
from spadelab_sim.faults import Fault
from spadelab_sim.optics import Floats
from spadelab_sim.settings import Detector
from spadelab_sim.twin import Twin

CONVERTER_NOISE_VOLTS = {1.0: 60e-6, 2.0: 70e-6, 5.0: 135e-6, 10.0: 250e-6}
_CONVERTER_LEVELS = 2**16
_PHOTON_JOULES = 1.282e-19  # at 1550 nm
_QUANTUM_EFFICIENCY = 0.7
_LASER_NOISE_BANDWIDTH_HZ = 5e3
_STRAY_LIGHT_WATTS = 0.01


class _LowPass:
    """A single pole, stepped exactly from sample to sample."""

    def __init__(self, bandwidth_hz: float, rate_hz: float) -> None:
        self._memory = math.exp(-2 * math.pi * bandwidth_hz / rate_hz)
        self._last: float | None = None

    def forget(self) -> None:
        self._last = None

    def respond(self, signal: Floats, noise_rms: Floats, rng: np.random.Generator) -> Floats:
        """The filtered signal, with noise that has `noise_rms` at the output whatever the sample rate."""
        memory = self._memory
        if self._last is None:
            self._last = float(signal[0] + noise_rms[0] * rng.standard_normal())
        noise = noise_rms * rng.standard_normal(len(signal))
        drive = (1 - memory) * signal + math.sqrt(1 - memory**2) * noise
        drive[0] += memory * self._last
        # y[n] − memory·y[n−1] = drive[n], as a banded system: scipy.signal would double the start-up time.
        band = np.full((2, len(drive)), -memory, order="F")
        output: Floats = dtbsv(1, band, drive, lower=1, diag=1)
        self._last = float(output[-1])
        return output


class _Photodiode:
    def __init__(self, twin: Twin, detector: Detector, rate_hz: float) -> None:
        self._twin, self.detector = twin, detector
        own = np.random.default_rng([twin.seed, 3, zlib.crc32(detector.signal.encode())])
        self._gain = detector.volts_per_watt * (1 + twin.noise.gain_error * own.normal())
        self._offset_volts = twin.noise.offset_volts * own.normal()
        self._wander = Wander(own, 2)
        self.filter = _LowPass(detector.bandwidth_hz, rate_hz)

    def volts(self, watts: Floats, time_s: float) -> Floats:
        twin, limit = self._twin, self.detector.saturation_volts
        gain_walk, offset_walk = twin.drift.scale * self._wander.at(time_s)
        gain = self._gain * (1 + twin.drift.gain * gain_walk)
        offset_volts = self._offset_volts + twin.drift.offset_volts * offset_walk
        variance = np.full(len(watts), twin.noise.electronic_volts**2, dtype=float)
        if twin.noise.shot:
            noise_bandwidth_hz = math.pi / 2 * self.detector.bandwidth_hz
            variance += (
                gain**2 * 2 * _PHOTON_JOULES / _QUANTUM_EFFICIENCY * noise_bandwidth_hz * np.abs(watts)
            )
        return np.clip(
            self.filter.respond(gain * watts + offset_volts, np.sqrt(variance), twin.rng), -limit, limit
        )


class Electronics:
    """The chain behind one input task."""

    def __init__(self, twin: Twin, inputs: Sequence[AnalogInput], rate_hz: float) -> None:
        self._twin, self._inputs, self._rate_hz = twin, inputs, rate_hz
        self._lasers = [_LowPass(_LASER_NOISE_BANDWIDTH_HZ, rate_hz) for _ in range(2)]
        self._photodiodes: dict[Detector, _Photodiode] = {}

    def forget(self) -> None:
        """The next samples do not follow on from the last."""
        for each in [*self._lasers, *(photodiode.filter for photodiode in self._photodiodes.values())]:
            each.forget()

    def sample(self, times: Floats) -> Floats:
        twin = self._twin
        # The optics are computed first and apart, so that a halt never waits for the noise.
        patched = {
            row: twin.patch[each.index] for row, each in enumerate(self._inputs) if each.index in twin.patch
        }
        volts = np.zeros((len(self._inputs), len(times)))
        if patched:
            light = twin.light([detector.signal for detector in patched.values()], times)
            steady, rms = np.ones(len(times)), np.full(len(times), twin.noise.laser)
            flicker = np.array([laser.respond(steady, rms, twin.rng) for laser in self._lasers])
            watts = (light * flicker[:, None]).sum(axis=0)
            if twin.faults.strikes(Fault.SATURATION):
                watts[0] += _STRAY_LIGHT_WATTS
            for (row, detector), power in zip(patched.items(), watts, strict=True):
                if detector not in self._photodiodes:
                    self._photodiodes[detector] = _Photodiode(twin, detector, self._rate_hz)
                volts[row] = self._photodiodes[detector].volts(power, float(times[0]))
        return self._convert(volts)

    def _convert(self, volts: Floats) -> Floats:
        ranges = np.array([[each.range_volts] for each in self._inputs])
        if not self._twin.noise.converter:
            return np.clip(volts, -ranges, ranges)
        rms = np.array([[CONVERTER_NOISE_VOLTS[each.range_volts]] for each in self._inputs])
        step = 2 * ranges / _CONVERTER_LEVELS
        codes = np.rint((volts + rms * self._twin.rng.standard_normal(volts.shape)) / step)
        return np.asarray(step * np.clip(codes, -_CONVERTER_LEVELS / 2, _CONVERTER_LEVELS / 2 - 1))
