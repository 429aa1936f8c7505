import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.errors import InputError
from station.files.text import read_text

TEXT = "Winkel [°];Moment [N·m]\n1;2\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "file.txt"

    def read(content, max_bytes=1000):
        path.write_bytes(content)
        return read_text(path, max_bytes=max_bytes)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be"])
def test_recognises_an_unmarked_encoding(read, encoding):
    assert read(TEXT.encode(encoding)) == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_follows_a_byte_order_mark(read, encoding):
    assert read(f"\ufeff{TEXT}".encode(encoding)) == TEXT


def test_drops_a_mark_that_was_written_twice(read):
    assert read(f"\ufeff{TEXT}".encode("utf-8-sig")) == TEXT


@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\r\r\n"])
def test_unifies_line_ends(read, line_end):
    assert read(TEXT.replace("\n", line_end).encode()) == TEXT


def test_a_long_run_of_carriage_returns_is_as_many_lines(read):
    assert read(b"\r" * 1_000_000, max_bytes=1_000_000) == "\n" * 1_000_000


def test_drops_the_end_of_file_mark_of_dos(read):
    assert read(TEXT.encode() + b"\x1a") == TEXT


def test_a_stray_byte_spoils_only_itself(read):
    assert read(TEXT.encode() + b"\xe9") == f"{TEXT}\ufffd"


def test_western_text_that_is_partly_valid_utf8_stays_western(read):
    text = "Maß° für Gehäuse\n"
    assert read(text.encode("cp1252")) == text


def test_drops_padding_but_shows_a_hole(read):
    assert read(TEXT.encode() + bytes(8)) == TEXT
    assert read(b"angle;torque\n1\0\0;2\n3;4\0") == "angle;torque\n1\ufffd;2\n3;4\ufffd"


def test_refuses_a_file_past_the_limit(read):
    assert read(b"x" * 1000) == "x" * 1000
    with pytest.raises(InputError, match=r"file\.txt: larger than the limit of 0\.001 MB"):
        read(b"x" * 1001)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04\x14\x00", "a workbook or ZIP archive"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "an old Excel workbook"),
        (b"\x1f\x8b\x08\x00", "compressed with gzip"),
        (b"SQLite format 3\x00", "a database"),
        (b"\x89PNG\r\n\x1a\n\x00", "not a text file"),
    ],
)
def test_says_what_a_binary_file_is(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.mark.parametrize("name", ["absent.txt", "."])
def test_names_a_path_that_is_no_file(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path / name, max_bytes=1000)


@given(st.binary(max_size=300))
def test_any_bytes_are_clean_text_or_refused(read, content):
    try:
        text = read(content)
    except InputError:
        return
    assert not {"\0", "\r"} & set(text)
