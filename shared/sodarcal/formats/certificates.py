"""Reads the `certificate.json` of a tilt calibration or an audit (docs/certificates.md)."""

import hashlib
import json
import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, Field, TypeAdapter, ValidationError

from sodarcal.certificates import (
    AuditCertificate,
    CalibrationCertificate,
    Certificate,
    CertifiedPeriod,
)
from sodarcal.errors import InputError
from sodarcal.estimate import Estimate
from sodarcal.formats.certificate_folder import MAX_JSON_BYTES, is_numbered, number_of
from sodarcal.formats.text import read_text
from sodarcal.physics.doppler import Equation
from sodarcal.profiles import Beams

KNOWN_VERSION = 1

Name = Annotated[str, Field(max_length=200)]
Scale = Annotated[float, Field(strict=True, gt=0.2, lt=5)]
Sigma = Annotated[float, Field(strict=True, ge=0, lt=5)]
Zenith = Annotated[float, Field(strict=True, ge=0, lt=90)]
Signed = Annotated[float, Field(strict=True, ge=-720, le=720)]
BeamAngles = Annotated[tuple[tuple[Zenith, Signed], ...], Field(min_length=3, max_length=9)]
SoundSpeed = Annotated[float, Field(strict=True, gt=250, lt=400)]
Percent = Annotated[float, Field(strict=True, ge=0, le=100)]
DopplerLimit = Annotated[float, Field(strict=True, ge=0.1, le=100)]
Offset = Annotated[float, Field(strict=True, ge=-1e8, le=1e8)]

_adapter = cache(TypeAdapter)


@dataclass(frozen=True)
class _Document:
    """Parsed JSON, whose values are validated as they are fetched."""

    source: str
    content: object

    def get(self, key: str, kind: Any, default: object = None) -> Any:
        """The value at a dotted key. If that is missing or null, the default is taken."""
        value = self.content
        for name in key.split("."):
            value = value.get(name) if isinstance(value, dict) else None
        try:
            return _adapter(kind).validate_python(default if value is None else value)
        except ValidationError as error:
            fault = error.errors()[0]["msg"].removeprefix("Input ")
            fault = "has no value" if value is None else fault
            raise InputError(f"{self.source}: {key} {fault}") from None

    def factor(self, key: str) -> Estimate:
        return Estimate(self.get(key, Scale), self.get(f"{key}_sigma", Sigma))

    def rows(self, key: str) -> list["_Document"]:
        return [_Document(f"{self.source}, {key}", row) for row in self.get(key, list[Any])]


def read_certificate(path: str | Path) -> Certificate:
    """Read a certificate from its file, or from its folder. An edited one is refused."""
    path = Path(path, "certificate.json") if Path(path).is_dir() else Path(path)
    try:
        content = json.loads(text := read_text(path, max_bytes=MAX_JSON_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a certificate.json: {error}") from None
    schema = content.get("schema") if isinstance(content, dict) else None
    if schema not in ("sodarcal.calibration", "sodarcal.audit"):
        raise InputError(
            f"{path} is not the certificate of a tilt calibration or an audit; "
            "`sodarcal calibrate --out DIR` writes one"
        )
    document = _Document(str(path), content)
    if (version := document.get("schema_version", int)) != KNOWN_VERSION:
        raise InputError(f"{path} has schema version {version}, and only {KNOWN_VERSION} is known")
    read = _audit if schema == "sodarcal.audit" else _calibration
    certificate = read(document, _common_fields(document, text))
    if is_numbered(content) and certificate.number != number_of(content):
        raise InputError(f"{path} has been changed: it does not match its number")
    return certificate


def _common_fields(document: _Document, text: str) -> dict[str, Any]:
    number = " ".join(document.get("number", Name, "").split())
    instrument = document.get("instrument", str)
    return {
        "source": document.source,
        "number": number or f"sha256:{hashlib.sha256(text.encode()).hexdigest()[:12]}",
        "instrument": instrument,
        "name_in_files": document.get("name_in_files", str, instrument),
        "simulated": document.get("simulated", bool),
        "began": document.get("campaign.start", AwareDatetime),
        "measured": document.get("campaign.end", AwareDatetime),
    }


def _calibration(document: _Document, common: dict[str, Any]) -> CalibrationCertificate:
    """Release 0.1.0 wrote no checks and no settings. The defaults are what it assumed."""
    rows = document.rows("periods")
    used = (row for row in rows if row.get("reason", str | None) is None)
    checks = document.get("result.checks", dict[str, dict[str, Any]], {})
    offset_s = document.get("result.settings.clock_offset_s", Offset, 0.0)
    leaning, vertical = (
        document.get(f"result.doppler_limits_ms.{beam}", DopplerLimit | None)
        for beam in ("leaning", "vertical")
    )
    return CalibrationCertificate(
        **common,
        speed_factor=document.factor("result.speed_factor"),
        reported_zenith_deg=document.get("result.reported_zenith_deg", Zenith),
        meets_target=document.get("result.meets_target", bool),
        tilt_toward=document.get("campaign.tilt_toward", Literal["u", "-u", "v", "-v"]),
        periods=tuple((row.get("angle_deg", Signed), row.get("along_ms", Signed)) for row in used),
        failed_checks=tuple(name for name, one in checks.items() if one.get("verdict") == "fail"),
        timetable=tuple(sorted(map(_period, rows), key=lambda period: period.start)),
        beams=document.get("campaign.beams", Beams),
        first_beam_azimuth_deg=document.get("campaign.first_beam_azimuth_deg", Signed | None),
        w_corrected=document.get("result.w_corrected", bool, True),
        skew_deg=document.get("result.skew.angle_deg", Signed, 0.0),
        ground_echo_percent=document.get("result.settings.ground_echo_percent", Percent, 3.0),
        doppler_limits_ms=(leaning, vertical),
        clock_offset_s=offset_s,
        clock_error_s=document.get("result.clock_offset_s", Offset, offset_s) - offset_s,
        has_budget=document.get("result.budget", Any) is not None,
    )


def _period(row: _Document) -> CertifiedPeriod:
    angle_deg = row.get("angle_deg", Signed | None)
    left_out_m = row.get("gates_left_out_m", dict[str, list[float]], {})
    return CertifiedPeriod(
        row.get("start", AwareDatetime),
        row.get("end", AwareDatetime),
        math.nan if angle_deg is None else angle_deg,
        row.get("reason", str | None),
        tuple(height_m for heights_m in left_out_m.values() for height_m in heights_m),
    )


def _audit(document: _Document, common: dict[str, Any]) -> AuditCertificate:
    vertical = (beam for beam in document.rows("result.beams") if beam.get("name", str) == "W")
    slopes = [beam.factor("slope") for beam in vertical if beam.get("slope", Any) is not None]
    return AuditCertificate(
        **common,
        verdict=document.get("result.verdict", Literal["pass", "cannot tell", "fail"]),
        slope=document.factor("result.slope"),
        vertical_slope=slopes[0] if slopes else None,
        equation=document.get("result.doppler_equation", Equation | None),
        beams=document.get("campaign.beams", BeamAngles),
        sound_speed_ms=document.get("campaign.sound_speed_ms", SoundSpeed),
    )
