"""The estimators, the tests of sources and the bounds, on counts of detectors simulated event by event."""

from dataclasses import replace

import numpy as np
import pytest

from spadelab import (
    Calibration,
    CountingDetector,
    Flag,
    InputError,
    best_design,
    count_dispersion,
    detection_limit,
    estimate_scene,
    how_many,
    one_or_two,
    read_time_tags,
    shot_noise_bound,
)
from spadelab.inference.responses.counters import Counters
from support.photon_events import binned_counts, photons_for_loss

CURVES = Calibration.ideal(half_range=0.5)
INGAAS = CountingDetector(10e-6, 0.1, 2e-6, 200)
EACH = [INGAAS, CountingDetector(20e-6, 0.05, 0, 50), INGAAS, CountingDetector(dark_hz=10), INGAAS]
SINGLE = CURVES.response(0, 0.1)
PHOTON_HZ = photons_for_loss(INGAAS, SINGLE, 0.3)


def counts_of(signal, bins, bin_s, detectors=INGAAS, seed=0):
    return binned_counts(detectors, PHOTON_HZ * signal, bins, bin_s, np.random.default_rng(seed))


def fit(counts, bin_s, sources=1, detectors=INGAAS, curves=CURVES, **options):
    return estimate_scene(curves, counts, sources, "poisson", detectors=detectors, bin_s=bin_s, **options)


@pytest.mark.parametrize("photons", [None, PHOTON_HZ * 0.02])
def test_one_source_is_unbiased_and_at_its_bound(photons):
    found = fit(counts_of(SINGLE, 600, 0.02, EACH), 0.02, detectors=EACH, photons=photons)
    bound = found.position_crb.mean()
    assert found.positions.mean() == pytest.approx(0.1, abs=0.2 * bound)
    assert found.positions.std() == pytest.approx(bound, rel=0.1)
    assert found.photons.mean() == pytest.approx(PHOTON_HZ * 0.02, rel=0.01)
    assert Flag.OVERDISPERSED not in found.flags


def test_a_pair_with_known_parameters_reaches_the_shot_noise_bound():
    known, photons = {"c": 0.03, "p": 0.3}, PHOTON_HZ * 0.03
    found = fit(counts_of(CURVES.predict(0.5, 0.03, 0.3), 400, 0.03), 0.03, 2, photons=photons, known=known)
    bound = shot_noise_bound(0.5, 0.03, 0.3, photons, known=known, detectors=INGAAS, bin_s=0.03)[0]
    assert found.pair.d.mean() == pytest.approx(0.5, abs=0.2 * bound)
    assert [found.pair.d.std(), found.pair.crb[:, 0].mean()] == pytest.approx([bound] * 2, rel=0.1)


def test_expected_counts_give_the_pair_back():
    counts = INGAAS.count_rate(PHOTON_HZ * CURVES.predict(0.5, 0.03, 0.3) + 30) * 100
    found = fit(counts, 100, 2, background=3000)
    assert np.ravel([*found.pair[:3], found.photons]) == pytest.approx(
        [0.5, 0.03, 0.3, PHOTON_HZ * 100], 1e-3
    )


def test_ideal_detectors_are_plain_counts():
    counts = np.random.default_rng(0).poisson(1e4 * SINGLE + 2, (20, 5))
    plain = estimate_scene(CURVES, counts, 1, "poisson", background=2)
    ideal = fit(counts, 0.5, detectors=CountingDetector(dark_hz=4))
    assert np.hstack([ideal.positions, ideal.position_crb]) == pytest.approx(
        np.hstack([plain.positions, plain.position_crb])
    )


@pytest.mark.parametrize("bin_s", [5e-6, 30e-6])
def test_bins_of_a_few_dead_times(bin_s):
    counts = counts_of(SINGLE, 3000, bin_s)
    found = fit(counts, bin_s, photons=PHOTON_HZ * bin_s)
    assert np.isfinite([found.positions[:, 0], found.loss]).all()
    assert Flag.OVERDISPERSED not in found.flags


def test_many_short_bins_add_up_without_bias():
    counters, counts = Counters((INGAAS,), 50e-6), counts_of(SINGLE[:1], 400_000, 50e-6)
    events = (PHOTON_HZ * SINGLE[0] + INGAAS.dark_hz) * 20
    assert counters.total_events(counts) == pytest.approx(events, abs=4 * events**0.5)


def test_a_single_source_is_not_called_two_even_as_its_flux_varies():
    rng, options = np.random.default_rng(0), {"likelihood": "poisson", "simulations": 99}
    scenes = [counts_of(SINGLE * rng.uniform(0.5, 1.5, (20, 1)), 20, 0.02, seed=seed) for seed in range(30)]
    tests = [one_or_two(CURVES, each, detectors=INGAAS, bin_s=0.02, **options) for each in scenes]
    assert 0.35 < np.mean([test.p_value for test in tests]) < 0.65
    assert not any(test.flags for test in tests)
    assert one_or_two(CURVES, scenes[0], **options).two
    pair = counts_of(CURVES.predict(0.4, 0.0, 0.5), 20, 0.1, seed=1)
    assert how_many(CURVES, pair, detectors=INGAAS, bin_s=0.1, **options).sources == 2


