"""Campaigns of the station's simulator, written as ASC text and read back like a real file."""

from datetime import UTC, datetime, timedelta

import numpy as np

from sodarcal.formats.sodar import parse
from sodarcal.profiles import Stand
from sodarcal_station.simulator.atmosphere import Atmosphere, Climate
from sodarcal_station.simulator.sodar import VirtualAntenna, VirtualSodar

START = datetime(2026, 3, 14, 9, tzinfo=UTC)
PERIOD = timedelta(minutes=10)
SHOWER_PERIODS = 4
INCLINOMETER_NOISE_DEG = 0.05


def campaign(seed, angles_deg):
    """Profiles, stands and the true angle, each seed with its own SODAR, wind, echo and shower."""
    random = np.random.default_rng(seed)
    shower = random.integers(2 * len(angles_deg) - SHOWER_PERIODS + 1)
    climate = Climate(
        speed_ms=random.uniform(7, 13),
        toward_deg=random.choice([90, 270]) + random.uniform(-30, 30),
        shear_exponent=random.uniform(0.1, 0.35),
        flow_slope=random.normal(0, 0.02),
        rainy_periods=range(shower, shower + SHOWER_PERIODS),
    )
    antenna = VirtualAntenna(
        true_zenith_deg=random.uniform(16.5, 19.5), fixed_echo_m=10 * int(random.integers(3, 11))
    )
    atmosphere, sodar = Atmosphere(seed, climate), VirtualSodar(seed, antenna)

    text, stands, time, before_deg = "", [], START, 0.0
    for angle_deg in angles_deg:
        for path_deg in ([before_deg, angle_deg], [angle_deg]):
            table = sodar.measure(atmosphere.next_period(), path_deg)
            text += sodar.record(table, time, time + PERIOD)
            time += PERIOD
        logged_deg = angle_deg + random.normal(0, INCLINOMETER_NOISE_DEG)
        stands.append(Stand(time - 1.5 * PERIOD, time, logged_deg))
        before_deg = angle_deg
    return parse(text, f"seed {seed}").profiles, stands, antenna.true_zenith_deg
