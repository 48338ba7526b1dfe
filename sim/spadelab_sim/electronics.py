"""The signal chain from light to volts: laser noise, photodiodes and the analog-to-digital converter."""

import math
import zlib
from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dtbsv

from spadelab_drivers import converter
from spadelab_drivers.protocols import AnalogInput
from spadelab_sim.drift import Wander
from spadelab_sim.faults import STRAY_LIGHT_WATTS, Fault
from spadelab_sim.optics import Floats
from spadelab_sim.settings import Detector
from spadelab_sim.twin import Twin

CONVERTER_NOISE_VOLTS = converter.NOISE_VOLTS
_PHOTON_JOULES = 1.282e-19  # at 1550 nm
_QUANTUM_EFFICIENCY = 0.7
_LASER_NOISE_BANDWIDTH_HZ = 5e3


class _LowPasses:
    """A single-pole low-pass filter for each row of a signal, stepped exactly from sample to sample."""

    def __init__(self, bandwidths_hz: Sequence[float], rate_hz: float) -> None:
        self._memory = np.exp(-2 * math.pi * np.array(bandwidths_hz)[:, None] / rate_hz)
        self._band = np.empty((2, 0))
        self.last: list[float | None] = [None] * len(bandwidths_hz)

    def forget(self) -> None:
        self.last = [None] * len(self.last)

    def respond(self, signal: Floats, noise_rms: Floats, rng: np.random.Generator) -> Floats:
        """Return the filtered signal (rows, samples), with noise of `noise_rms` at any sample rate."""
        memory, noise, before = self._memory, np.empty(signal.shape), np.empty(len(signal))
        for row, last in enumerate(self.last):
            before[row] = signal[row, 0] + noise_rms[row, 0] * rng.standard_normal() if last is None else last
            rng.standard_normal(out=noise[row])
        drive = (1 - memory) * signal + np.sqrt(1 - memory**2) * (noise_rms * noise)
        drive[:, 0] += memory[:, 0] * before
        # y[n] − memory·y[n−1] = drive[n], as a banded system: scipy.signal would double the start-up time.
        if self._band.shape[1] != drive.size:
            coupling = np.repeat(-memory, drive.shape[1], axis=1)
            coupling[:, -1] = 0
            self._band = np.asfortranarray([coupling.ravel()] * 2)
        output: Floats = dtbsv(1, self._band, drive.ravel(), lower=1, diag=1).reshape(drive.shape)
        self.last = output[:, -1].tolist()
        return output


