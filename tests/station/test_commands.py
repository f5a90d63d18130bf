import pytest

from sodarcal.contract.topics import Packet

BAD = [
    ("move", b"{angle", "not valid JSON"),
    ("move", b"\xff\xfe\x00", "not valid JSON"),
    ("move", b"[10]", "not a JSON object"),
    ("move", b"[" * 3000, "nested too deeply"),
    ("move", b"{}", "angle_deg is required"),
    ("move", b'{"angle": 10}', "did you mean angle_deg"),
    ("move", b'{"angle_deg": "10"}', "valid number"),
    ("move", b'{"angle_deg": true}', "valid number"),
    ("move", b'{"angle_deg": NaN}', "finite"),
    ("move", b'{"angle_deg": 1e999}', "finite"),
    ("move", b'{"angle_deg": 5, "angle_deg": 30}', "twice"),
    ("move", b'{"angle_deg": 38.1}', "out of range"),
    ("move", b'{"angle_deg": -30.1}', "out of range"),
    ("move", b'{"angle_deg": 10, "expires": "2026-05-04T23:00:00Z"}', "expired"),
    ("move", b'{"angle_deg": 10, "expires": "2026-05-05T01:00:00+02:00"}', "expired"),
    ("move", b'{"angle_deg": 10, "expires": "soon"}', "expires"),
    ("move", b'{"angle_deg": 10, "id": {"a": 1}}', "id"),
    ("move", b'{"angle_deg": 10, "id": "\\ud800"}', "hex escape"),
    ("move", b'{"angle_deg": 10' + b" " * 5000 + b"}", "too large"),
    ("calibrate", b"", "empty"),
    ("calibrate", b'{"angles_deg": [-25, 45]}', "out of range"),
    ("calibrate", b'{"angles_deg": []}', "two angles"),
    ("calibrate", b'{"angles_deg": [10, 10]}', "two angles"),
    ("calibrate", b'{"cycles": 0}', "greater than or equal to 1"),
    ("calibrate", b'{"target_sigma_deg": -1}', "greater than 0"),
    ("dance", b"{}", "no such command"),
    ("move/now", b'{"angle_deg": 10}', "no such command"),
]


def test_every_bad_command_is_refused_with_its_cause_and_moves_nothing(station):
    for name, payload, cause in BAD:
        before = len(station.messages("reply"))
        station.send(Packet(f"command/{name}", payload))
        station.run(0.5)
        (reply,) = station.messages("reply")[before:]
        assert (reply["command"], reply["state"]) == (name, "refused")
        assert cause in reply["reason"], payload[:60]
    station.run_periods(2)
    assert not station.ever_moved


@pytest.mark.parametrize(
    "payload",
    [b'{"id": "mine", oops', b'{"pad": "' + b"x" * 9999 + b'", "id": "mine"}'],
    ids=["garbled", "huge"],
)
def test_the_refusal_of_an_unreadable_command_still_carries_its_id(station, payload):
    station.send(Packet("command/move", payload))
    assert station.outcome("mine")["state"] == "refused"


def test_a_retained_command_is_refused_and_clearing_it_starts_nothing(station):
    station.send(Packet("command/calibrate", b"{}", retained=True))
    station.send(Packet("command/calibrate", b"", retained=True))
    station.run_periods(2)
    (reply,) = station.messages("reply")
    assert "retained" in reply["reason"]
    assert not station.ever_moved


def test_a_repeated_id_gets_its_last_reply_and_starts_nothing_even_after_a_restart(station):
    first = station.do("move", id=7, angle_deg=10)
    station.do("park")
    station.kill("conductor")
    station.start("conductor")
    station.track.clear()
    station.command("move", id=7, angle_deg=20)
    station.run_periods(1)
    assert station.messages("reply")[-1] == first
    assert not station.ever_moved


def test_a_command_without_an_id_is_given_one(station):
    station.send(Packet("command/park", b""))
    station.run(2)
    accepted, done = station.messages("reply")
    assert (accepted["state"], done["state"]) == ("accepted", "done")
    assert accepted["id"] == done["id"] is not None


def test_a_procedure_gives_way_to_nothing_but_park_and_stop(station):
    calibration = station.command("calibrate")
    station.run_until(lambda: station.platform.angle_deg < -20)
    assert "is running" in station.do("move", angle_deg=5)["reason"]
    assert "is running" in station.do("calibrate")["reason"]
    assert station.do("reset")["state"] == "done"
    assert station.do("park")["state"] == "done"
    assert station.outcome(calibration)["state"] == "aborted"
    station.run_periods(3)
    assert station.parked
    assert not station.messages("result/calibration")


