import os
import re
import time
from datetime import UTC, datetime, timedelta

import pytest

from sodarcal_station.doctor.sodar_files import check_files
from sodarcal_station.simulator.atmosphere import Atmosphere, Climate
from sodarcal_station.simulator.sodar import VirtualAntenna, VirtualSodar
from tests.doctor.rig import SyncedMachine, configure, only_problem, problems


def write(folder, *, fast_s=0, period_s=600, battery_v=13.2, temperature_c=None, **antenna):
    """24 periods, of which the last has just ended."""
    sodar = VirtualSodar(1, VirtualAntenna(**{"fixed_echo_m": None} | antenna))
    sodar.battery_v, atmosphere, text = battery_v, Atmosphere(1, Climate()), ""
    end, period = datetime.now(UTC) + timedelta(seconds=fast_s), timedelta(seconds=period_s)
    for n in range(24, 0, -1):
        table = sodar.measure(atmosphere.next_period(), [0.0])
        if temperature_c:
            table = type(table)(table.uvw_ms, table.snr, temperature_c)
        text += sodar.record(table, end - n * period, end - (n - 1) * period)
    (folder / "sodar").mkdir()
    (folder / "sodar" / "wind.dat").write_text(text)
    return folder / "sodar" / "wind.dat"


def findings(folder, changes=()):
    return list(check_files(configure(folder, changes), SyncedMachine(), service_is_online=False))


def test_good_files_pass(tmp_path):
    write(tmp_path)
    assert [finding.verdict for finding in findings(tmp_path)] == ["ok", "ok"]


@pytest.mark.parametrize(
    ("planted", "changes", "words"),
    [
        ({}, {"sodar.folder": "gone"}, "cannot be read: No such file"),
        ({}, {"sodar.pattern": "*.mnd"}, "no file matches '*.mnd', but there is"),
        ({"fast_s": 7200}, {}, "2 h east of UTC"),
        ({}, {"sodar.timezone": "Asia/Kolkata"}, "5.5 h west of Asia/Kolkata"),
        ({"fast_s": -1000}, {}, "fault: the newest record was written 17 min after"),
        ({"fast_s": -600}, {}, 'sodar.stamp = "start"'),
        ({"fast_s": -100}, {}, "raise sodar.write_delay_s"),
        ({"period_s": 900}, {}, "Set sodar.period_s = 900"),
        ({"battery_v": 11.0}, {}, "battery is low: 11.0 V"),
        ({"temperature_c": 70.0}, {}, "thermometer"),
        ({"fixed_echo_m": 60}, {}, "Fixed echo"),
        ({"frequency_hz": 3000}, {"transponder": None}, "Set slm.frequency_hz = 3000"),
        ({"reported_zenith_deg": 15}, {}, "Correct transponder.scenario.beams"),
    ],
)
def test_each_planted_fault_is_named(tmp_path, planted, changes, words):
    write(tmp_path, **planted)
    assert words in only_problem(findings(tmp_path, changes))


def test_a_sodar_that_has_stopped_is_named(tmp_path):
    os.utime(write(tmp_path, fast_s=-18000), (0, time.time() - 18000))
    assert "fault: nothing has been written for 5.0 h" in only_problem(findings(tmp_path))


def test_a_damaged_record_is_named_with_its_line(tmp_path):
    file = write(tmp_path)
    file.write_text(re.sub(r"^ +100 .*", " 100 garbage", file.read_text(), count=1, flags=re.M))
    assert re.match(r"warning: wind.dat, line \d+", only_problem(findings(tmp_path)))


def test_a_foreign_file_is_a_warning_beside_wind_and_a_fault_alone(tmp_path):
    file = write(tmp_path)
    (file.parent / "mast.csv").write_text('"TOA5","mast"\n')
    assert "Narrow sodar.pattern" in only_problem(findings(tmp_path))
    file.unlink()
    assert "fault: mast.csv is a Campbell TOA5" in only_problem(findings(tmp_path))
    (file.parent / "mast.csv").unlink()
    assert "is empty" in only_problem(findings(tmp_path))


@pytest.mark.parametrize("maker", ["aq500", "remtech", "scintec", "triton"])
def test_other_makers_real_files_are_recognised_and_compared(tmp_path, real_data, maker):
    found = findings(tmp_path, {"sodar.folder": str(real_data / maker), "sodar.beams": "three"})
    assert "is readable" in found[0].text, problems(found)
    if maker == "triton":
        assert any("Leave sodar.beams out" in problem for problem in problems(found))
