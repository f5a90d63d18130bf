"""Wind climate statistics and data availability from a SODAR's record."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from sodarcal.analysis.climate import availability, layers, wind
from sodarcal.analysis.climate.ancillary import AmbientNoise, ClimateSettings, Temperatures
from sodarcal.analysis.climate.availability import Availability, AvailabilityByNoise
from sodarcal.analysis.climate.distribution import SpeedDistribution, Turbulence, speeds, turbulence
from sodarcal.analysis.climate.roughness import Roughness, fit_roughness
from sodarcal.analysis.climate.shear import Shear, find_shear, windy
from sodarcal.analysis.climate.stability import Stability, classify_stability
from sodarcal.errors import NoResultError
from sodarcal.profiles import Profiles

__all__ = ["AmbientNoise", "ClimateSettings", "Temperatures", "WindClimate", "describe"]

T = TypeVar("T")

ITERATIONS = 3
"""Stability needs a roughness, and the roughness needs the neutral periods, so the two iterate."""


@dataclass(frozen=True)
class WindClimate:
    """All statistics. One that the data cannot support is None, with its reason in `missing`."""

    availability: Availability
    noise: AvailabilityByNoise | None
    main: wind.MainHeight | None
    rose: wind.WindRose | None
    distribution: SpeedDistribution | None
    turbulence: Turbulence | None
    profile: wind.MeanProfile | None
    diurnal: wind.DiurnalCycle | None
    shear: Shear | None
    roughness: Roughness | None
    stability: Stability | None
    missing: dict[str, str]
    settings: ClimateSettings


def describe(
    profiles: Profiles,
    settings: ClimateSettings,
    temperatures: Temperatures | None = None,
    noise: AmbientNoise | None = None,
) -> WindClimate:
    """Compute the statistics of the usable gates. `noise` defaults to the SODAR's own measure."""
    if not profiles.flags.size:
        raise NoResultError("the files hold no profile")
    missing: dict[str, str] = {}

    def attempt(name: str, compute: Callable[[], T]) -> T | None:
        try:
            return compute()
        except NoResultError as error:
            missing[name] = str(error)
            return None

    main = cache(lambda: layers.main_gate(profiles, settings.height_m))
    layer = cache(lambda: layers.rotor_layer(profiles, main(), settings.layer_m))

    def fit(neutral_rows: layers.Rows | None) -> Roughness | None:
        missing.pop("roughness", None)
        return attempt("roughness", lambda: fit_roughness(windy(layer()), neutral_rows))

    def classify() -> tuple[Stability, layers.Rows]:
        return classify_stability(profiles, layer(), temperatures, fitted, settings)

    fitted = fit(None)
    for _ in range(ITERATIONS):
        classes, neutral_rows = attempt("stability", classify) or (None, None)
        if classes is None:
            break
        fitted = fit(neutral_rows)
    return WindClimate(
        availability=availability.count_availability(profiles),
        noise=attempt("noise", lambda: availability.against_noise(profiles, noise)),
        main=attempt("main", lambda: wind.main_height(profiles, main())),
        rose=attempt("rose", lambda: wind.rose(profiles, main())),
        distribution=attempt("distribution", lambda: speeds(profiles, main())),
        turbulence=attempt("turbulence", lambda: turbulence(profiles, main())),
        profile=attempt("profile", lambda: wind.mean_profile(profiles, main(), settings)),
        diurnal=attempt("diurnal", lambda: wind.diurnal(layer(), settings)),
        shear=attempt("shear", lambda: find_shear(layer(), neutral_rows, settings)),
        roughness=fitted,
        stability=classes,
        missing=missing,
        settings=settings,
    )
