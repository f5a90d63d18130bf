from contextlib import closing
from itertools import groupby
from pathlib import Path

import pytest

from sodarcal.contract.records import EchoRecord, ProfileRecord
from sodarcal.pipelines.verify import verify
from sodarcal.storage.archive import Archive, station_flags
from sodarcal_station.simulator.atmosphere import Climate
from sodarcal_station.simulator.scenario import FAULTS
from sodarcal_station.simulator.sodar import VirtualAntenna

pytestmark = pytest.mark.slow

LOW = VirtualAntenna(heights_m=range(20, 51, 10))
"""A short range makes for less sound to simulate."""


@pytest.fixture
def station(build_station):
    return build_station(antenna=LOW)


def waits(station):
    return " ".join(progress["waiting_for"] or "" for progress in station.messages("live/progress"))


def step(station):
    return station.messages("live/progress")[-1]["step"]


def flags(station):
    with closing(Archive.for_reading(station.scenario.folder)) as archive:
        return [" ".join(station_flags(one, archive)) for one in station.archived(ProfileRecord)]


def await_clean_echo(station):
    station.run_until(lambda: station.messages("live/transponder")[-1]["clean_since"], periods=4)


def test_an_audit_finds_a_healthy_sodar_healthy_and_marks_the_periods_that_it_took(build_station):
    antenna = VirtualAntenna(heights_m=range(20, 101, 10))
    station = build_station(certificates=True, antenna=antenna)
    station.run_periods(2)
    assert station.loudest == 0
    assert station.do("audit", tests=["speeds", "profiles"])["state"] == "done"
    result = station.messages("result/audit")[-1]
    assert result["slope"] == pytest.approx(1, abs=0.005)
    assert result["range_error_m"] == pytest.approx(0, abs=1)
    assert result["doppler_equation"] == "two-way"
    found = verify(Path(result["certificate"]).parent)
    assert (found.verdict, found.figures["slope"]["recomputed"]) == ("verified", result["slope"])
    assert station.archived(EchoRecord)[-1].delay_s == (1024 + 37) / 16000

    station.loudest = 0
    station.run_periods(3)
    assert station.loudest == 0
    runs = [(flag, len(list(run))) for flag, run in groupby(flags(station))]
    assert [flag for flag, _ in runs] == ["", "transponder", ""]
    assert 2 * 9 <= runs[1][1] <= 2 * 9 + 2
    assert not station.ever_moved


def test_an_overrun_spoils_only_the_period_that_it_touches(station):
    station.command("audit", tests=["vertical"], hold_periods=9)
    await_clean_echo(station)
    station.run_until(lambda: station.messages("live/progress")[-1]["step"] == 1)
    station.run_periods(0.2)
    station.overrun_is_due = True
    station.run_periods(2.9)
    assert station.messages("live/progress")[-1]["step"] == 3
    assert any("spoilt: the sound card lost samples" in text for text in station.events())
    spans = {span.start: span.clean for span in station.archived(EchoRecord)}
    assert list(spans.values()) == [False, True, False, True]


def clip_input(station):
    """Overdrives the microphones until the function that it returns is called."""
    play_block = station._play_block

    def overdriven(heard):
        heard[:, :3] = (10 * heard[:, :3]).clip(-1, 1)
        return play_block(heard)

    station._play_block = overdriven
    return lambda: setattr(station, "_play_block", play_block)


def test_a_clipped_period_is_played_again_and_left_out(station):
    command = station.command("audit", tests=["vertical"], hold_periods=9)
    station.run_until(lambda: station.messages("live/progress")[-1:] and step(station) == 1)
    station.run_periods(0.2)
    mend = clip_input(station)
    station.run_periods(0.3)
    mend()
    station.run_periods(1)
    assert step(station) == 1
    assert "clipped" in waits(station)
    station.run_until(lambda: step(station) == 2, periods=1)
    station.command("finish")
    assert station.outcome(command)["state"] == "done"
    assert station.messages("result/audit")[-1]["periods_used"] == 2


