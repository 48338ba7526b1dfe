"""False alarms, scatter and flags on counts from detectors that are simulated event by event.

Usage: counting_rates.py [trials [first seed]]
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from spadelab import Calibration, CountingDetector, Flag, estimate_scene, one_or_two, shot_noise_bound
from support.photon_events import binned_counts, photons_for_loss

TRIALS, SEED = (int(each) for each in (sys.argv[1:] + ["1000", "801"][len(sys.argv) - 1 :]))
CURVES = Calibration.ideal()
BEST_MODES = ["HG00", "HG10", "HG00_2nd", "HG10_2nd", "HG20_2nd"]
INGAAS = CountingDetector(10e-6, 0.1, 2e-6, 200)
PROMPT = CountingDetector(10e-6, 0.1, 0, 20)
SLOW = CountingDetector(10e-6, 0.1, 50e-6, 200)


def false_alarms(seed, name, detector, loss, bins, bin_s, given=False, flicker=0.0):
    rng, found = np.random.default_rng(seed), []
    for _ in range(TRIALS):
        signal = CURVES.response(0, rng.choice([0, 1, 1]) * rng.uniform(-0.25, 0.25))
        photon_hz = photons_for_loss(detector, signal, loss)
        flux = rng.uniform(1 - flicker, 1 + flicker, (bins, 1))
        counts = binned_counts(detector, photon_hz * flux * signal, bins, bin_s, rng)
        options = {
            "likelihood": "poisson",
            "photons": photon_hz * bin_s if given else None,
            "simulations": 199,
        }
        test = one_or_two(CURVES, counts, detectors=detector, bin_s=bin_s, **options)
        found.append([test.two, Flag.OVERDISPERSED in test.flags, one_or_two(CURVES, counts, **options).two])
    two, flagged, ideal = np.mean(found, axis=0)
    print(f"{name}: two {two:.1%}, overdispersed {flagged:.1%}; taken as ideal, two {ideal:.0%}", flush=True)


def scatter(seed, name, detector, loss, bin_s, sources, known=None):
    rng, scene = np.random.default_rng(seed), (0.5, 0.03, 0.3)
    curves = Calibration.ideal(modes=BEST_MODES, half_range=0.8)
    signal = curves.predict(*scene) if sources == 2 else curves.response(0, 0.1)
    photon_hz = photons_for_loss(detector, signal, loss)
    counts = binned_counts(detector, photon_hz * signal, TRIALS, bin_s, rng)
    model = {"detectors": detector, "bin_s": bin_s, "known": known}
    for photons in (photon_hz * bin_s, None):
        found = estimate_scene(curves, counts, sources, "poisson", photons=photons, **model)
        values, truth = (found.pair.d, scene[0]) if found.pair else (found.positions[:, 0], 0.1)
        bound = np.median((found.pair.crb if found.pair else found.position_crb)[:, 0])
        if found.pair and photons:
            bound = shot_noise_bound(*scene, photons, curves, **model)[0]
        print(
            f"{name}, photons {'given' if photons else 'fitted'}: scatter/bound {values.std() / bound:.3f}, "
            f"bias/bound {(values.mean() - truth) / bound:+.2f}",
            flush=True,
        )


def flags(seed, bins, bin_s, loss):
    rng, raised = np.random.default_rng(seed), {}
    for _ in range(max(TRIALS // 10, 1)):
        still = CURVES.response(0, np.full(bins, 0.1))
        photon_hz = photons_for_loss(INGAAS, still[0], loss)
        cases = {
            "still": still,
            "jumping": CURVES.response(0, rng.uniform(-0.25, 0.25, bins)),
            "swinging": CURVES.response(0, 0.25 * np.sin(2 * np.pi * np.arange(bins) / 25)),
            "flickering": still * rng.uniform(0.3, 1.7, (bins, 1)),
            "twice the variance": still,
        }
        for name, signal in cases.items():
            mean = photon_hz * bin_s * np.maximum(signal, 1e-12)
            light = rng.gamma(mean) if name == "twice the variance" else mean
            counts = binned_counts(INGAAS, light / bin_s, bins, bin_s, rng)
            for sources in (1, 2):
                found = estimate_scene(CURVES, counts, sources, "poisson", detectors=INGAAS, bin_s=bin_s)
                raised.setdefault(name, []).append(Flag.OVERDISPERSED in found.flags)
    rates = (f"{name} {np.mean(each[::2]):.0%}, {np.mean(each[1::2]):.0%}" for name, each in raised.items())
    print(f"{bins} bins of {bin_s:g} s, loss {loss:.0%}; flagged as one source, as two:", "; ".join(rates))


seeds = iter(range(SEED, SEED + 100))
false_alarms(next(seeds), "30% loss, 20 bins of 0.1 s", INGAAS, 0.3, 20, 0.1)
false_alarms(next(seeds), "the same, photons given", INGAAS, 0.3, 20, 0.1, given=True)
false_alarms(next(seeds), "the same, slow afterpulses", SLOW, 0.3, 20, 0.1)
false_alarms(next(seeds), "the same, flux varying by ±50%", INGAAS, 0.3, 20, 0.1, flicker=0.5)
false_alarms(next(seeds), "30% loss, 10,000 bins of 30 µs, photons given", INGAAS, 0.3, 10_000, 30e-6, True)
false_alarms(next(seeds), "1% loss, one bin of 0.1 s, prompt afterpulses", PROMPT, 0.01, 1, 0.1)
scatter(next(seeds), "one source, 30% loss, 0.1 s", INGAAS, 0.3, 0.1, 1)
scatter(next(seeds), "one source, 30% loss, 10 ms", INGAAS, 0.3, 0.01, 1)
scatter(next(seeds), "two sources, 30% loss, 1 s", INGAAS, 0.3, 1.0, 2)
scatter(next(seeds), "two sources, c and p known, 0.1 s", SLOW, 0.3, 0.1, 2, {"c": 0.03, "p": 0.3})
for case in ((100, 0.1, 0.3), (300, 0.02, 0.3), (2000, 1e-3, 0.3), (2000, 1e-3, 0.03), (2000, 30e-6, 0.3)):
    flags(next(seeds), *case)
