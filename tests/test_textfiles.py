import pytest

from spadelab.errors import InputError
from spadelab.textfiles import read_text

TEXT = "waist = 320 µm\nLévêque’s bench\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_usual_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04sheet", "workbook"),
        (b"a,b\n1,2\n" + bytes(8), "line 3: zero bytes"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (b"x" * 101, "larger than"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", largest_bytes=100)


def test_a_line_added_in_another_encoding_spoils_no_other(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode("utf-8") + TEXT.encode("cp1252"))
    assert read_text(tmp_path / "a") == 2 * TEXT


def test_a_folder_or_an_absent_file_is_named(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="absent does not exist"):
        read_text(tmp_path / "absent")
