import pytest

from sodarcal_station.simulator.sodar import VirtualAntenna
from tests.contract.traffic import BEYOND_A_CALIBRATION, Traffic
from tests.station.test_finish import run_steps

pytestmark = pytest.mark.slow


def test_an_audit_a_scan_and_a_schedule_match_the_asyncapi_document(build_station):
    station = build_station(
        meter=True,
        antenna=VirtualAntenna(heights_m=range(20, 51, 10)),
        settings={"schedule.procedures": ["calibrate"]},
    )
    sent, send = set(), station.send
    station.send = lambda packet: (sent.add(packet), send(packet))
    for name, arguments in {
        "audit": {"tests": ["vertical"], "hold_periods": 1},
        "beam-scan": {"step_deg": 4, "pulses": 5},
        "stop": {},
        "reset": {},
        "park": {"expires": "2099-01-01T00:00:00Z"},
    }.items():
        assert station.do(name, **arguments)["state"] == "done"
    run_steps(station, 1)
    assert station.do("finish")["state"] == "failed"
    assert station.do("outcome", id="never-sent")["state"] == "refused"

    traffic = Traffic()
    for packet in sent:
        qos = 0 if packet.may_be_lost else 1  # as MqttLink sends it
        traffic.on_message(f"sodarcal/t1/{packet.topic}", packet.payload, packet.retained, qos)
    assert not traffic.faults
    assert not traffic.unseen & BEYOND_A_CALIBRATION
