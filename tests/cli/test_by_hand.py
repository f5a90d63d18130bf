"""`sodarcal by-hand`, with a person and a clock that are both simulated."""

import io
import json
import random
import re
import shlex
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from sodarcal.formats.logs import read_tilt_log
from sodarcal.pipelines.by_hand import HandRun
from sodarcal_station.cli.hand import guide
from tests.cli.test_offline_commands import sodarcal  # noqa: F401
from tests.formats.wind_tables import FIRST, record

pytestmark = pytest.mark.slow

MINUTE = timedelta(minutes=1)
NOON = datetime(2026, 3, 28, 12, tzinfo=UTC)


class Clock:
    """The true time, and a computer's clock that may be set to differ from it."""

    def __init__(self):
        self.true, self.error, self.seen_error = NOON, timedelta(), timedelta()
        self.in_hold = lambda: None

    def now(self):
        return self.true + self.error

    def has_jumped(self):
        before, self.seen_error = self.seen_error, self.error
        return before != self.error

    def pause(self):
        self.true += timedelta(seconds=5)
        self.in_hold()


@pytest.fixture
def clock(monkeypatch, tmp_path):
    clock = Clock()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.fsync", lambda _: None)
    monkeypatch.setattr(guide, "ComputerClock", lambda: clock)
    monkeypatch.setattr(HandRun, "outlook", lambda _: "")  # it takes a second
    return clock


@pytest.fixture
def by_hand(sodarcal, clock, monkeypatch):  # noqa: F811
    """Answers are separated by `|`. One that starts like `40>` comes that many minutes late."""

    def run(answers, options=""):
        left = iter(answers.split("|"))

        def answer():
            if (text := next(left, None)) is None:
                raise EOFError
            late, _, text = text.rpartition(">")
            clock.true += int(late or 0) * MINUTE
            return text

        monkeypatch.setattr("builtins.input", answer)
        return sodarcal("by-hand", "run", *shlex.split(options))

    return run


def tilts(zone=None):
    stands = read_tilt_log("run/tilt.csv", timezone=zone)
    return [
        f"{s.start:%H:%M}-{s.end:%H:%M} {s.angle_deg:g}" for s in stands if abs(s.angle_deg) > 1
    ]


def test_without_files_it_logs_and_prints_the_command_for_later(by_hand):
    options = "--site 'North field' --tilt-toward -v --no-w-corrected --equipment a --equipment b"
    assert by_hand("12:00:00|0|3>−8,2°", options).status == 3
    run = by_hand("|yes|3>+ 7.9 deg|end|0")
    assert run.status == 0
    assert tilts() == ["12:04-13:00 -8.2", "13:04-14:00 7.9"]
    assert "-V side down" in run.out and "\a" in run.out
    command = f"calibrate FILES --tilt-log run/tilt.csv --tilt-toward -v --no-w-corrected {options}"
    assert set(shlex.split(run.out.splitlines()[-1])) > set(shlex.split(command))


def test_a_new_run_states_its_target_and_what_a_day_gives(sodarcal, tmp_path):  # noqa: F811
    out = sodarcal("by-hand", tmp_path, "--timetable", "08:00", "--target-sigma", 0.4).out
    likely_deg = re.search(r"target is ±0.4°. In 10 m/s, 8 h likely give ±(.*?)°", out)[1]
    assert float(likely_deg) == pytest.approx(0.31, abs=0.03)  # the manual's simulated days


@pytest.mark.parametrize("separator", ",;")
def test_a_user_s_own_columns_stay_in_the_log(by_hand, separator):
    by_hand("12:00|0|-8")
    lines = (log := Path("run/tilt.csv")).read_text().splitlines()
    added = zip(lines, ["Notes", "", '"To the NW, 5 m/s"'], strict=True)
    log.write_text("\n".join(separator.join([*line.split(","), note]) for line, note in added))
    assert by_hand("|yes|yes|8|end|0").status == 0
    lines = log.read_text().splitlines()
    assert lines[0].endswith(",Notes") and lines[2].endswith(',-8.0,"To the NW, 5 m/s"')
    assert tilts() == ["12:01-13:00 -8", "13:01-14:00 8"]


