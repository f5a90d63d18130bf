"""Whether the settings describe the SODAR that wrote the files."""

import numpy as np

from sodarcal.contract.config import Config
from sodarcal.profiles import Profiles
from sodarcal_station.doctor.findings import Findings, warning
from sodarcal_station.slm.meter import BAND_SHARE

PERIOD_SHARE = 0.1
ROUNDING_DEG = 0.5
"""Some files give the beam angle in whole degrees."""


def check_agreement(config: Config, profiles: Profiles, length_s: float) -> Findings:
    sodar, transponder = config.sodar, config.transponder
    steps_s = np.diff(profiles.start) / np.timedelta64(1, "s")
    # Where a format has one stamp, the length is only what it was told. The steps are the truth.
    is_told = "period_s" in sodar.model_fields_set and len(steps_s) > 1
    period_s = max(length_s, float(steps_s.min())) if is_told else length_s
    if abs(period_s / sodar.period_s - 1) > PERIOD_SHARE:
        yield warning(
            f"the files' periods are {period_s:g} s, and sodar.period_s is {sodar.period_s:g}",
            f"Set sodar.period_s = {period_s:g}.",
        )
    if sodar.beams and profiles.beams and sodar.beams != profiles.beams:
        yield warning(
            f'the format implies "{profiles.beams}" beams, and sodar.beams is "{sodar.beams}"',
            "Leave sodar.beams out, unless you know better.",
        )

    axis = config.tilt.toward[-1] if config.tilt else "u"
    zenith_deg = profiles.periods(f"zenith_{axis}_deg")[-1]
    if config.tilt and np.isnan(zenith_deg):
        yield warning(
            "the files do not say what beam angle the SODAR assumes, which a calibration needs",
            "Set sodar.zenith_deg from the SODAR's settings.",
        )
    if transponder:
        angles_deg = [beam.zenith_deg for beam in transponder.scenario.beams]
        if np.abs(np.array(angles_deg) - zenith_deg).min() > ROUNDING_DEG:
            yield warning(
                f"the SODAR assumes a beam at {zenith_deg:g}°, and the transponder's scenario "
                "has none there: an audit would blame the SODAR",
                "Correct transponder.scenario.beams.",
            )

    pulse_hz = profiles.periods("frequency_hz")[-1]
    set_hz = {
        "slm": [config.slm.frequency_hz] if config.slm else [],
        "transponder.scenario": transponder.scenario.frequencies_hz if transponder else [],
    }
    for section, values_hz in set_hz.items():
        if values_hz and all(abs(pulse_hz - hz) > BAND_SHARE * hz for hz in values_hz):
            yield warning(
                f"the SODAR pulses at {pulse_hz:g} Hz, and [{section}] expects {values_hz[0]:g} Hz",
                f"Set {section}.frequency_hz = {pulse_hz:g}.",
            )
