"""Checks MQTT traffic against the committed AsyncAPI document, as an outside program would."""

import json
import re
from datetime import datetime
from pathlib import Path

from jsonschema import Draft7Validator, FormatChecker

FILE = Path(__file__).parents[2] / "docs" / "asyncapi.json"
DOCUMENT = json.loads(FILE.read_text())
BEYOND_A_CALIBRATION = {
    *("command.audit", "control.transponder", "record.echo", "result.audit"),
    *("command.beam-scan", "control.slm", "record.pulses", "result.beam-scan"),
    *("command.park", "command.reset", "command.stop", "command.outcome", "live.schedule"),
    *("command.finish", "record.unfinished"),
}
"""The virtual station must show these channels, and the live one all the others."""

FORMATS = FormatChecker([])
FORMATS.checks("date-time", ValueError)(
    lambda value: not isinstance(value, str) or datetime.fromisoformat(value).tzinfo
)


def _closed(schema):
    """The document leaves room for a later release's fields. This release may not use it."""
    return schema | {"additionalProperties": False}


class Traffic:
    def __init__(self):
        self.seen, self.faults = set(), set()
        components = {"schemas": {}}
        for name, schema in DOCUMENT["components"]["schemas"].items():
            components["schemas"][name] = _closed(schema)
        services = "|".join(DOCUMENT["components"]["parameters"]["service"]["enum"])
        self._channels = {}
        for name, channel in DOCUMENT["channels"].items():
            address = channel["address"].format(station="[^/]+", service=f"({services})")
            (message,) = channel["messages"].values()
            schema = message["payload"] | {"components": components}
            self._channels[name] = (
                re.compile(address),
                Draft7Validator(schema, format_checker=FORMATS),
            )

    @property
    def unseen(self):
        return self._channels.keys() - self.seen

    def on_message(self, topic, payload, retain, qos=None):
        for name, (address, validator) in self._channels.items():
            if address.fullmatch(topic):
                self.seen.add(name)
                faults = [error.message for error in validator.iter_errors(json.loads(payload))]
                binding = DOCUMENT["operations"][name]["bindings"]["mqtt"]
                for key, value in {"retain": retain, "qos": qos}.items():
                    if value not in (None, binding[key]):
                        faults.append(f"{key} is {value}")
                self.faults.update(f"{name}: {fault}" for fault in faults)
                return
        self.faults.add(f"{topic} is not documented")
