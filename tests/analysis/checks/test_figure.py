"""The rule that turns figures into a verdict."""

import math

import numpy as np
import pytest

from spadelab.analysis.checks.dark import DarkReading, check_hum
from spadelab.analysis.checks.figure import Figure, judge
from spadelab.analysis.detectors.hum import find_hum
from spadelab.bench.config import MEASUREMENT
from spadelab.errors import Remedy


def figure(size, doubt="", unit="V", remedy=Remedy.NONE):
    return Figure(size, 1.0, unit, f"It is {size}.", f"Mend the {unit}.", doubt, remedy)


@pytest.mark.parametrize(
    ("size", "doubt", "passed", "message"),
    [
        (0.5, "", True, "It is 0.5."),
        (0.5, "It may be noise.", True, "It is 0.5."),
        (-2, "", False, "It is -2. Mend the V."),
        (44, "It may be noise.", None, "It is 44. It may be noise."),
        (math.nan, "", False, "It is nan. Mend the V."),
    ],
)
def test_a_figure_passes_only_below_its_limit_and_fails_only_if_significant(size, doubt, passed, message):
    check = judge("hum", [figure(size, doubt)])
    assert (check.passed, check.message) == (passed, message)


def test_no_check_passes_with_a_figure_worse_than_one_at_which_it_failed():
    rng, passing, failing = np.random.default_rng(1), [], []
    for _ in range(500):
        figures = [figure(rng.normal(), rng.choice(["", "Noise."])) for _ in range(rng.integers(1, 5))]
        check = judge("hum", figures)
        if check.passed:
            assert abs(check.size) == max(abs(each.size) for each in figures)
            passing.append(abs(check.size))
        elif check.passed is False:
            failing.append(abs(check.size))
    assert max(passing) < min(failing)


def test_a_failure_is_not_hidden_by_a_larger_figure_in_doubt_or_by_another_failure():
    figures = [
        figure(9, "Noise."),
        figure(2, remedy=Remedy.READ_DARK),
        figure(3, unit="points", remedy=Remedy.CALIBRATE),
    ]
    check = judge("fit", figures)
    assert (check.passed, check.size, check.unit, check.finding) == (False, 2, "V", "It is 2. It is 3.")
    assert check.remedy == Remedy.READ_DARK | Remedy.CALIBRATE


def test_the_verdict_on_hum_follows_its_size_however_noisy_the_detector(quick_run):
    channels = next(step.channels for step in quick_run.folder.steps() if step.layout == MEASUREMENT)[:1]
    rng, wave, checks = np.random.default_rng(2), np.sin(2 * np.pi * 50 * np.arange(2000) / 1e4), []
    for noise in (1e-5, 1e-4, 1e-3):
        for amplitude in np.geomspace(1e-5, 1e-2, 7):
            volts = (amplitude * wave + noise * rng.normal(size=len(wave)))[:, None]
            dark = DarkReading(0.0, channels, np.zeros(1), np.zeros(1), find_hum(volts, 1e4), True)
            checks.append(check_hum([dark], whole_periods=False))
    passing, failing = ([each.size for each in checks if each.passed is verdict] for verdict in (True, False))
    assert 0 < max(passing) < min(failing) < 4e-4
