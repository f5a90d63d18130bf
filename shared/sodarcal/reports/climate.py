"""The wind report: one self-contained page, and the same figures as JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from sodarcal.analysis.climate import WindClimate
from sodarcal.profiles import Profiles
from sodarcal.reports import climate_figures, climate_wording
from sodarcal.reports.certificate import document, render
from sodarcal.reports.provenance import Provenance
from sodarcal.reports.time_height_plot import time_height


def summary(
    climate: WindClimate, provenance: Provenance, damaged: Sequence[object]
) -> dict[str, Any]:
    return document(
        "report",
        provenance,
        warnings=climate_wording.cautions(climate, len(damaged)),
        **asdict(climate),
        damaged=[str(problem) for problem in damaged],
    )


def page(climate: WindClimate, profiles: Profiles, summary: Mapping[str, Any]) -> str:
    offset_h = climate.settings.utc_offset_h
    return render(
        "climate.html",
        **summary,
        climate=climate,
        profiles=profiles,
        clock=f"UTC{offset_h:+g}".replace("-", "−") if offset_h else "UTC",
        time_height=time_height,
        figures=climate_figures,
        words=climate_wording,
    )
