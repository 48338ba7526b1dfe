import io

import numpy as np
import pytest

from spadelab.errors import InputError
from spadelab.records.exports import replacing
from spadelab.tables.csv_output import safe_cell, write_csv


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "  =1", "\t=1", "-1+1"])
def test_text_cannot_become_a_formula(text):
    assert safe_cell(text).startswith("'")


def test_a_formula_cannot_hide_behind_another_locales_separator():
    assert safe_cell("a;=1") == "a;'=1"


def test_numbers_stay_numbers_with_every_digit():
    stream = io.StringIO()
    write_csv(stream, ["=a", "b"], [[np.float64(-0.1234567890123), "-1e-3"], [None, "d-1, again"]])
    assert stream.getvalue() == '\'=a,b\n-0.1234567890123,-1e-3\n,"d-1, again"\n'


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "results.csv"
    write_csv(path, ["µm"], [[1]])

    def fill_the_disk():
        with replacing(path) as draft:
            draft.write_text("half", encoding="utf-8")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space"):
        fill_the_disk()
    assert path.read_bytes() == "µm\n1\n".encode("utf-8-sig")
    assert list(tmp_path.iterdir()) == [path]
