import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sodarcal.errors import InputError
from sodarcal.formats import merging
from sodarcal.formats.files import read_profiles
from sodarcal.formats.sodar import parse
from sodarcal.formats.tidy import write_tidy
from sodarcal.profiles import Flag
from tests.formats.wind_tables import indices, record, records


def gate(profiles, height_m):
    at = list(profiles.height_m).index(height_m)
    return {name: values[0, at] for name, values in profiles.by_gate.items()}


def test_native_record_gives_the_values_in_the_file(real_data):
    profiles = read_profiles([real_data / "asc/WHPS_20140302_one_record.txt"]).profiles
    assert (profiles.instrument, str(profiles.end[0])) == ("WHPS", "2014-03-02T00:30:00.000")
    assert list(profiles.height_m) == list(range(30, 201, 10))
    at_50 = gate(profiles, 50)
    assert (at_50["speed_ms"], at_50["v_ms"], at_50["samples_w"]) == (2.01, -1.81, 49)
    assert np.isnan(gate(profiles, 60)["direction_deg"])
    assert profiles.periods("temperature_c")[0] == 8.6
    assert np.all(profiles.flags == Flag.INSTRUMENT_FAULT)


def test_typeset_record_with_a_joined_header_is_read(real_data):
    found = read_profiles([real_data / "asc/MPN_20000613_one_record.txt"])
    assert not found.problems
    assert len(found.profiles.height_m) == 39
    assert gate(found.profiles, 100)["speed_ms"] == 10.90
    assert found.profiles.periods("mixing_height_m")[0] == 40


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("scintec/BLS900_scintillometer_format1.1.mnd", "scintillometer"),
        ("mast/toa5_cr3000_example.dat", "TOA5"),
        ("campaigns/one-way/tilt.csv", "a tilt log"),
    ],
)
def test_a_file_of_another_kind_is_refused_by_name(real_data, name, kind):
    with pytest.raises(InputError, match=kind):
        read_profiles([real_data / name])


def test_every_number_in_the_header_comes_out():
    by_period = parse(record(), "f").profiles.by_period
    assert {name: values[0] for name, values in by_period.items()} == {
        "zenith_u_deg": 18, "zenith_v_deg": 17, "azimuth_deg": 120, "beam_separation_deg": 90,
        "mixing_height_m": 0, "noise_u_mv": 21, "battery_v": 12.7, "temperature_c": -3.5,
        "antenna_fault": 0, "components": 3, "frequency_hz": 4200, "software_version": 2.01,
        "asc_parameter_1": 150, "asc_parameter_2": 80,
        "asc_setting_1": 600, "asc_setting_2": 12, "asc_setting_3": -700,
    }  # fmt: skip


def test_heights_may_change_between_records():
    profiles = parse(record(0, (50, 40)) + record(1, (60, 40)) + record(2, (50,)), "f").profiles
    expected = [[4, 5, np.nan], [5, np.nan, 7], [np.nan, 7, np.nan]]
    np.testing.assert_array_equal(profiles.gates("u_ms"), expected)


@pytest.mark.parametrize(
    ("good", "bad", "message"),
    [
        ("  50   6.00", "  50   6.x0", "line 14: SPD '6.x0' is not a number"),
        ("  50   6.00", "  50    nan", "line 14: SPD 'nan' is not a number"),
        ("  50   6.00", "  50", "line 14: the row has 7 values for 8 columns"),
        ("  50   6.00", "  60   6.00", "line 13: the heights are repeated"),
        ("SITE 05/17", "SITE 17/05", "line 9: 17/05/2026 08:10:00 is not a month/day/year"),
        ("08:20:00", "08:00:00", "line 9: the period"),
        (" TO ", " T0 ", "line 9: text that belongs to no record"),
        ("ZENITH", "ZEN", "line 9: the header's"),
        ("HT  ", "", "line 9: the record has no line of column names"),
    ],
)
def test_a_damaged_record_costs_that_record_only(good, bad, message):
    found = parse(record(0) + record(1).replace(good, bad) + record(2), "wind.dat")
    assert indices(found.profiles) == [0, 2]
    [problem] = found.problems
    assert str(problem).startswith(f"wind.dat, {message}")


def test_a_power_cut_anywhere_in_a_record_leaves_the_next_intact():
    for cut in range(len("SITE "), len(record(1))):
        found = parse(record(0) + record(1)[:cut] + record(2), "f")
        assert (indices(found.profiles), found.profiles.instrument) == ([0, 2], "SITE"), cut
        assert found.problems, cut


def test_a_file_that_ends_within_its_last_number_loses_that_record():
    assert indices(parse(records(2)[:-1], "f").profiles) == [0, 1]
    assert indices(parse(records(2)[:-2], "f").profiles) == [0]


@pytest.mark.parametrize("count", [3, 5])
def test_a_header_count_that_is_always_wrong_is_ignored_with_a_note(count):
    found = parse(records(3, count=count), "f", timezone="UTC")
    assert found.profiles.flags.shape == (3, 4)
    assert not found.problems
    assert f"counts {count} heights and the table has 4" in found.notes[0]


def test_times_are_utc_with_a_note_unless_a_zone_is_named():
    assert "UTC" in parse(record(), "f").notes[0]
    found = parse(record(), "f", timezone="Europe/London")
    assert (indices(found.profiles), found.notes) == ([-6], [])