def test_a_rearranged_log_is_copied_before_it_is_rewritten(by_hand):
    by_hand("12:00|0|-8")
    log = Path("run/tilt.csv")
    log.write_text(text := f"# the jack slipped\n{log.read_text()}")
    assert "your version is kept" in by_hand("|end|0").err
    assert [path.read_text() for path in log.parent.glob("tilt-edited-*")] == [text]


def test_a_sodar_that_is_left_tilted_gets_a_warning(by_hand):
    assert "not level" in by_hand("12:00|0|-8|end|-8|yes").err


def test_a_reading_without_its_sign_is_questioned(by_hand):
    run = by_hand("12:00|0|8.1|no|steep|nan|80|-8.1|end|0")
    assert "really at +8.1°, with its +U side down?" in run.out
    assert run.out.count("is not an angle") == 3
    assert tilts() == ["12:01-13:00 -8.1"]


@pytest.mark.parametrize(
    ("answers", "end"),
    [
        ("42>yes", "13:42"),
        ("47>yes|yes", "13:50"),  # a move at 13:47 would spoil two periods
        ("42>no|14:00|13:05", "13:05"),
        ("42>|no|", "12:01"),
    ],
)
def test_a_late_person_s_stand_lasts_only_as_long_as_they_say(by_hand, answers, end):
    assert by_hand(f"12:00|0|-8|{answers}|end|0").status == 0
    assert tilts() == [f"12:01-{end} -8"]


@pytest.mark.parametrize("typed", ["13:02", "1:02 pm", "2026-03-28 13:02:00"])
def test_the_log_is_on_the_sodar_s_clock_whatever_the_computer_s_zone(by_hand, monkeypatch, typed):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1")
        time.tzset()
        run = by_hand(f"1:02|{typed}|0|-8|end|0")
    time.tzset()
    assert "'1:02' is far from this computer's time" in run.out
    assert tilts() == ["13:03-14:00 -8"]
    assert tilts("+01:00") == ["12:03-13:00 -8"]


def test_a_hold_across_the_change_to_summer_time_keeps_its_length(by_hand, clock):
    clock.true += 750 * MINUTE
    run = by_hand("01:30|0|-8|end|0", "--timezone Europe/Berlin")
    assert "until 03:30:05" in run.out
    assert tilts() == ["00:31-01:30 -8"]


def test_a_time_before_the_log_s_end_is_refused(by_hand):
    by_hand("12:00|0|-8|yes")
    run = by_hand("2026-03-28 12:30|2026-03-28 14:00")
    assert "is before the log's end, 13:00" in run.out
    assert "the clocks have shifted by 60 min" in run.err


@pytest.mark.parametrize("seed", range(4))
def test_no_move_is_ever_logged_as_a_stand(sodarcal, clock, monkeypatch, capsys, seed):  # noqa: F811
    """A truthful person is late, moves unasked, sets the computer's clock and presses Ctrl-C."""
    rng, ahead = random.Random(seed), timedelta(hours=13, seconds=47)
    still = [[NOON - MINUTE, None, 0.0]]  # from, to and angle, in true time

    def move(angle_deg):
        still[-1][1] = clock.true + timedelta(seconds=1)
        clock.true += rng.randint(1, 12) * MINUTE
        still.append([clock.true, None, angle_deg])

    def mishap(chance):
        if rng.random() < chance:
            clock.true += rng.choice([0, 3, 45]) * MINUTE
            clock.error += rng.choice([0, 0, -60, 60]) * MINUTE
            if rng.random() < 0.5:
                move(rng.uniform(-9, 9))
            if rng.random() < 0.5:
                raise KeyboardInterrupt

    def answer():
        question = capsys.readouterr().out.splitlines()[-1]
        mishap(0.2)
        if "clock" in question:
            return f"{clock.true + ahead:%Y-%m-%d %H:%M}"
        if wanted := re.match(r"Move to (.*?)°|.*[Ll]evel.* reading", question):
            move(float(wanted[1] or 0) + rng.uniform(-0.5, 0.5))
            return "end" if wanted[1] and len(still) > 12 else str(still[-1][2])
        logged_deg = read_tilt_log("run/tilt.csv")[-1].angle_deg
        _, left, _ = next(one for one in still if one[2] == logged_deg)
        if "still" in question:
            return "no" if left else "yes"
        return rng.choice(["", f"{left + ahead - MINUTE:%H:%M}"])

    clock.in_hold = lambda: mishap(0.002)
    monkeypatch.setattr("builtins.input", answer)
    while (status := sodarcal("by-hand", "run", "--hold-minutes", 20).status) == 130:
        pass
    assert status == 0
    long = [one for one in read_tilt_log("run/tilt.csv") if one.end - one.start > MINUTE]
    assert long
    for stand in long:
        since, until, _ = next(one for one in still if one[2] == stand.angle_deg)
        assert since <= stand.start - ahead and stand.end - ahead <= until