@pytest.mark.parametrize(("payload", "state"), [(b'{"id": 1}', "done"), (b'{"id": 1, ', "refused")])
def test_stop_halts_at_once_even_if_garbled_and_nothing_moves_afterwards(station, payload, state):
    calibration = station.command("calibrate")
    station.run_until(lambda: station.platform.angle_deg < -10)
    station.send(Packet("command/stop", payload))
    station.step()
    station.track.clear()
    assert station.outcome(1)["state"] == state
    assert station.outcome(calibration)["state"] == "aborted"
    station.run_periods(5)
    assert not station.ever_moved
    assert "left-tilted" in station.problems("tilt")


def test_an_expired_stop_interrupts_nothing(station):
    move = station.command("move", angle_deg=30)
    station.run_until(lambda: station.platform.angle_deg > 5)
    assert station.do("stop", expires="2020-01-01T00:00:00Z")["state"] == "refused"
    assert station.outcome(move)["state"] == "done"


def test_park_straight_after_stop_is_obeyed(station):
    station.do("move", angle_deg=20)
    station.command("stop")
    assert station.do("park")["state"] == "done"
    assert station.parked


def test_a_flood_is_refused_but_park_gets_through(station):
    station.do("move", angle_deg=20)
    for number in range(80):
        station.command("reset", id=number)
    assert station.do("park")["state"] == "done"
    assert "a second" in station.outcome(79)["reason"]


def test_a_move_fails_in_plain_words_when_the_tilt_service_is_down(station):
    station.kill("tilt")
    assert "does not answer" in station.do("move", angle_deg=10)["reason"]
    station.start("tilt")
    station.run_periods(1)
    assert not station.ever_moved


def test_a_move_cut_off_by_the_conductors_restart_is_answered(station):
    move = station.command("move", angle_deg=30)
    station.run(0.5)
    station.kill("conductor")
    station.start("conductor")
    assert station.outcome(move)["reason"] == "the conductor restarted"


def test_asking_for_an_outcome_repeats_it_or_keeps_a_late_command_from_starting(station):
    assert station.do("park", id="known")["state"] == "done"
    station.heard.clear()
    assert station.do("outcome", id="known") == {
        "id": "known",
        "command": "park",
        "state": "done",
        "reason": None,
        "station_time": None,
        "procedure_id": None,
    }
    assert station.do("outcome", id="late")["reason"] == "no command with this id is known"
    station.command("move", id="late", angle_deg=10)
    station.run_periods(3)
    assert not station.ever_moved


def test_a_stop_that_comes_twice_is_done_and_not_aborted_by_its_own_copy(station):
    station.command("move", angle_deg=20)
    station.run(0.5)
    station.command("stop", id="twice")
    station.command("stop", id="twice")
    assert station.outcome("twice")["state"] == "done"


@pytest.mark.parametrize("payload", [b"{}", b'{"id": "second"}'])
def test_a_stop_that_the_conductor_missed_counts_even_just_after_another(station, payload):
    station.run_periods(2)
    station.do("stop")
    calibration = station.command("calibrate")
    station.run(1)
    station.kill("conductor")
    station.send(Packet("command/stop", payload))
    station.run(1)
    station.start("conductor")
    station.run_periods(3)
    assert not station.ever_moved
    assert station.outcome(calibration)["state"] == "aborted"


def test_reset_does_not_claim_to_have_cleared_a_fault_that_stays_latched(station):
    station.kill("analyzer")
    station.command("calibrate", cycles=1)
    station.run_until(
        lambda: [p["doing"] for p in station.messages("live/progress")[-1:]] == ["analysing"]
    )
    station.platform.emergency_stop = True
    station.run(1)
    station.platform.emergency_stop = False
    station.run(1)
    assert "fault" in station.problems("tilt")
    assert "is running" in (station.do("reset")["reason"] or "")


def test_the_conductors_status_names_the_procedure_that_runs(station):
    station.command("calibrate")
    station.run(1)
    station.do("park")
    assert [s["procedure"] for s in station.messages("status/conductor")] == [
        None,
        "calibration",
        None,
    ]