def test_lasting_doubt_ends_in_cannot_tell_with_its_cause(build_station):
    station = build_station(certificates=True, antenna=LOW, receiver=FAULTS["gain"])
    clip_input(station)
    reply = station.outcome(station.command("audit"), periods=7)
    assert reply["state"] == "done"
    assert reply["reason"].startswith("cannot tell")
    result = station.messages("result/audit")[-1]
    assert (result["verdict"], result["slope"]) == ("cannot tell", None)
    assert {check["verdict"] for check in result["checks"].values()} == {"cannot tell"}
    page = Path(result["certificate"])
    assert all("clipped" in text for text in (reply["reason"], result["doubt"], page.read_text()))
    assert verify(page.parent).verdict == "verified"


def test_an_unplugged_card_is_reported_and_the_audit_goes_on_when_it_returns(station):
    command = station.command("audit", tests=["vertical"])
    await_clean_echo(station)
    station.card_is_unplugged = True
    station.run_periods(1)
    assert "sound-card" in station.problems("transponder")
    assert "stalled" in waits(station)
    station.card_is_unplugged = False
    assert station.outcome(command)["state"] == "done"
    assert station.problems("transponder") == {}


@pytest.mark.parametrize("ending", ["stop", "park", "the conductor dies"])
def test_the_transponder_falls_silent_however_the_audit_ends(station, ending):
    station.command("audit")
    await_clean_echo(station)
    if ending == "the conductor dies":
        station.kill("conductor")
        station.run(11)
    else:
        station.do(ending)
    station.run(0.2)
    station.loudest = 0
    station.run_periods(1)
    assert station.loudest == 0


@pytest.mark.parametrize("restarts", [[], ["transponder"], ["transponder", "sodar"]])
def test_a_played_calm_does_not_let_the_platform_tilt_in_a_real_gale(build_station, restarts):
    station = build_station(climate=Climate(speed_ms=45), antenna=LOW)
    station.command("audit", tests=["vertical"])
    station.run_periods(5)
    station.do("park")
    for name in restarts:
        station.kill(name)
        station.start(name)
    station.run_periods(1)
    assert station.do("move", angle_deg=20)["state"] == "failed"
    assert not station.ever_moved


def test_an_audit_that_gives_up_half_way_has_no_result(build_station):
    station = build_station(antenna=LOW, settings={"station.patience_periods": 4})
    command = station.command("audit")
    station.run_periods(4)
    station.kill("transponder")
    assert "transponder service does not answer" in station.outcome(command)["reason"]
    assert not station.messages("result/audit")


def test_periods_played_while_the_sodar_service_was_down_are_flagged(station):
    station.command("audit", tests=["vertical"])
    await_clean_echo(station)
    station.kill("sodar")
    station.run_periods(2)
    station.kill("transponder")
    station.start("sodar")
    station.run(2)
    assert flags(station)[-2:] == ["transponder"] * 2


def test_an_audit_waits_while_the_platform_is_not_known_to_be_level(station):
    station.do("move", angle_deg=15)
    station.kill("tilt")
    station.run(11)
    station.command("audit")
    station.run_periods(3)
    assert station.loudest == 0
    assert "tilt service does not answer" in waits(station)


def test_an_echo_that_outlasts_the_measured_interval_ends_the_audit(build_station):
    station = build_station(antenna=LOW, settings={"transponder.scenario.max_height_m": 900})
    assert "interval" in station.outcome(station.command("audit"), periods=5)["reason"]
    assert station.loudest == 0


def test_settling_periods_are_played_and_not_counted(station):
    station.command("audit", tests=["vertical"], settle_periods=2)
    await_clean_echo(station)
    station.run_periods(2.9)
    assert station.messages("live/progress")[-1]["step"] == 0
    station.run_periods(1.2)
    assert station.messages("live/progress")[-1]["step"] == 1


def test_an_audit_levels_the_platform_first_and_outlives_the_conductor(station):
    station.do("move", angle_deg=15)
    command = station.command("audit", tests=["vertical"])
    await_clean_echo(station)
    assert station.parked
    station.kill("conductor")
    station.start("conductor")
    assert station.outcome(command)["state"] == "done"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"transponder.scenario.frequency_hz": 7900}, "Nyquist"),
        ({"transponder.speakers": [1, 2]}, "channel"),
        ({"transponder.pass_marks.slope": 1}, "expected slope_percent"),
    ],
)
def test_an_audit_that_cannot_be_played_is_refused_by_name(build_station, settings, cause):
    station = build_station(services=["conductor"], settings=settings)
    reply = station.do("audit")
    assert reply["state"] == "refused"
    assert cause in reply["reason"]
