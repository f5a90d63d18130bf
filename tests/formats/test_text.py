import gzip
import random
import subprocess
import sys

import pytest

from sodarcal.errors import InputError
from sodarcal.formats.text import read_text

TEXT = "site = 'Tromsø'\nangle = 25°\n"


@pytest.fixture
def decode(tmp_path):
    def read(data):
        (tmp_path / "f").write_bytes(data)
        return read_text(tmp_path / "f")

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_saved_and_wherever_cut(decode, encoding, newline):
    data = TEXT.replace("\n", newline).encode(encoding)
    assert decode(data) == TEXT
    assert all(TEXT.startswith(decode(data[:cut])) for cut in range(len(data)))


def test_nuls_from_a_power_cut_do_not_join_two_numbers(decode):
    assert decode(b"height 12" + bytes(500) + b"34\n" + bytes(500)) == "height 12 34\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(gzip.compress(b"text")), "gzipped twice"),
        (b"PK\x03\x04", "Excel"),
        (random.Random(1).randbytes(5000), "binary"),
        (b"x" * 5001, "too large"),
    ],
    ids=["gzip", "xlsx", "noise", "large"],
)
def test_what_is_not_a_text_file_is_refused_by_name(tmp_path, data, cause):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", max_bytes=5000)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="gone: No such file"):
        read_text(tmp_path / "gone")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


def test_reading_text_does_not_import_numpy():
    code = "import sys; from sodarcal.formats.text import read_text; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


@pytest.mark.parametrize(
    "name",
    [
        "Северное поле".encode("cp1251"),
        "北方 2".encode("gbk"),
        "Łódź".encode("cp1250"),
        "Høvsøre ".encode() + "Süd".encode("cp1252"),
    ],
)
def test_settings_in_an_unknown_code_page_are_refused(tmp_path, name):
    (tmp_path / "f").write_bytes(b"[station]\nsite = '" + name + b"'\n")
    with pytest.raises(InputError, match=r"line 2: .* save the file as UTF-8"):
        read_text(tmp_path / "f", strict_encoding=True)


def test_settings_with_western_accents_are_read_in_their_code_page(tmp_path):
    (tmp_path / "f").write_bytes(f"{TEXT}# Größe ± 2".encode("cp1252"))
    assert read_text(tmp_path / "f", strict_encoding=True) == f"{TEXT}# Größe ± 2"
