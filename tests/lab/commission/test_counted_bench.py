"""Commissioning a bench with single-photon detectors."""

import tomllib

import pytest
import tomli_w

from spadelab.bench.protection import DetectorsAtRisk
from spadelab.lab.commission import saving
from spadelab.presets import locate
from support.first_day import commissioned, said

SLOW = {"shutter_delay_s": 0.2}


def faint_day(tmp_path, actual, only_counters=False, prepare=lambda bench: None):
    settings = tomllib.loads(locate("benches", "faint").read_text(encoding="utf-8"))
    settings["simulation"] = {"actual": actual}
    if only_counters:
        counted = {key: each for key, each in settings["layouts"]["measurement"].items() if "counter" in each}
        settings["layouts"] = {"measurement": counted}
    (file := tmp_path / "faint.toml").write_text(tomli_w.dumps(settings), encoding="utf-8")

    def keep(bench, outcome):
        outcome.simulation = bench.simulation
        prepare(bench)

    outcome = commissioned(file, seed=4, prepare=keep)
    assert not outcome.simulation.bright_light_s()
    assert outcome.simulation.shutters_open() == (False, False)
    return outcome


@pytest.mark.parametrize("only_counters", [False, True])
def test_it_measures_the_dark_rates_and_names_swapped_counters(tmp_path, only_counters):
    signals = {"HG00": {"dark_hz": 2000}, "HG10": {"counter": 2}, "HG20": {"counter": 1}}
    day = faint_day(tmp_path, {"signals": signals, "first": {"w0_per_mm": 2.0}}, only_counters)
    assert [each.subject for each in day.failures] == ["Counters"]
    assert "HG10 is on ctr2, not ctr1; HG20 is on ctr1, not ctr2" in said(day, "Counters")
    assert "room light" in said(day, "ctr0 HG00")
    config = saving.edited_bench(day).config
    assert config.layouts["measurement"]["HG00"].dark_hz == pytest.approx(2000, rel=0.08)
    assert config.sources.first.nominal_w0_per_mm == pytest.approx(2.0, rel=0.2)


@pytest.mark.parametrize(
    ("actual", "words"),
    [
        ({"attenuation_db": 0} | {"first": SLOW, "second": SLOW}, "the filter is not in"),
        ({"first": {"on_is_high": False}}, "Commission again with the new file"),
    ],
)
def test_the_counters_get_no_light_that_is_unsafe_and_the_rest_is_kept(tmp_path, actual, words):
    day = faint_day(tmp_path, actual)
    assert day.simulation.plugged == "bright"
    assert words in day.failures[0].text
    assert saving.edited_bench(day).config.layouts["bright"]["HG00"].dark_volts != 0


def test_on_counts_alone_a_missing_filter_gets_one_flash(tmp_path):
    benches = []
    with pytest.raises(DetectorsAtRisk):
        faint_day(tmp_path, {"attenuation_db": 0}, only_counters=True, prepare=benches.append)
    assert 0 < max(benches[0].simulation.bright_light_s().values()) < 0.05
    assert benches[0].simulation.shutters_open() == (False, False)
