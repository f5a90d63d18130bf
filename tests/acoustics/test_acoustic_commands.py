import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from sodarcal.errors import InputError
from sodarcal.formats import acoustic_tables as tables
from sodarcal_station.__main__ import main
from tests.acoustics.sources import horn_db, near_field

pytestmark = pytest.mark.slow

HORNS = "--diameter 0.1 --frequency 4500 --sound-speed 340"
SQUARE = f"--layout square:4 --spacing 0.1 {HORNS}"


@pytest.fixture
def sodarcal(tmp_path, monkeypatch, capsys):
    """Runs a command among its files, and gives its status and what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(command, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        monkeypatch.setattr("sys.argv", ["sodarcal", *command.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return stop.value.code, out or err

    return run


def csv(header, *columns):
    return "\n".join([header, *(",".join(f"{v:.5f}" for v in row) for row in np.c_[columns])])


def test_array_gives_widths_and_a_plot(sodarcal, tmp_path):
    status, out = sodarcal(f"array {SQUARE} --json --plot beam.png")
    assert status == 0
    assert [json.loads(out)[f"fwhm_{axis}_deg"] for axis in "xy"] == approx([13.165] * 2, abs=0.001)
    assert (tmp_path / "beam.png").read_bytes().startswith(b"\x89PNG")


def test_positions_may_come_from_a_file_with_any_origin(sodarcal):
    horns = csv("x_m,y_m", *(5 + 0.1 * np.indices((4, 4)).reshape(2, -1)))
    assert "13.16° in x" in sodarcal(f"array --layout horns.csv {HORNS}", horns=horns)[1]


def test_element_reads_a_whole_turn_of_a_turntable(sodarcal):
    angles_deg = np.arange(0, 360, 5)
    horn = csv("angle_deg,level_db", angles_deg, horn_db(angles_deg))
    assert "0.1220 ± 0.0000" in sodarcal("element h.csv --frequency 3600 --plot h.pdf", h=horn)[1]


def test_near_field_takes_either_form_and_either_sign_of_phase(sodarcal):
    points, p = near_field(15, half_m=0.8)
    parts = csv("x_m,y_m,real,imag", points, p.real, p.imag)
    lags = csv("x_m,y_m,level_db,phase_deg", points, 20 * np.log10(abs(p)), -np.angle(p, deg=True))
    out = sodarcal("near-field a.csv --frequency 2400 --plot a.svg", a=parts)[1]
    assert "from the vertical, at azimuth 90°" in out
    assert sodarcal("near-field b.csv --frequency 2400 --plot a.svg --phase-lag", b=lags)[1] == out


def test_siting_keeps_names_as_text(sodarcal, tmp_path):
    site = "name,bearing_deg,distance_m,height_m\n[red]$\\x$ <b>,180,80,8\n"
    status, out = sodarcal(f"siting s.csv {SQUARE} --azimuth 0 --plot map.svg", s=site)
    assert status == 0
    assert "[red]$\\x$ <b>" in out
    assert "+V: likely at 70 to 80 m" in out
    assert "[red]$\\x$ &lt;b&gt;" in (tmp_path / "map.svg").read_text()


@pytest.mark.parametrize(
    ("command", "table", "cause"),
    [
        (f"array --layout square:4 --spacing 0.05 {HORNS}", "", "overlap"),
        (f"array --layout square:4 {HORNS}", "", "--spacing"),
        (f"array --layout t.csv {HORNS}", "x_m,y_m\n0,0\n0.1,oops", "line 3"),
        (f"array {SQUARE} --height 2", "", "height"),
        (f"array {SQUARE} --plot beam.doc", "", ".png"),
        ("element t.csv --frequency 3600", "angle_deg,level_db\n", "no rows"),
        ("near-field t.csv --frequency 2400", "x_m,y_m,level_db\n0,0,1", "no column phase_deg"),
        (f"siting t.csv {SQUARE}", "bearing_deg,distance_m,height_m\n1,-5,3", "line 2: distance_m"),
    ],
)
def test_bad_input_is_refused_with_its_cause(sodarcal, command, table, cause):
    status, message = sodarcal(command, t=table)
    assert status == 2
    assert cause in message


@given(st.lists(st.lists(st.sampled_from(["", "0", "-7", "45", "1e99", "nan", "x"]), max_size=7)))
def test_a_table_gives_finite_numbers_or_is_refused(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "table.csv"
    for header, read in {
        "x_m,y_m": tables.read_positions,
        "angle_deg,level_db": lambda p: tables.read_element_pattern(p).levels_db,
        "x_m,y_m,level_db,phase_deg": lambda p: tables.read_near_field(p)[1],
        "bearing_deg,distance_m,height_m": lambda p: [o.range_m for o in tables.read_obstacles(p)],
    }.items():
        path.write_text("\n".join([header, *map(",".join, rows)]))
        try:
            assert np.isfinite(read(path)).all()
        except InputError as error:
            assert "table.csv" in str(error)
