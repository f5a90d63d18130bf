"""Models as JSON Schema in the dialect of AsyncAPI, described by their docstrings."""

import ast
import inspect
from itertools import pairwise
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema


class Draft7(GenerateJsonSchema):
    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        described = super().model_schema(schema)
        for name, text in _attribute_docstrings(schema["cls"]).items():
            if name in described["properties"]:
                described["properties"][name]["description"] = text
        return described

    def tuple_schema(self, schema: core_schema.TupleSchema) -> JsonSchemaValue:
        described = super().tuple_schema(schema)
        if "prefixItems" in described:
            described["items"] = described.pop("prefixItems")
        return described

    def dict_schema(self, schema: core_schema.DictSchema) -> JsonSchemaValue:
        """Pydantic's releases differ in whether they say that any key is allowed."""
        return {"additionalProperties": True} | super().dict_schema(schema)

    def field_is_required(self, field: Any, total: bool) -> bool:
        """A service sends every field, even one that has a default."""
        return self.mode == "serialization" or super().field_is_required(field, total)

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _attribute_docstrings(model: type[BaseModel]) -> dict[str, str]:
    """Pydantic can read them too, but every service would then parse the source as it starts."""
    texts = {}
    for base in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        (definition,) = ast.parse(inspect.getsource(base)).body
        for pair in pairwise(ast.iter_child_nodes(definition)):
            match pair:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    texts[name] = " ".join(text.split())
    return texts
