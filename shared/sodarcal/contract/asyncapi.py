"""The station's MQTT interface as an AsyncAPI 3 document, generated from the message models."""

import inspect
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import JsonSchemaMode, models_json_schema

from sodarcal.contract import commands, messages, records, results, topics
from sodarcal.contract.json_schema import Draft7
from sodarcal.contract.messages import Message, Reply
from sodarcal.version import __version__

Json = dict[str, Any]

PRIVATE = ("control/", "ack/")
SCHEMAS = "#/components/schemas/{model}"
ABOUT = (
    "A station that calibrates a SODAR, from the station's side: it receives commands and sends "
    "the rest. Payloads are JSON objects, units are in the names, and times are UTC in ISO 8601. "
    "Ignore fields that you do not know, since a later release may add some. A command with an "
    f"unknown argument, or of more than {commands.MOST_BYTES} bytes, is refused. "
    "Only the simulator sends `live/truth`."
)
PARAMETERS = {
    "station": {"description": "`station.name` in the station's configuration."},
    "service": {"description": "One of the station's services.", "enum": list(topics.SERVICES)},
}


@dataclass(frozen=True)
class Channel:
    topic: str
    """After the station's prefix. A final `#` is a service's name."""
    model: type[BaseModel]
    retained: bool = False

    @property
    def name(self) -> str:
        return self.topic.removesuffix("/#").replace("/", ".")

    @property
    def is_command(self) -> bool:
        return issubclass(self.model, commands.Command)

    @property
    def mode(self) -> JsonSchemaMode:
        return "validation" if self.is_command else "serialization"


def document(*more: ModuleType) -> Json:
    """Of every message class in the contract, and in `more` modules."""
    channels = _channels(messages, records, results, *more)
    payloads, schemas = models_json_schema(
        [(one.model, one.mode) for one in channels], ref_template=SCHEMAS, schema_generator=Draft7
    )
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "sodarcal station", "version": __version__, "description": ABOUT},
        "defaultContentType": "application/json",
        "servers": {"station": {"host": "127.0.0.1:1883", "protocol": "mqtt"}},
        "channels": {one.name: _channel(one, payloads[one.model, one.mode]) for one in channels},
        "operations": {one.name: _operation(one) for one in channels},
        "components": {"parameters": PARAMETERS, "schemas": schemas["$defs"]},
    }


def _channels(*modules: ModuleType) -> list[Channel]:
    models = {
        model
        for module in modules
        for _, model in inspect.getmembers(module, inspect.isclass)
        if issubclass(model, Message) and "topic" in vars(model)
    }
    found = [Channel(model.topic, model, model.retained) for model in models]
    found += [Channel(f"command/{name}", model) for name, model in commands.COMMANDS.items()]
    # `record/#` and the like give way to the topics under them.
    narrowest = [
        one
        for one in found
        if not any(topics.matches(one.topic, o.topic) and o.topic != one.topic for o in found)
    ]
    return sorted(narrowest, key=lambda one: (one.topic.startswith(PRIVATE), one.topic))


def _channel(channel: Channel, payload: Json) -> Json:
    address = topics.prefix("{station}") + channel.topic.replace("#", "{service}")
    is_private = channel.topic.startswith(PRIVATE)
    warning = "Private to the services, and may change in any release. " if is_private else ""
    return {
        "address": address,
        "description": warning + " ".join((channel.model.__doc__ or "").split()),
        "tags": [{"name": "private" if is_private else channel.topic.partition("/")[0]}],
        "parameters": {
            name: {"$ref": f"#/components/parameters/{name}"}
            for name in PARAMETERS
            if f"{{{name}}}" in address
        },
        "messages": {channel.model.__name__: {"payload": payload}},
    }


def _operation(channel: Channel) -> Json:
    qos = 0 if topics.Packet(channel.topic, b"").may_be_lost else 1
    answer = {"reply": {"channel": {"$ref": f"#/channels/{Reply.topic}"}}}
    return {
        "action": "receive" if channel.is_command else "send",
        "channel": {"$ref": f"#/channels/{channel.name}"},
        "bindings": {"mqtt": {"qos": qos, "retain": channel.retained, "bindingVersion": "0.2.0"}},
        **(answer if channel.is_command else {}),
    }
