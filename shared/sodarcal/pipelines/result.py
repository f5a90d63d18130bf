"""The base class of what the commands' functions return."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sodarcal.display import Displayed
from sodarcal.reports.sanitize import json_safe


@dataclass(frozen=True, eq=False, repr=False)
class CommandResult(Displayed):
    """A command's figures and warnings. A subclass adds the main figures as attributes."""

    figures: dict[str, Any]
    warnings: Sequence[str]

    def summary(self) -> dict[str, Any]:
        """Every figure, as in the command's JSON."""
        return dict(json_safe(self.figures))
