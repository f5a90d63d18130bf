"""Strict models for what people type, and their errors in plain words."""

import difflib
import reprlib
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

MOST_ERRORS = 8


class StrictModel(BaseModel):
    """Unknown keys, and values of the wrong type, are errors."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )


def explain(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """A sentence for each mistake, naming its key and what was expected."""
    return [_sentence(details, model) for details in error.errors()[:MOST_ERRORS]]


def _sentence(details: ErrorDetails, model: type[BaseModel]) -> str:
    path = [str(part)[:60] for part in details["loc"]]
    key = ".".join(path)
    match details["type"]:
        case "extra_forbidden":
            known = _keys(model, path[:-1])
            near = difflib.get_close_matches(path[-1].lower(), known, 1)
            hint = f"did you mean {near[0]}?" if near else f"expected one of {', '.join(known)}"
            return f"{key} is unknown: {hint}"
        case "missing":
            return f"{key} is required"
        case "value_error":
            return f"{key}: {details['ctx']['error']}" if key else str(details["ctx"]["error"])
        case "model_type":
            return f"{key or 'it'} should be a table of keys and values"
    expected = details["msg"].removeprefix("Input ").removeprefix("String ")
    return f"{key} {expected}, not {reprlib.repr(details['input'])}".strip()


def _keys(model: type[BaseModel], path: list[str]) -> list[str]:
    for name in (name for name in path if not name.isdigit()):  # digits are places in a list
        annotation: Any = model.model_fields[name].annotation
        while inner := get_args(annotation):
            annotation = inner[0]
        model = annotation
    return list(model.model_fields)
