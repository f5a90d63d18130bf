"""How the conductor handles stale or missing information."""

from types import SimpleNamespace

from sodarcal.contract.messages import PlatformState, TiltOrderState
from sodarcal_station.conductor.platform import FRESH_S, PlatformLink
from tests.station.virtual import BEGINNING

SERVICES = ("conductor", "sodar", "tilt")


def test_a_stale_platform_state_does_not_count_as_a_stand():
    now_s = 0
    link = PlatformLink(SimpleNamespace(monotonic=lambda: now_s))
    link.order("move", 20)
    reached = TiltOrderState(id=link.outcome.id, state="reached")
    link.on_state(PlatformState.model_construct(standing_since=BEGINNING, order=reached))
    assert link.has_stood_since(BEGINNING)
    now_s += FRESH_S
    assert not link.has_stood_since(BEGINNING)


def test_an_acknowledged_order_never_takes_a_newer_token():
    sent = []
    link = PlatformLink(SimpleNamespace(monotonic=lambda: 0, publish=sent.append))
    link.on_state(PlatformState.model_construct(token="first", order=None))
    link.order("move", 20)
    link.tick()
    running = TiltOrderState(id=link.outcome.id, state="running")
    link.on_state(PlatformState.model_construct(token="second", order=running))
    link.tick()
    assert {order.token for order in sent} == {"first"}


def test_a_restart_after_which_the_sodars_stamps_lie_far_back_moves_nothing(build_station):
    station = build_station(services=SERVICES)
    calibration = station.command("calibrate")
    station.run_until(lambda: station.platform.angle_deg)
    station.kill("conductor")
    station.trailer.set_sodar_clock(-86400)
    station.run_periods(2)
    station.start("conductor")
    assert "may have been moved" in station.outcome(calibration, periods=4)["reason"]


def test_a_calibration_says_that_it_waits_for_a_silent_sodar(build_station):
    station = build_station(services=SERVICES)
    station.command("calibrate")
    station.run_until(lambda: station.platform.angle_deg)
    station.kill("sodar")
    station.run_periods(5)
    assert "the calibration waits: the SODAR has reported no period lately" in station.events()
    assert station.parked
