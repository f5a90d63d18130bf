"""Small ASC wind tables of our own."""

from datetime import UTC, datetime, timedelta

FIRST = datetime(2026, 5, 17, 8, tzinfo=UTC)
PERIOD = timedelta(minutes=10)


def record(index=0, heights=(60, 50, 40, 30), *, count=None, station="SITE", wind=None):
    """By default U is a tenth of the height plus `index`, so that every gate can be told apart."""
    start = FIRST + index * PERIOD
    lines = [
        f"{station} {start:%m/%d/%Y %H:%M:%S} TO {start + PERIOD:%m/%d/%Y %H:%M:%S} VR2.01b"
        "  4200R   150    80",
        "600 12 -700",
        f"3 COMPONENT {count or len(heights)}HTS ZENITH 18-17 ARA 120 SEPANG 090 MXHT 0"
        " UNOISE    21 ANTENNA STATUS:OK AC STATUS:N/A BATTV:12.70 TEMPC:-3.5",
        "  HT    SPD  DIR      W      U      V   NU SNRU",
    ]
    for height in heights:
        u, v, w = wind(height) if wind else (height / 10 + index, 0, -0.25)
        lines.append(f"{height:4d}{abs(u):7.2f}   30{w:7.2f}{u:7.2f}{v:7.2f}  140   12")
    return "\n".join(lines) + "\n"


def records(periods, **options):
    return "".join(record(index, **options) for index in range(periods))


def indices(profiles):
    """Which of `record`'s indices these periods have."""
    return [
        round((start.replace(tzinfo=UTC) - FIRST) / PERIOD) for start in profiles.start.tolist()
    ]
