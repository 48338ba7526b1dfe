"""How often the uncertainties of spectral lines cover, and how often noise alone gives a line.

python tests/benchmarks/spectral_lines.py [FIRST_SEED] [TRIALS]
"""

import math
import sys

import numpy as np

from spadelab import stability

RATE_HZ, BINS = 1000.0, 2000
NOISES = {
    "white": lambda white, other: white,
    "random walk": lambda white, other: white.cumsum(),
    "white and walk": lambda white, other: white + 0.05 * other.cumsum(),
    "integrated walk": lambda white, other: white + 0.001 * other.cumsum().cumsum(),
}
# The noise, the cycles in the series, the amplitude, and whether there are gaps.
LINES = [
    ("white", 5, 2.0, False),
    ("white", 100, 0.5, False),
    ("white", 100, 1.0, True),
    ("white and walk", 10, 3.0, False),
    ("random walk", 100, 2.0, False),
    ("random walk", 100, 3.0, True),
]


def noise(kind, rng, gaps):
    series = np.ma.array(NOISES[kind](*rng.normal(size=(2, BINS))))
    for start in rng.integers(0, BINS, 3 * gaps):
        series[start : start + BINS // 10] = np.ma.masked
    return series


def line_errors(kind, cycles, amplitude, gaps, seed):
    """The errors of frequency, amplitude and phase in standard uncertainties, or None for a miss."""
    rng = np.random.default_rng(seed)
    hz, phase = (cycles + rng.uniform(-0.5, 0.5)) * RATE_HZ / BINS, rng.uniform(0, math.tau)
    sine = amplitude * np.sin(math.tau * hz * np.arange(BINS) / RATE_HZ + phase)
    for line in stability(noise(kind, rng, gaps) + sine, RATE_HZ).lines:
        if abs(line.frequency_hz - hz) < RATE_HZ / BINS:
            return (
                (line.frequency_hz - hz) / line.frequency_error_hz,
                (line.amplitude - amplitude) / line.amplitude_error,
                math.remainder(line.phase_rad - phase, math.tau) / line.phase_error_rad,
            )
    return None


def main(first=1000, trials=300):
    for case in LINES:
        errors = np.array([each for n in range(trials) if (each := line_errors(*case, first + n))])
        print(
            case, f"found {len(errors) / trials:.0%}, covered", (np.abs(errors) < 1.96).mean(axis=0).round(3)
        )
    for kind in NOISES:
        for gaps in (False, True):
            series = (noise(kind, np.random.default_rng(first + n), gaps) for n in range(5 * trials))
            false = sum(bool(stability(each, RATE_HZ).lines) for each in series)
            print(f"{kind}{', with gaps' * gaps}: a false line in {false} of {5 * trials}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
