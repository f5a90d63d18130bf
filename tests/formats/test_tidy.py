"""Tidy CSV in any order of rows, in blocks, and at its limits."""

import gzip
import random
from dataclasses import replace

import numpy as np
import pytest

from sodarcal.errors import InputError
from sodarcal.formats import text as text_module
from sodarcal.formats import tidy, tidy_table
from sodarcal.formats.files import read_profiles
from sodarcal.formats.tidy import write_tidy
from tests.export.winds import assert_same, random_winds

HEADER = "start,end,height_m,speed_ms,w_ms\n"
PERIOD = "2026-05-17 08:00,2026-05-17 08:10"


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads a file in several blocks, each large enough to be parsed by columns."""
    monkeypatch.setattr(text_module, "BLOCK_BYTES", 4096)
    monkeypatch.setattr(tidy_table, "MIN_CHARACTERS_PER_COLUMN", 0)

    def run(content):
        (tmp_path / "f").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_profiles([tmp_path / "f"])

    return run


def lines_of(profiles):
    return "".join(write_tidy(profiles)).splitlines(keepends=True)


@pytest.mark.parametrize("seed", range(6))
def test_rows_read_back_equal_in_any_order_and_under_repeated_headers(read, seed):
    profiles = random_winds(seed)
    header, *rows = lines_of(profiles)
    by_height = sorted(rows, key=lambda row: float(row.split(",")[2]))
    shuffled = random.Random(seed).sample(rows, len(rows))
    shuffled.insert(len(rows) // 2, header)
    for lines in ([header, *by_height], [header, *shuffled], [rows[0], header, *rows[1:]]):
        reading = read("".join(lines))
        assert not reading.problems
        assert_same(reading.profiles, profiles)


@pytest.mark.parametrize("seed", range(4))
def test_conflicting_rows_give_one_result_in_any_order_with_a_note(read, seed):
    header, *rows = lines_of(first := random_winds(seed))
    other = replace(
        first,
        by_gate={name: values + 0.5 for name, values in first.by_gate.items()},
        by_period={name: values + 1 for name, values in first.by_period.items()},
    )
    rows += lines_of(other)[1:]
    one, two = (read(header + "".join(random.Random(n).sample(rows, len(rows)))) for n in (1, 2))
    assert_same(one.profiles, two.profiles)
    assert one.profiles.by_period.keys() == first.by_period.keys()
    assert one.notes == two.notes
    assert "repeat" in " ".join(one.notes)


def test_each_of_two_joined_files_is_read_by_its_own_header(read):
    second = f"w_ms;speed_ms;height_m;start;end\n0,2;7;60;{PERIOD.replace(',', ';')}\n"
    profiles = read(f"{HEADER}{PERIOD},40,5,0.1\n{second.replace('08:', '09:')}").profiles
    np.testing.assert_equal(profiles.gates("speed_ms"), [[5, np.nan], [np.nan, 7]])


def test_a_damaged_row_in_a_later_block_names_its_line(read):
    lines = lines_of(random_winds(0))
    lines[70], lines[90] = lines[70].replace("Z,", "Z,,", 1), "\n"
    assert [problem.line for problem in read("".join(lines)).problems] == [71]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode("utf-16")),
        lambda text: text.replace("\n", "\r").encode("cp1252"),
        lambda text: "\ufeff" + text.replace("\n", "\r\n\r\n"),
    ],
)
def test_blocks_are_decoded_as_a_whole_file_is(read, save):
    assert_same(read(save("".join(lines_of(random_winds(1))))).profiles, random_winds(1))


def test_a_day_in_a_later_block_settles_the_order_of_day_and_month(read):
    rows = [f"03/04/2026 08:00,03/04/2026 08:10,{height},5,0\n" for height in range(200)]
    profiles = read(f"{HEADER}{''.join(rows)}13/04/2026 08:00,13/04/2026 08:10,1,5,0\n").profiles
    assert profiles.start[0] == np.datetime64("2026-04-03T08:00")


@pytest.mark.parametrize("cell", ["(2.85)", "2.85-", '"-2,85"', "−2.85"])
def test_a_spreadsheets_negative_numbers_keep_their_sign(read, cell):
    assert read(f"{HEADER}{PERIOD},40,5,{cell}\n").profiles.gates("w_ms").item() == -2.85


def test_a_thousands_separator_gives_the_right_value_or_a_message(read):
    rows = f'{PERIOD},40,5,"4,500"\n{PERIOD},"1,000",5,4500\n'
    reading = read(HEADER.replace("w_ms", "frequency_hz") + rows)
    assert reading.profiles.periods("frequency_hz").tolist() == [4500]
    assert "thousands" in reading.problems[0].what


def test_a_remark_in_any_row_costs_no_data(read):
    reading = read(f"{HEADER[:-1]},note\n{PERIOD},40,5,0,\n{PERIOD},60,6,0,birds\n")
    assert reading.profiles.gates("speed_ms").tolist() == [[5, 6]]
    assert "column note" in " ".join(reading.notes)


def test_too_many_heights_or_a_sparse_grid_are_refused(read):
    with pytest.raises(InputError, match="the limit of 1,000 heights"):
        read(HEADER + "".join(f"{PERIOD},{n / 10},5,0\n" for n in range(2000)))
    rows = (f"{1.7e9 + 600 * n},{1.7e9 + 600 * n + 600},{n},5,0\n" for n in range(500))
    with pytest.raises(InputError, match="less than the limit of 5%"):
        read(HEADER + "".join(rows))


@pytest.mark.parametrize(
    ("limit", "line", "message"),
    [("MAX_GATES", "\n", "1,000 lines"), ("MAX_DAMAGED_ROWS", "x\n", "1,000 damaged rows.*line 2")],
)
def test_endless_lines_without_data_are_refused(read, monkeypatch, limit, line, message):
    monkeypatch.setattr(tidy, limit, 1000)
    with pytest.raises(InputError, match=message):
        read(gzip.compress((HEADER + line * 5000).encode()))


def test_the_real_cases(real_data):
    folder = real_data / "cases/files"
    by_height, by_time = (read_profiles([folder / f"tidy_by_{n}.csv"]) for n in ("height", "time"))
    assert_same(by_height.profiles, by_time.profiles)


def test_the_rows_of_two_instruments_stay_apart(read, tmp_path):
    text = f"{HEADER[:-1]},instrument\n{PERIOD},40,5,0,A\n{PERIOD},60,6,0,B\n{PERIOD},80,7,0,A\n"
    with pytest.raises(InputError, match=r"'A'.*'B'"):
        read(text)
    assert read_profiles([tmp_path / "f"], sodar=["A"]).profiles.height_m.tolist() == [40, 80]


def test_a_quantity_of_gates_stays_one_if_it_is_the_same_at_all_heights(read):
    rows = f"{PERIOD},40,5,0,12\n{PERIOD},60,6,0,12\n"
    profiles = read(HEADER.replace("w_ms", "ct2_k2m23,battery_v") + rows).profiles
    assert (profiles.by_gate["ct2_k2m23"].shape, [*profiles.by_period]) == ((1, 2), ["battery_v"])


@pytest.mark.parametrize("cell", ["NA", "nan", "#N/A"])
def test_missing_flags_are_no_flags(read, cell):
    assert read(f"{HEADER[:-1]},flags\n{PERIOD},40,5,0,{cell}\n").profiles.usable.all()
