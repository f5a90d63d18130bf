"""The station's MQTT interface as an AsyncAPI 3 document, generated from the message models."""

import ast
import inspect
from dataclasses import dataclass
from itertools import pairwise
from types import ModuleType
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, models_json_schema
from pydantic_core import core_schema

from sodarcal.contract import commands, messages, records, results, topics
from sodarcal.contract.messages import Message, Reply
from sodarcal.version import __version__

Json = dict[str, Any]


class Draft7(GenerateJsonSchema):
    """Generates JSON Schema draft 7, AsyncAPI's dialect, with descriptions from docstrings."""

    def model_schema(self, schema: core_schema.ModelSchema) -> Json:
        described = super().model_schema(schema)
        for name, text in _attribute_docstrings(schema["cls"]).items():
            if name in described["properties"]:
                described["properties"][name]["description"] = text
        return described

    def tuple_schema(self, schema: core_schema.TupleSchema) -> Json:
        described = super().tuple_schema(schema)
        if "prefixItems" in described:
            described["items"] = described.pop("prefixItems")
        return described

    def dict_schema(self, schema: core_schema.DictSchema) -> Json:
        """Always state that any key is allowed, since pydantic's releases differ in this."""
        return {"additionalProperties": True} | super().dict_schema(schema)

    def field_is_required(self, field: Any, total: bool) -> bool:
        """A service sends every field, even one that has a default."""
        return self.mode == "serialization" or super().field_is_required(field, total)

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _attribute_docstrings(model: type[BaseModel]) -> dict[str, str]:
    """The fields' docstrings. With pydantic's option, each service would parse them at start."""
    texts = {}
    for base in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        (definition,) = ast.parse(inspect.getsource(base)).body
        for pair in pairwise(ast.iter_child_nodes(definition)):
            match pair:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    texts[name] = " ".join(text.split())
    return texts


PRIVATE = ("control/", "ack/")
SCHEMAS = "#/components/schemas/{model}"
ABOUT = (
    "A station that calibrates a SODAR, from the station's side: it receives commands and sends "
    "the rest. Payloads are JSON objects, units are in the names, and times are UTC in ISO 8601. "
    "Ignore fields that you do not know, since a later release may add some. A command with an "
    f"unknown argument, or of more than {commands.MAX_COMMAND_BYTES} bytes, is refused. "
    "Only the simulator sends `live/truth`."
)
PARAMETERS = {
    "station": {"description": "`station.name` in the station's configuration."},
    "service": {"description": "One of the station's services.", "enum": list(topics.SERVICES)},
}


@dataclass(frozen=True)
class Channel:
    """A topic, and the model of its messages."""

    topic: str  # after the station's prefix; a final `#` is a service's name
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
    """The document for every message class in the contract, and in `more` modules."""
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
    # Leave out a wildcard such as `record/#` if the topics under it have their own channels.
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
