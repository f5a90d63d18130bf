"""The base model and field types of settings and commands, and readable messages for errors."""

import difflib
import os
import reprlib
from pathlib import Path
from typing import Annotated, Any, get_args

import pydantic
from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

MAX_ERRORS = 8


class StrictModel(BaseModel):
    """A frozen model for which unknown keys, and values of the wrong type, are errors."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True
    )


def explain(error: ValidationError, model: type[BaseModel]) -> list[str]:
    """A sentence for each mistake, naming its key and what was expected."""
    return [_sentence(details, model) for details in error.errors()[:MAX_ERRORS]]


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
    for name in (name for name in path if not name.isdigit()):  # digits are list indices
        annotation: Any = model.model_fields[name].annotation
        while inner := get_args(annotation):
            annotation = inner[0]
        model = annotation
    return list(model.model_fields)


def resolve_path(path: Path, info: ValidationInfo) -> Path:
    """Resolve a path from the folder of the configuration file."""
    return Path(info.context or "") / path.expanduser()


def from_environment(variable: str) -> Any:
    """A secret field whose default is an environment variable."""
    return Field(default_factory=lambda: SecretStr(os.environ.get(variable, "")))


def _one_line(secret: object) -> object:
    """Check a secret here, since later checks and HTTP libraries would quote it in errors."""
    text = secret.get_secret_value() if isinstance(secret, SecretStr) else secret
    if not isinstance(text, str) or not text.isprintable():
        raise ValueError("should be one line of text, in quotes")
    return text


ConfigPath = Annotated[Path, pydantic.AfterValidator(resolve_path)]
Secret = Annotated[SecretStr, pydantic.BeforeValidator(_one_line), Field(validate_default=True)]
Pin = Annotated[int, Field(ge=0, le=27)]
Channel = Annotated[int, Field(ge=1, le=64)]
Share = Annotated[float, Field(gt=0, le=1)]
