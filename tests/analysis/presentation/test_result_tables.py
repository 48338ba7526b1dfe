import pytest

from spadelab.analysis.checks.check import Check
from spadelab.analysis.presentation.result_tables import size_in_words


@pytest.mark.parametrize(
    ("size", "unit", "words"),
    [
        (0.42, "χ²", "mean χ² of 0.42"),
        (1, "points", "1 point"),
        (123, "points", "123 points"),
        (2e-4, "w0", "2.0×10⁻⁴ w₀"),
    ],
)
def test_a_check_s_size_reads_as_english(size, unit, words):
    assert size_in_words(Check("fit", True, "", size=size, unit=unit)) == words