class _Photodiodes:
    """The detectors that are connected to the task's inputs. Arrays have one row for each."""

    def __init__(self, twin: Twin, detectors: Sequence[Detector], rate_hz: float) -> None:
        self._twin, self.detectors = twin, detectors
        self.signals = tuple(each.signal for each in detectors)
        self.filters = _LowPasses([each.bandwidth_hz for each in detectors], rate_hz)
        self._wanders, rows = [], []
        for each in detectors:
            own = np.random.default_rng([twin.seed, 3, zlib.crc32(each.signal.encode())])
            gain = each.volts_per_watt * (1 + twin.noise.gain_error * own.normal())
            by_chance = twin.noise.offset_volts * own.normal()
            offset_volts = by_chance if each.offset_volts is None else each.offset_volts
            # A power P has the shot-noise variance 2·hν·B·P/(η·T) behind a transmission T, where B is the
            # noise bandwidth. With T = 0 the gain is zero, and no light reaches the detector.
            detected = _QUANTUM_EFFICIENCY * each.transmission
            shot_watts = 2 * _PHOTON_JOULES * (math.pi / 2 * each.bandwidth_hz) / detected if detected else 0
            rows.append((gain, offset_volts, each.saturation_volts, shot_watts))
            self._wanders.append(Wander(own, 2))
        self._gain, self._offset_volts, self._limit, self._shot_watts = np.array(rows).T[:, :, None]

    def volts(self, watts: Floats, ages_s: Floats) -> Floats:
        twin, disturbances = self._twin, self._twin.disturbances
        walks = twin.drift.scale * np.array([each.at(float(ages_s[0])) for each in self._wanders])
        gain, offset_volts = disturbances.with_room_cycle(
            self.signals,
            float(ages_s[len(ages_s) // 2]),
            self._gain * (1 + twin.drift.gain * walks[:, :1]),
            self._offset_volts + twin.drift.offset_volts * walks[:, 1:],
        )
        gain, offset_volts = disturbances.after_jumps(self.signals, ages_s, gain, offset_volts)
        variance = np.full((len(watts), 1), twin.noise.electronic_volts**2, dtype=float)
        if twin.noise.shot:
            variance = variance + gain**2 * self._shot_watts * np.abs(watts)
        signal = disturbances.compressed(gain * watts, self._limit) + offset_volts
        return np.clip(self.filters.respond(signal, np.sqrt(variance), twin.rng), -self._limit, self._limit)


class Electronics:
    """The signal chain behind one input task. Its filters keep their state from one read to the next."""

    def __init__(self, twin: Twin, inputs: Sequence[AnalogInput], rate_hz: float) -> None:
        self._twin, self._inputs, self._rate_hz = twin, inputs, rate_hz
        self._lasers = _LowPasses([_LASER_NOISE_BANDWIDTH_HZ] * 2, rate_hz)
        self._photodiodes: _Photodiodes | None = None

    def forget(self) -> None:
        """Reset the filters, because the next samples do not follow on from the last."""
        self._lasers.forget()
        if self._photodiodes is not None:
            self._photodiodes.filters.forget()

    def sample(self, times: Floats) -> Floats:
        """Return the digitised volts, shape (inputs, samples), at consecutive sample `times` in seconds."""
        twin, patch, ages_s = self._twin, self._twin.patch, times - self._twin.started_s
        patched = {row: patch[each.index] for row, each in enumerate(self._inputs) if each.index in patch}
        volts = np.zeros((len(self._inputs), len(times)))
        if patched:
            photodiodes = self._plugged(tuple(patched.values()))
            # Only the optics hold the bench's lock, so that a halt never waits for the noise to be drawn.
            light = twin.light(photodiodes.signals, times)
            steady, rms = np.ones((2, len(times))), np.full((2, 1), twin.noise.laser)
            flicker = self._lasers.respond(steady, rms, twin.rng)
            watts = light[0] * flicker[0] + light[1] * flicker[1]
            twin.disturbances.add_stray_light(watts, photodiodes.signals, ages_s)
            if twin.faults.strikes(Fault.SATURATION):
                watts[0] += STRAY_LIGHT_WATTS
            outputs = photodiodes.volts(watts, ages_s)
            twin.disturbances.add_hum(outputs, photodiodes.signals, ages_s)
            volts[list(patched)] = outputs
        return self._convert(volts)

    def _plugged(self, detectors: tuple[Detector, ...]) -> _Photodiodes:
        before = self._photodiodes
        if before is not None and before.detectors == detectors:
            return before
        now = self._photodiodes = _Photodiodes(self._twin, detectors, self._rate_hz)
        if before is not None:
            last = dict(zip(before.detectors, before.filters.last, strict=True))
            now.filters.last = [last.get(each) for each in detectors]
        return now

    def _convert(self, volts: Floats) -> Floats:
        ranges = np.array([[each.range_volts] for each in self._inputs])
        if not self._twin.noise.converter:
            return np.clip(volts, -ranges, ranges)
        rms = np.array([[CONVERTER_NOISE_VOLTS[each.range_volts]] for each in self._inputs])
        step = 2 * ranges / converter.LEVELS
        codes = np.rint((volts + rms * self._twin.rng.standard_normal(volts.shape)) / step)
        return np.asarray(step * np.clip(codes, -converter.LEVELS / 2, converter.LEVELS / 2 - 1))
