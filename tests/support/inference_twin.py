"""The twin, set up by its truth rather than by the sequencer, so that only the inference is on trial."""

from contextlib import contextmanager

import numpy as np

from spadelab.analysis.detectors.conversion import Conversion
from spadelab.bench.bench import Backend
from spadelab.bench.config import MEASUREMENT, BenchConfig, load_bench
from spadelab.bench.connect import connect
from spadelab.inference.responses.curves import Curves


@contextmanager
def stable_twin(seed, shift=0.3):
    """Aligned, and without drift."""
    settings = load_bench("sim").model_dump()
    settings["simulation"]["drift"]["scale"] = settings["simulation"]["optics"]["misalignment"] = 0
    with connect(BenchConfig.model_validate(settings), Backend.SIMULATED, seed=seed) as bench:
        yield StableTwin(bench, shift)


class StableTwin:
    def __init__(self, bench, shift):
        self.bench, self.simulation = bench, bench.simulation
        channels = bench.config.channels(MEASUREMENT)
        bench.switch({0: False, 1: False})
        dark = bench.record(20_000).volts.mean(axis=0)
        self.conversion = Conversion(channels, {c.signal: v for c, v in zip(channels, dark, strict=True)})
        for source in (0, 1):
            bench.reference(source)
        self.origin = np.array(self.simulation.truth()[:2])
        bench.move({0: 0.1, 1: 0.1})
        self.w0_per_mm = (self.simulation.truth()[:2] - self.origin) / 0.1
        second = self.simulation.truth()[3]
        self.simulation.turn("second_across", 0.1)
        self.simulation.turn("second_across", 0.1 * (shift - second) / (self.simulation.truth()[3] - second))

    def set_p(self, p):
        for name, share in (("source1_attenuator", p), ("source2_attenuator", 1 - p)):
            self.simulation.turn(name, (2 * share) ** 0.5 - 1)

    def place(self, x1, x2):
        self.bench.move(dict(enumerate(((x1, x2) - self.origin) / self.w0_per_mm)))
        self.bench.wait(0.5)
        return self.simulation.truth()[:3]

    def fractions(self, bins):
        return self.conversion.fractions(self.bench.record(bins).volts)

    def calibrate(self):
        self.set_p(0.5)
        series = []
        for source in (0, 1):
            self.bench.switch({source: True, 1 - source: False})
            points = [
                (self.place(x, x)[source], self.fractions(4000).mean(axis=0))
                for x in np.linspace(-0.3, 0.3, 31)
            ]
            series.append(tuple(map(np.array, zip(*points, strict=True))))
        self.bench.switch({0: True, 1: True})
        return Curves.fit(self.conversion.modes, series)

    def set_scene(self, d, c, p):
        """Returns the scene that the stages really reached."""
        self.set_p(p)
        x1, x2, p = self.place(c - d / 2, c + d / 2)
        return x2 - x1, (x1 + x2) / 2, p
