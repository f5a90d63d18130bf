"""Files that are past a limit are refused, with the limit's value."""

import gzip
import json
from pathlib import Path

import pytest

from sodarcal.echo.files import load_scenario
from sodarcal.errors import InputError
from sodarcal.formats import records, sodar
from sodarcal.formats.files import read_profiles
from sodarcal.formats.logs import read_tilt_log
from sodarcal.formats.mast import read_series
from sodarcal.formats.sodar import parse
from sodarcal.storage.config_file import load_config
from sodarcal.toml import toml_to_json
from tests.formats import makers, wind_tables
from tests.formats.makers import MAKERS

MAST, LOG = "time,speed\n2026-03-14 09:00,5\n", "start,end,angle_deg\n"
HEADS = {name: (maker.file(1), read_profiles) for name, maker in MAKERS.items()} | {
    "asc": (wind_tables.record(), read_profiles),
    "mast": (MAST, read_series),
    "log": (LOG, read_tilt_log),
}


@pytest.mark.parametrize("name", HEADS)
def test_a_gzip_of_500_mib_of_empty_lines_is_refused(tmp_path, name):
    head, read = HEADS[name]
    (tmp_path / "f").write_bytes(gzip.compress(head.encode()) + 500 * gzip.compress(b"\n" * 2**20))
    with pytest.raises(InputError, match="short lines: the limit is 2,000,000"):
        read(tmp_path / "f")


@pytest.mark.parametrize(
    ("read", "head", "filler", "count", "limit"),
    [
        (read_series, MAST, "1", 6_000_000, "4,194,304 characters"),
        (read_series, MAST, "12345,67890,12345\n", 3_000_000, "200 times its size"),
        (read_series, MAST, "x\n", 110_000, "100,000 damaged rows"),
        (read_series, "time", ",speed", 100_000, "100,000 characters"),
        (read_tilt_log, LOG, "x\n", 500_001, "500,000 rows"),
        (read_tilt_log, LOG.strip(), ",note", 1000, "1,000 columns"),
        (read_profiles, makers.TRITON_HEAD.split("\n<")[0], ",70m Wind Vert", 1000, "of 1,000"),
        (read_profiles, makers.SCINTEC_HEAD.replace("2 5 2", "2 5 100000"), "", 0, "of 1,000"),
        (load_config, "a", ".a", 30_000, "8 dotted parts"),
        (load_scenario, "[a", ' . "a"', 30_000, "8 dotted parts"),
        (load_scenario, "a = ", "[", 30_000, "8 dotted parts or brackets"),
    ],
)
def test_a_refusal_states_its_limit(tmp_path, read, head, filler, count, limit):
    block = gzip.compress((filler * (count // 10 + 1)).encode())
    (tmp_path / "f").write_bytes(gzip.compress(head.encode()) + 10 * block)
    with pytest.raises(InputError, match=limit):
        read(tmp_path / "f")


@pytest.mark.parametrize("maker", MAKERS.values(), ids=MAKERS)
@pytest.mark.parametrize("limit", ["MAX_RECORDS", "MAX_DAMAGED", "MAX_RECORD_CHARACTERS"])
def test_every_makers_records_are_limited(monkeypatch, maker, limit):
    monkeypatch.setattr(records, limit, 3)
    with pytest.raises(InputError, match=r"limit (is|of) 3\b"):
        parse(maker.file(5).replace("270", "2x0"), "f")


def test_dots_and_brackets_in_strings_and_comments_are_not_nesting():
    deep = "a." * 20 + "[" * 20
    text = f"a = '{deep}'  # {deep}\nb = \"\\\"{deep}\"\nc = '''\n{deep}'''\nd = [{'1.5, ' * 20}]"
    assert json.loads(toml_to_json(text, Path("f")))["c"] == deep


def test_an_unknown_format_is_told_how_to_get_its_data_in():
    with pytest.raises(InputError, match=r"tidy CSV.*wide table.*ws50, wd50, w50.*CF netCDF"):
        parse("something else\n", "f")


@pytest.mark.parametrize("name", [*MAKERS, "wide"])
def test_a_large_file_of_junk_is_refused_before_it_is_loaded(tmp_path, monkeypatch, name):
    head = MAST.replace("speed", "ws50") if name == "wide" else HEADS[name][0]
    monkeypatch.setattr("sodarcal.formats.mast.MAX_DAMAGED", 100)
    monkeypatch.setattr("sodarcal.formats.text.BLOCK_BYTES", 4096)
    monkeypatch.setattr(records, "MAX_RECORD_CHARACTERS", 60_000)
    monkeypatch.setattr(records, "MAX_DAMAGED", 100)
    (tmp_path / "f").write_text(head + "this line is not a record\n" * 50_000, "utf-8")
    shares = []
    with pytest.raises(InputError, match="limit"):
        read_profiles([tmp_path / "f"], progress=shares.append)
    assert max(shares) < 0.3


@pytest.mark.parametrize("maker", MAKERS.values(), ids=MAKERS)
def test_trying_a_large_files_start_loses_nothing(tmp_path, monkeypatch, maker):
    monkeypatch.setattr(sodar, "LARGE_BLOCKS", 0)
    (tmp_path / "f").write_text(maker.file(5), "utf-8")
    assert len(read_profiles([tmp_path / "f"]).profiles) == 5
