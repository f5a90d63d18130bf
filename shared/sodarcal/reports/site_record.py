"""The site record as a certificate states it: what is known, what is not, and what falls short."""

from typing import Any

from sodarcal.contract.config import Config, SiteConfig, WeatherConfig
from sodarcal.physics.obstacles import Obstacle
from sodarcal.reports.provenance import Provenance

MOST_LEVEL_ERROR_DEG, MOST_AZIMUTH_ERROR_DEG = 0.5, 2.0
"""IEA recommended practices for SODARs, section 6."""

ITEMS = {
    "latitude_deg": "coordinates",
    "elevation_m": "elevation",
    "slope_deg": "slope",
    "aspect_deg": "aspect",
    "azimuth_deg": "antenna bearing",
    "azimuth_error_deg": "accuracy of the bearing",
    "level_error_deg": "level",
    "obstacles": "obstacles",
    "sectors": "terrain by sector",
    "mast": "reference mast (if any)",
    "noise_sources": "noise sources",
    "audio_record": "audio record",
    "rain_gauge": "rain gauge",
    "turbines": "nearby turbines",
    "personnel": "personnel",
    "equipment": "test equipment",
}
"""What the practices ask for, by the key that holds it."""
MAST_ITEMS = {
    "latitude_deg": "the mast's coordinates",
    "elevation_m": "the mast's elevation",
    "distance_m": "the mast's distance",
    "bearing_deg": "the mast's bearing",
}


def provenance_of(config: Config | None, azimuth_deg: float | None = None) -> Provenance:
    """What a station's settings say of its SODAR and its site, live and offline alike."""
    names = (
        (config.sodar.name, config.station.site, config.station.name) if config else ("", "", "")
    )
    return Provenance(*names, site_record=site_record(config, azimuth_deg))


def site_record(config: Config | None, azimuth_deg: float | None = None) -> dict[str, Any]:
    """For `Provenance.site_record`. `azimuth_deg` takes the place of the configured bearing."""
    site = config.site if config else SiteConfig()
    if config and azimuth_deg is None:
        azimuth_deg = config.sodar.azimuth_deg
    record: dict[str, Any] = site.model_dump() | {
        "azimuth_deg": azimuth_deg,
        "rain_gauge": site.rain_gauge or (_logged_gauge(config.weather) if config else None),
    }
    for row in record["obstacles"] or ():
        obstacle = Obstacle(row["name"], row["bearing_deg"], row["distance_m"], row["height_m"])
        row["elevation_deg"] = obstacle.elevation_deg
    return record | {"not_recorded": _not_recorded(record), "remarks": _remarks(site)}


def _logged_gauge(weather: WeatherConfig) -> str | None:
    gauges = {"RG-15": weather.rg15, "tipping bucket": weather.tipping_bucket}
    fitted = " and ".join(name for name, gauge in gauges.items() if gauge)
    return f"{fitted}, logged by the station" if fitted else None


def _not_recorded(record: dict[str, Any]) -> list[str]:
    lacking = [item for key, item in ITEMS.items() if record[key] is None]
    if record["slope_deg"] == 0 and record["aspect_deg"] is None:
        lacking.remove(ITEMS["aspect_deg"])  # flat ground faces no way
    if mast := record["mast"]:
        lacking += [item for key, item in MAST_ITEMS.items() if mast[key] is None]
    return lacking


def _remarks(site: SiteConfig) -> list[str]:
    remarks = []
    if (site.level_error_deg or 0) > MOST_LEVEL_ERROR_DEG:
        remarks.append(
            f"The SODAR stood {site.level_error_deg:g}° out of level. "
            f"The IEA practices ask for {MOST_LEVEL_ERROR_DEG:g}° or better."
        )
    if (site.azimuth_error_deg or 0) > MOST_AZIMUTH_ERROR_DEG:
        remarks.append(
            f"The antenna's bearing is known only to ±{site.azimuth_error_deg:g}°. "
            f"The IEA practices ask for ±{MOST_AZIMUTH_ERROR_DEG:g}° or better."
        )
    return remarks