def test_real_detectors_raise_the_limits():
    dark, scene = CountingDetector(dark_hz=1e3), (0.3, 0.03, 0.3, 1e6)
    limit = detection_limit(CURVES, 0.2, 1e6, detectors=dark, bin_s=2.0)
    assert limit == pytest.approx(detection_limit(CURVES, 0.2, 1e6, background=2e3), rel=0.15)
    assert (
        detection_limit(CURVES, 0.2, 1e6, detectors=replace(dark, afterpulsing=0.5), bin_s=2.0) > 1.1 * limit
    )
    bursts = shot_noise_bound(*scene, detectors=CountingDetector(afterpulsing=0.21), bin_s=1.0)
    assert bursts == pytest.approx(1.1 * shot_noise_bound(*scene))


def test_only_scatter_that_no_scene_or_flux_explains_is_flagged():
    rng = np.random.default_rng(1)
    jumping = counts_of(CURVES.response(0, rng.uniform(-0.3, 0.3, 200)), 200, 0.01)
    flickering = counts_of(SINGLE * rng.uniform(0.5, 1.5, (200, 1)), 200, 0.01)
    noisy = counts_of(
        rng.gamma(np.tile(SINGLE * PHOTON_HZ * 0.005, (200, 1))) / (PHOTON_HZ * 0.005), 200, 0.01
    )
    swinging = counts_of(CURVES.response(0, 0.25 * np.sin(np.arange(100) / 5)), 100, 0.1)
    assert Flag.OVERDISPERSED not in fit(swinging, 0.1, 2).flags
    cases = [(jumping, None), (flickering, None), (flickering, PHOTON_HZ * 0.01), (noisy, None)]
    flagged = [Flag.OVERDISPERSED in fit(y, 0.01, photons=photons).flags for y, photons in cases]
    assert flagged == [False, False, True, True]
    assert Flag.OVERDISPERSED in fit(noisy, 0.01, 2, known={"c": 0.1, "p": 0.5}).flags
    test = one_or_two(CURVES, noisy, likelihood="poisson", detectors=INGAAS, bin_s=0.01, simulations=19)
    assert test.flags == (Flag.POOR_FIT, Flag.OVERDISPERSED)


def test_the_fluctuating_real_record_is_flagged_and_the_steady_one_is_not(outside):
    detector, edges = CountingDetector(81e-9, 0.01, 64e-9), np.arange(4999) * 1e-3
    for name, excessive in (("t2", False), ("t3", True)):
        tags = read_time_tags(outside / f"hydraharp_v20_{name}.ptu")
        counts = np.histogram(tags[0], edges)[0]
        assert count_dispersion(counts, detector, 1e-3).excessive == excessive
        found = fit(counts[:, None], 1e-3, 1, detector, modes=["HG10"], photons=counts.mean() * 30)
        assert (Flag.OVERDISPERSED in found.flags) == excessive


def test_a_design_shares_out_four_counters():
    options = {"photons": 1e5, "bin_s": 1.0, "counters": 4, "calibration": CURVES, "detectors": INGAAS}
    alone, mixed = best_design(**options), best_design(noise=5e-4, **options)
    assert alone.best.counted == alone.best.modes
    assert len(alone.best.modes) == len(alone.paper.modes) == 4
    assert "HG10_2nd" in alone.paper.modes
    # The brightest mode loses most to dead time, and least to a photodiode's noise.
    assert "HG00" in set(mixed.best.modes) - set(mixed.best.counted)
    assert "HG30" in mixed.best.counted
    assert mixed.best.sigma[0] < alone.best.sigma[0]
    darker = best_design(**options | {"detectors": replace(INGAAS, dark_hz=2000)})
    assert darker.best.sigma[0] > 1.5 * alone.best.sigma[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bin_s": None}, "Give bin_s"),
        ({"bin_s": -1}, "positive number of seconds"),
        ({"bin_s": 1e-4}, "HG00 cannot count"),
        ({"detectors": [INGAAS] * 3}, "one for each of HG00"),
        ({"detectors": 1e-6}, "one CountingDetector"),
        ({"detectors": {"HG00": INGAAS}}, "No detector is given for HG10"),
        ({"likelihood": "gaussian"}, "belong to the Poisson"),
    ],
)
def test_bad_detectors_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        estimate_scene(
            CURVES, 1e3 * SINGLE, **{"likelihood": "poisson", "detectors": INGAAS, "bin_s": 1} | options
        )
