"""The wind climate that a SODAR's record shows, and how much of it the SODAR saw."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from sodarcal.analysis.climate import availability, layers, roughness, shear, stability, wind
from sodarcal.analysis.climate.settings import Noise, Sector, Settings, Temperatures
from sodarcal.errors import NoResultError
from sodarcal.profiles import Profiles

__all__ = ["Climate", "Noise", "Sector", "Settings", "Temperatures", "describe"]

T = TypeVar("T")


@dataclass(frozen=True)
class Climate:
    """A part that the data cannot support is None, and `missing` says why under its name."""

    availability: availability.Availability
    noise: availability.AgainstNoise | None
    main: wind.MainHeight | None
    rose: wind.Rose | None
    profile: wind.MeanProfile | None
    diurnal: wind.Diurnal | None
    shear: shear.Shear | None
    roughness: roughness.Roughness | None
    stability: stability.Stability | None
    missing: dict[str, str]
    settings: Settings


def describe(
    profiles: Profiles,
    settings: Settings,
    temperatures: Temperatures | None = None,
    noise: Noise | None = None,
) -> Climate:
    """Statistics of the usable gates. Without `noise`, the SODAR's own measure of it is taken."""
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
    fitted = attempt("roughness", lambda: roughness.roughness(shear.windy(layer())))
    top_m = availability.top_height_m(profiles)
    classes, neutral_rows = attempt(
        "stability", lambda: stability.stability(layer(), temperatures, top_m, fitted, settings)
    ) or (None, None)
    if classes:
        missing.pop("roughness", None)
        fitted = attempt(
            "roughness", lambda: roughness.roughness(shear.windy(layer()), neutral_rows)
        )
    noise = noise or availability.own_noise(profiles)
    return Climate(
        availability=availability.availability(profiles),
        noise=attempt("noise", lambda: availability.against_noise(profiles, noise)),
        main=attempt("main", lambda: wind.main_height(profiles, main())),
        rose=attempt("rose", lambda: wind.rose(profiles, main())),
        profile=attempt(
            "profile",
            lambda: wind.mean_profile(profiles, layers.whole_column(profiles, main()), settings),
        ),
        diurnal=attempt("diurnal", lambda: wind.diurnal(layer(), settings)),
        shear=attempt("shear", lambda: shear.shear(layer(), settings)),
        roughness=fitted,
        stability=classes,
        missing=missing,
        settings=settings,
    )
