"""The [uncertainty] table of a bench file."""

import pytest

from spadelab.bench.config import load_bench
from spadelab.bench.uncertainty_config import UncertaintyConfig
from spadelab.errors import InputError
from spadelab.presets import locate


@pytest.fixture
def load(tmp_path):
    def with_table(text):
        path, preset = tmp_path / "bench.toml", locate("benches", "sim").read_text(encoding="utf-8")
        path.write_text(f"{preset}\n[uncertainty]\n{text}\n", encoding="utf-8")
        return load_bench(path).uncertainty

    return with_table


def test_a_partial_entry_keeps_every_other_default(load):
    expected = UncertaintyConfig().model_dump() | {"scale": 0.01}
    expected["gain"]["walk"] = 0.002
    assert load("scale = 0.01\ngain = { walk = 0.002 }").model_dump() == expected


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("scale = -0.01", "uncertainty.scale"),
        ("scale = nan", "uncertainty.scale"),
        ("scale = true", "scale should be a number"),
        ("gain = { walk = true }", "walk should be a number"),
        ("gain = { walk = 0 }", "uncertainty.gain.walk"),
        ("gain = { wlak = 0.1 }", "wlak.*Did you mean.*walk"),
        ("gain = 0.001", "uncertainty.gain is 0.001, but should be a .section. of keys"),
        ("gian = { walk = 0.1 }", "gian.*Did you mean.*gain"),
        ("rate_time_s = 0", "uncertainty.rate_time_s"),
    ],
)
def test_a_bad_entry_is_named(load, entry, words):
    with pytest.raises(InputError, match=words):
        load(entry)
