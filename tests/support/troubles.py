"""The troubles of a real table, written straight into a stored run, and how well its intervals then hold."""

import dataclasses
import shutil

import numpy as np

from spadelab.analysis.run import open_run
from spadelab.bench.signals import QUADRANT_SUM, QUADRANT_X, TOTAL, is_mode, on_second_demultiplexer
from spadelab.records.steps import encode_step, read_step


@dataclasses.dataclass
class Samples:
    """One reading, for a trouble to change its `volts` in place."""

    volts: np.ndarray
    times_s: np.ndarray
    step: object
    reading: object
    run: object
    beams_moved: float = 0.0
    """How far a trouble has moved both beams during the reading, on average. It goes into the truth."""

    def of(self, signal):
        """A view of one signal's volts; of nothing if the layout lacks it."""
        signals = [each.signal for each in self.step.channels]
        return self.volts[:, signals.index(signal)] if signal in signals else np.zeros(len(self.volts))

    def shift_modes(self, by, which=lambda mode: True):
        """As if the beams had moved this far against those modes. Only near the calibrated range."""
        calibration, light = self.run.calibrations[0], self.of(TOTAL)
        if self.step.layout != "measurement":
            return
        conversion, lit = calibration.conversion, self.reading.sources_on
        watts = light / conversion.volts_per_watt[conversion.column(TOTAL)]
        shares = [self.reading.truth[2], 1 - self.reading.truth[2]] if all(lit) else lit
        for source in np.flatnonzero(lit):
            x = calibration.geometry.sources[source].x(self.reading.stage_mm[source])
            curves = calibration.curves
            if abs(x) > 1.2 * curves.sources[source].half_range:
                continue
            change = (own := curves.sources[source]).response(x + by * np.ones(len(light))) - own.response(x)
            for column, mode in enumerate(curves.modes):
                gain = conversion.volts_per_watt[conversion.column(mode)]
                self.of(mode)[:] += which(mode) * shares[source] * change[:, column] * watts * gain

    def shift_quadrant(self, by):
        """As if the beams had moved this far against the quadrant."""
        leaning = self.run.calibrations[0].series[0].quadrant_slope
        ratio = self.of(QUADRANT_X) / np.maximum(self.of(QUADRANT_SUM), 0.05)
        per_w0 = np.sqrt(8 / np.pi) / leaning * np.clip(1 - ratio**2, 0, 1) ** 0.8
        self.of(QUADRANT_X)[:] += by * per_w0 * self.of(QUADRANT_SUM) * any(self.reading.sources_on)


def troubled(run, out, *troubles):
    """A copy of a run. Each trouble is called with the `Samples` of every reading."""
    shutil.copytree(run.path, out)
    for path in (out / "steps").glob("*.h5"):
        step, readings = read_step(path), []
        for reading in step.readings:
            times_s = reading.time_s + np.arange(len(reading.volts)) / step.rate_hz
            samples = Samples(reading.volts.astype(float), times_s, step, reading, run)
            for trouble in troubles:
                trouble(samples)
            peak_volts = np.abs(samples.volts).max(axis=0)
            moved = samples.beams_moved * run.bench_state.truth_frame.orientation
            truth = tuple(np.add(reading.truth, [moved, moved, 0, 0]))
            readings.append(
                dataclasses.replace(reading, volts=samples.volts, peak_volts=peak_volts, truth=truth)
            )
        path.write_bytes(encode_step(dataclasses.replace(step, readings=readings)))
    return open_run(out)


def hum(volts, hz=50, signal=None):
    def trouble(samples):
        for n, channel in enumerate(samples.step.channels):
            if signal in (None, channel.signal):
                samples.volts[:, n] += volts * np.sin(2 * np.pi * hz * samples.times_s + 1.7 * n)

    return trouble


def nonlinearity(share, signal=None):
    def trouble(samples):
        for volts, channel in zip(samples.volts.T, samples.step.channels, strict=True):
            if signal in (None, channel.signal):
                volts *= 1 - share * np.abs(volts) / channel.saturation_volts

    return trouble


def jump(signal, at_s, gain=1.0, offset_volts=0.0, until_s=np.inf):
    def trouble(samples):
        volts, struck = samples.of(signal), (samples.times_s >= at_s) & (samples.times_s < until_s)
        volts[struck] = gain * volts[struck] + offset_volts

    return trouble


def stray_light(volts, at_s=0.0, period_s=np.inf):
    def trouble(samples):
        level = volts * (samples.times_s >= at_s) * (3 + np.cos(2 * np.pi * samples.times_s / period_s)) / 4
        for n, channel in enumerate(samples.step.channels):
            samples.volts[:, n] += level * is_mode(channel.signal)

    return trouble


def quadrant_drift(w0_per_minute):
    return lambda samples: samples.shift_quadrant(w0_per_minute * samples.times_s / 60)


def vibration(amplitude, hz=37):
    """Of both beams."""

    def trouble(samples):
        shake = amplitude * np.sin(2 * np.pi * hz * samples.times_s)
        samples.shift_modes(shake)
        samples.shift_quadrant(shake)
        samples.beams_moved += shake.mean()

    return trouble


def knock(size, at_s):
    """Of the second demultiplexer."""
    return lambda samples: samples.shift_modes(size * (samples.times_s >= at_s), on_second_demultiplexer)


@dataclasses.dataclass
class Score:
    """Against the truth. Arrays are (unflagged scenes, 3)."""

    scenes: int
    errors: np.ndarray
    half_widths: np.ndarray
    held: np.ndarray
    failed: list[str]

    @classmethod
    def of(cls, run):
        scenes = run.analyse().scenes
        clean = [(s.data.true, s.best, s.low, s.high) for s in scenes if not s.flags]
        true, best, low, high = np.reshape(clean, (-1, 4, 3)).swapaxes(0, 1)
        failed = [check.name for check in run.checks if check.passed is False]
        return cls(len(scenes), np.abs(best - true), (high - low) / 2, (low <= true) & (true <= high), failed)

    @property
    def unflagged(self):
        return len(self.errors) / self.scenes

    @property
    def far_off(self):
        """How many unflagged scenes miss by more than two half-widths, or have no interval."""
        return int((~(self.errors <= 2 * self.half_widths)).any(axis=1).sum())