def test_an_hour_that_came_twice_is_not_guessed():
    text = record().replace("05/17/2026 08", "10/25/2026 01")
    assert "came twice" in parse(text, "f", timezone="Europe/London").problems[0].what


def test_files_merge_in_time_and_say_what_was_repeated_or_empty(tmp_path):
    for name, text in {"a": record(2) + record(1), "b": records(2), "c": ""}.items():
        (tmp_path / name).write_text(text)
    found = read_profiles(sorted(tmp_path.iterdir()), timezone="UTC")
    assert indices(found.profiles) == [0, 1, 2]
    assert "c is empty" in found.notes[0]
    assert "1 of 4 periods repeat" in found.notes[1]


def test_too_many_gates_are_refused(monkeypatch):
    monkeypatch.setattr(merging, "MAX_GATES", 11)
    with pytest.raises(InputError, match="3 periods on 4 different heights"):
        parse(records(3), "f")


def follow(text, cuts):
    """What a follower is given as the file grows: (cut, reading) for each cut."""
    resume_at = 0
    for cut in cuts:
        found = parse(text[:cut], "f", start=resume_at, growing=True)
        resume_at = found.resume_at
        yield cut, found


@pytest.mark.parametrize("newline", ["\n", "\n\n"])
def test_a_growing_file_gives_each_record_once_as_its_last_line_ends(newline):
    text = records(3).replace("\n", newline)
    seen = list(follow(text, range(len(text) + 1)))
    given_at = [(cut, *indices(found.profiles)) for cut, found in seen if len(found.profiles)]
    assert given_at == [((i + 1) * len(text) // 3 - len(newline) + 1, i) for i in range(3)]
    assert not any(found.problems for _, found in seen)


DAMAGED = (
    "rest of a lost record\n"
    + record(0)
    + record(1)[:-60]
    + record(2, (50, 40))
    + record(3).replace("140", "1?0")
    + record(4).replace(" TO ", " ")
    + record(5)
)


@given(st.lists(st.integers(0, len(DAMAGED)), max_size=40))
def test_following_a_damaged_file_agrees_with_reading_it_whole(cuts):
    seen = [found for _, found in follow(DAMAGED, [*sorted(cuts), len(DAMAGED)])]
    assert [index for found in seen for index in indices(found.profiles)] == [0, 2, 5]
    assert [problem for found in seen for problem in found.problems] == parse(DAMAGED, "f").problems


@settings(max_examples=300)
@given(
    st.integers(0, len(record(1)) - 1),
    st.integers(0, 60),
    st.text("0123456789 .-/:\ne#°HT", max_size=8),
    st.booleans(),
)
@example(310, 0, "\n", True)
def test_a_mutated_record_never_harms_its_neighbours(at, lost, gained, growing):
    mutant = record(1)[:at] + gained + record(1)[at + lost :]
    # In a growing file, a split row can delay the next record until one more has arrived.
    text = record(0) + mutant + "\n" + record(90) + record(91) * growing
    profiles = parse(text, "f", growing=growing).profiles
    u_at_60 = profiles.gates("u_ms")[:, list(profiles.height_m).index(60)]
    by_index = dict(zip(indices(profiles), u_at_60, strict=True))
    assert by_index[90] == 96
    assert 0 in by_index


def test_tidy_csv_has_a_row_for_each_gate_and_keeps_text_from_being_a_formula():
    text = records(2, station="=A1,B").replace("   3.00   30", "  99.99 9999")
    header, *rows = "".join(write_tidy(parse(text, "f").profiles)).splitlines()
    assert header.startswith("start,end,height_m,speed_ms,direction_deg,w_ms,flags,u_ms,")
    assert len(rows) == 8
    assert rows[0].startswith("2026-05-17T08:00:00Z,2026-05-17T08:10:00Z,30,,,-0.25,,3,0,140,12,")
    assert rows[0].endswith(',"\'=A1,B"')


RESAVED = {
    "commas": lambda cells: ",".join(cells) + ",,",
    "quotes": lambda cells: ", ".join(f'"{cell}"' for cell in cells),
    "semicolons": lambda cells: ";".join(cells).replace(".", ","),
    "tabs": lambda cells: "\t".join(cells).replace(".", ","),
    "one cell": lambda cells: '"' + " ".join(cells) + '"',
}


@pytest.mark.parametrize("save", RESAVED.values(), ids=RESAVED)
def test_a_table_that_a_spreadsheet_saved_again_reads_the_same(save):
    native = records(2).replace("STATUS:OK", "STATUS:FAULT")
    text = "".join(f"{save(line.split())}\n" for line in native.splitlines())
    found = parse(text, "f")
    assert not found.problems
    assert [*write_tidy(found.profiles)] == [*write_tidy(parse(native, "f").profiles)]
    seen = [found for _, found in follow(text, range(len(text) + 1))]
    assert [index for found in seen for index in indices(found.profiles)] == [0, 1]
    assert not any(found.problems for found in seen)


def test_the_columns_keep_the_first_releases_order():
    names = [*parse(record(), "f").profiles.by_period]
    assert names[7:11] == ["temperature_c", "antenna_fault", "components", "frequency_hz"]
