import numpy as np
import pytest

from spadelab import Calibration, Flag, InputError, how_many, one_or_two

MODES = ["HG00", "HG10", "HG20", "HG30", "HG00_2nd", "HG10_2nd", "HG20_2nd"]
CURVES = Calibration.ideal(modes=MODES, half_range=0.6)
SIGMA = 1e-6
SCENES = {1: ([0.1], [1.0]), 2: ([-0.1, 0.3], [0.3, 0.7]), 3: ([-0.4, 0.0, 0.4], [0.3, 0.3, 0.4])}


def signal_of(positions, shares):
    return shares @ CURVES.response(0, positions)


def counted(signal, modes=7, seed=0, **options):
    y = (signal + np.random.default_rng(seed).normal(0, SIGMA, 7))[:modes]
    options = {"simulations": 99, "modes": MODES[:modes]} | options
    return how_many(CURVES, y, SIGMA**2 * np.eye(modes), **options)


@pytest.mark.parametrize("sources", SCENES)
def test_the_sources_are_counted_in_fractions_and_in_counts(sources):
    signal = signal_of(*SCENES[sources])
    counts = np.random.default_rng(1).poisson(1e9 * signal)
    for found in counted(signal), how_many(CURVES, counts, likelihood="poisson", simulations=99):
        assert (found.sources, found.at_least, found.flags) == (sources, sources == 3, ())
        assert len(found.p_values) == min(sources, 2)
        assert f"{sources} source" in found.summary()


def test_the_first_step_is_one_or_two():
    y = np.random.default_rng(3).poisson(1e5 * signal_of([0.1, 0.13], [0.5, 0.5]), (10, 7))
    options = {"likelihood": "poisson", "systematic": 1e-9 * np.eye(7), "seed": 4}
    assert how_many(CURVES, y, **options).p_values[0] == one_or_two(CURVES, y, **options).p_value


def test_pairs_get_evenly_spread_p_values():
    found = [counted(signal_of(*SCENES[2]), seed=seed, simulations=39) for seed in range(80)]
    p_values = np.sort([each.p_values[1] for each in found])
    assert np.abs(p_values - np.arange(1, 81) / 80).max() < 1.95 / 80**0.5  # Kolmogorov's 0.1% point


@pytest.mark.parametrize("sources", [1, 2])
def test_fractions_of_an_unknown_total_need_a_free_brightness(sources):
    dim = 0.7 * signal_of(*SCENES[sources])
    assert counted(dim).sources is None
    assert counted(dim, free_brightness=True).sources == sources


def test_too_few_modes_give_a_lower_limit():
    found = counted(signal_of(*SCENES[2]), modes=3)
    assert (found.sources, found.at_least, found.modes_needed) == (2, True, 4)
    assert "at least 2 sources" in found.summary()
    assert "needs 4 modes" in found.summary()


def test_there_is_no_answer_where_nothing_fits():
    triple = signal_of(*SCENES[3])
    for found in counted(triple, up_to=2), counted(triple * [1, 1, 1, 1, 1, 1.2, 1]):
        assert found.sources is None
        assert Flag.POOR_FIT in found.flags
        assert found.summary().startswith("No answer")


def test_a_third_test_accepts_three():
    found = counted(signal_of(*SCENES[3]), up_to=4)
    assert (found.sources, found.at_least, len(found.tests)) == (3, False, 3)
    assert found.tests[2].positions == pytest.approx(SCENES[3][0], abs=0.01)


def test_up_to_is_checked():
    with pytest.raises(InputError, match="up_to"):
        counted(signal_of(*SCENES[1]), up_to=1)