def test_the_records_give_the_time_to_move_and_check_the_clock(by_hand, clock):
    Path("data").mkdir()
    Path("data/notes.txt").write_text("no SODAR file")
    Path("data/a.dat").write_text(record(0).replace(":00 ", ":30 ", 2))
    clock.true = FIRST + 12 * MINUTE
    run = by_hand(f"{clock.true:%H:%M}|0|-8", "--sodar-folder data")
    assert f"until {FIRST + 70 * MINUTE:%H:%M}:35" in run.out and "newest" not in run.err
    assert "the newest record ends at" in by_hand("").err
    Path("data").rename("gone")
    assert "Warning" in (run := by_hand("|end")).err and "Level the SODAR" in run.out


@pytest.mark.parametrize(
    ("name", "text", "options", "cause"),
    [
        ("tilt.csv", "mine", "", "would be overwritten"),
        ("by-hand.json", '{"version": 2}', "", "from a later sodarcal"),
        ("by-hand.json", '{"options": {"hold_minutes": -1}}', "", "--hold-minutes"),
        ("by-hand.json", '{"options": {"site": "real"}}', "--practice", "folder of its own"),
        ("other", "", "--sodar-folder .", "inside the SODAR's folder"),
        ("other", "", "--angles 1,2", "or more apart"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(by_hand, name, text, options, cause):
    Path("run").mkdir()
    Path("run", name).write_text(text)
    run = by_hand("", options)
    assert run.status == 2 and cause in run.err
    assert [path.read_text() for path in Path("run").iterdir()] == [text]


def test_practice_ends_in_a_certificate_that_verifies_and_in_corrected_data(
    sodarcal,  # noqa: F811
    clock,
    monkeypatch,
):
    def practise(answers, *options):
        piped = io.BytesIO(f"{answers}|".replace("|", "\r\n").encode("utf-8-sig"))
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(piped, "cp1252"))
        return sodarcal("by-hand", "run", *options)

    run = practise("|0|−8°|y|8|y|-4", "--practice", "--target-sigma", 5, "--hold-minutes", 30)
    assert "So far" in run.out and "You can stop" not in run.out  # σ is met, but not in a cycle
    run = practise("|y|8|y|0")
    assert "You can stop" in run.out and "True angle" in run.out
    certificate = json.loads(Path("run/certificate/certificate.json").read_text())
    result = certificate["result"]
    assert certificate["simulated"] and abs(result["zenith_deg"] - 17.4) < 3 * result["sigma_deg"]
    for line in run.out.splitlines()[-2:]:
        assert sodarcal(*shlex.split(line)[1:]).status == 0
    assert "levelled" in Path("run/corrected.csv").read_text()


def test_a_reversed_sign_is_named_after_two_holds(by_hand):
    run = by_hand("|0|-8|y|8|y", "--practice --tilt-toward -u")
    assert "No result so far: The wind follows the tilt with the opposite sign" in run.err


def test_the_timetable_filled_in_is_a_tilt_log(by_hand):
    assert by_hand("", "--timetable 08:00 --site '<b>'").status == 0
    page = Path("run/timetable.html").read_text()
    assert "&lt;b&gt;" in page and [path.name for path in Path("run").iterdir()] == [
        "timetable.html"
    ]
    rows = [re.findall("<t[hd]>(.*?)</t", row) for row in re.findall("<tr>.*", page)]
    assert [row[1:3] for row in rows[2:4]] == [["08:00", "−8°"], ["09:00", "+8°"]]
    rows[2][0], rows[2][3:6] = "2026-05-17", ["08:04", "−7,9", "09:01"]
    rows[3][3:6] = "09:06", "8,2°", "10:00"
    Path("run/tilt.csv").write_text("\n".join(map(";".join, rows)))
    assert tilts() == ["08:04-09:01 -7.9", "09:06-10:00 8.2"]
