import json
import subprocess
import sys
from types import ModuleType

import pytest
from jsonschema import Draft7Validator

from sodarcal.contract.asyncapi import document
from sodarcal.contract.messages import Message
from tests.contract.traffic import DOCUMENT, FILE, Traffic

WEATHER = {"last_rain": "2026-05-05T00:00:00Z", "temperature_c": 11.5, "humidity_percent": None}


class Snow(Message):
    """How deep it lies."""

    topic = "live/snow"
    retained = True

    depth_m: float
    """On the antenna."""


def test_the_committed_document_is_current():
    printed = subprocess.check_output([sys.executable, "-m", "sodarcal_station", "asyncapi"])
    assert json.loads(printed) == DOCUMENT, "run `make asyncapi`"


def test_every_channel_is_described_and_every_schema_is_draft_7():
    for name, channel in DOCUMENT["channels"].items():
        assert channel["description"].strip(), f"the class of {name} needs a docstring"
        is_private = channel["tags"] == [{"name": "private"}]
        assert is_private == name.startswith(("control", "ack"))
    for schema in DOCUMENT["components"]["schemas"].values():
        Draft7Validator.check_schema(schema)
    assert "prefixItems" not in FILE.read_text()


def test_a_new_message_turns_up_with_its_docstrings_and_flags():
    module = ModuleType("snow")
    module.Snow = Snow
    made = document(module)
    channel, schema = made["channels"]["live.snow"], made["components"]["schemas"]["Snow"]
    assert channel["address"] == "sodarcal/{station}/live/snow"
    assert channel["description"] == "How deep it lies."
    assert schema["properties"]["depth_m"] == {"type": "number", "description": "On the antenna."}
    binding = made["operations"]["live.snow"]["bindings"]["mqtt"]
    assert (binding["qos"], binding["retain"]) == (0, True)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"topic": "sodarcal/t1/live/snow"}, "live/snow is not documented"),
        ({"topic": "sodarcal/t1/status/nobody"}, "status/nobody is not documented"),
        ({"payload": WEATHER | {"snow_m": 1}}, "'snow_m' was unexpected"),
        ({"payload": WEATHER | {"temperature_c": "mild"}}, "'mild' is not valid"),
        ({"payload": WEATHER | {"last_rain": "2026-05-05T00:00:00"}}, "00:00' is not valid"),
        ({"payload": {"last_rain": None, "temperature_c": 1}}, "'humidity_percent' is a required"),
        ({"retain": True}, "retain is True"),
        ({"qos": 1}, "qos is 1"),
    ],
)
def test_the_check_of_traffic_finds_each_kind_of_fault(change, fault):
    traffic = Traffic()
    good = {"topic": "sodarcal/t1/live/weather", "payload": WEATHER, "retain": False, "qos": 0}
    for message in (good, good | change):
        assert not traffic.faults
        traffic.on_message(**message | {"payload": json.dumps(message["payload"])})
    (found,) = traffic.faults
    assert fault in found
    assert traffic.seen == {"live.weather"}
