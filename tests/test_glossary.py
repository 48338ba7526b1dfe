"""The glossary, the words for the bench's settings, and the format of small numbers."""

import re
import typing
from pathlib import Path

import pytest
from pydantic import BaseModel

from spadelab.analysis.presentation.text_table import typeset
from spadelab.bench.config import BenchConfig
from spadelab.bench.setting_text import text_of
from spadelab.formatting import never_zero
from spadelab.glossary import TERMS, explain

UNITS = {"_s": "s", "_mm": "mm", "_volts": "V", "_db": "dB", "_um": "µm", "_uw": "µW", "_hz": "Hz|1/s"}


def test_the_manual_has_the_same_glossary_as_the_console():
    page = (Path(__file__).parents[1] / "docs" / "glossary.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (.+) \| (.+) \|$", page, re.MULTILINE)[1:]
    assert rows == [(term.name, term.meaning) for term in TERMS]


@pytest.mark.parametrize(
    ("label", "terms"),
    [
        ("Repeats between anchors", ["anchor"]),
        ("d_low\n(w0)", ["d", "interval", "w0"]),
        ("Flagged", ["flag"]),
        ("Check the devices", []),
        ("Combined", []),
        ("on_is_high", []),
        ("p-value", []),
        ("Lowest frequency", []),
    ],
)
def test_a_label_is_explained_by_the_whole_words_in_it(label, terms):
    assert [line.partition(":")[0] for line in explain(label).splitlines()] == terms


def test_a_key_that_starts_with_w0_keeps_its_spelling():
    assert typeset("By 0.1 w0. Set w0_per_mm.") == "By 0.1 w₀. Set w0_per_mm."


def settings_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield key, text_of(annotation, key)
            yield from settings_in(field.annotation)
    for argument in typing.get_args(annotation):
        yield from settings_in(argument)


def test_every_setting_of_a_bench_has_a_label_a_meaning_and_the_unit_of_its_key():
    for key, (label, unit, meaning) in settings_in(BenchConfig):
        assert (label[0].isupper(), "_" in label, meaning[-1:]) == (True, False, "."), key
        for ending, symbol in UNITS.items():
            assert not key.endswith(ending) or re.search(f"({symbol})$", unit), key


@pytest.mark.parametrize(
    ("value", "text"),
    [(3.2e-5, "0.000032"), (-9.99e-5, "−0.00010"), (0.15, "0.1500"), (4e-9, "4.0×10⁻⁹"), (float("nan"), "–")],
)
def test_a_small_bias_keeps_two_digits(value, text):
    assert never_zero(value) == text
