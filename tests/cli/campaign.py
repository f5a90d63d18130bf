"""A campaign in level, uniform wind, written as a SODAR that assumes 18° would write it."""

import random
from math import cos, radians, sin

from sodarcal.formats.logs import write_tilt_log
from sodarcal.profiles import Stand
from tests.formats.wind_tables import FIRST, PERIOD, record

TRUE_ZENITH_DEG = 17.0


def write_campaign(folder, *, angles_deg=(-25, 25) * 6, station="SITE"):
    """Returns the paths of the wind tables and of the tilt log."""
    rng = random.Random(7)
    gain = sin(radians(TRUE_ZENITH_DEG)) / sin(radians(18))
    records, stands = [], []
    for index, angle_deg in enumerate(angles_deg):
        speed_ms, tilt = rng.uniform(7, 11), radians(angle_deg)

        def wind(_, speed_ms=speed_ms, tilt=tilt):
            exact = gain * speed_ms * cos(tilt), 1.0, speed_ms * sin(tilt)
            return [value + rng.gauss(0, 0.03) for value in exact]

        records.append(record(index, range(150, 20, -10), station=station, wind=wind))
        stands.append(Stand(FIRST + index * PERIOD, FIRST + (index + 1) * PERIOD, angle_deg))
    (folder / "wind.dat").write_text("".join(records).replace("18-17", "18-18"))
    (folder / "tilt.csv").write_text(write_tilt_log(stands))
    return folder / "wind.dat", folder / "tilt.csv"
