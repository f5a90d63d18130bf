"""Kinds of value that several sections share."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
)


def beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context or "") / path.expanduser()


def from_environment(variable: str) -> SecretStr:
    return SecretStr(os.environ.get(variable, ""))


def _one_line(secret: object) -> object:
    """Refuses without quoting the value, as other checks and HTTP libraries would."""
    text = secret.get_secret_value() if isinstance(secret, SecretStr) else secret
    if not isinstance(text, str) or not text.isprintable():
        raise ValueError("should be one line of text, in quotes")
    return text


Place = Annotated[Path, AfterValidator(beside_the_file)]
Secret = Annotated[SecretStr, BeforeValidator(_one_line), Field(validate_default=True)]
Pin = Annotated[int, Field(ge=0, le=27)]
Channel = Annotated[int, Field(ge=1, le=64)]
Share = Annotated[float, Field(gt=0, le=1)]
