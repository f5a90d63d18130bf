import re
from pathlib import Path

import pytest

from sodarcal.contract import config
from sodarcal.contract.config.procedures import CYCLES_DEG, LONE_BEAM_CYCLE_DEG
from sodarcal.contract.config.site import PositionConfig
from sodarcal.contract.validation import StrictModel
from sodarcal.errors import InputError
from sodarcal.runtime.runner import load_config

EXAMPLE = Path(__file__).parents[2] / "deploy" / "station.toml"


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "station.toml").write_text(text, encoding=encoding)
    return load_config(tmp_path / "station.toml")


def test_the_example_shows_every_key():
    shown = set(re.findall(r"^(?:# )?(\w+) = ", EXAMPLE.read_text(), re.M))
    shown |= set(re.findall(r"([a-z]\w+)\]+$", EXAMPLE.read_text(), re.M))
    models = [*StrictModel.__subclasses__(), *PositionConfig.__subclasses__()]
    own = [model for model in models if model.__module__.startswith(config.__name__)]
    assert {key for model in own for key in model.model_fields} <= shown


def test_the_examples_commented_values_are_the_defaults(tmp_path):
    examples = "timezone|stamp|zenith_deg|azimuth_deg|beams|row_spacing_m|"
    examples += "doppler_limit_ms|vertical_doppler_limit_ms|w_corrected|"
    examples += "chip|baud|pin|mm_per_tip|delay_s|card|full_scale_db|ca_file|cert_file|key_file|"
    examples += "beacon_pin"
    text = EXAMPLE.read_text().replace("# [schedule]\n# ", "[schedule]\n")
    text = re.sub(r"(?s)\[site\].*?(?=\[sodar\])", "", text)  # only examples, and no defaults
    uncommented = re.sub(rf"^# (?!{examples})(\w+ = )", r"\1", text, flags=re.M)
    assert load(tmp_path, uncommented).model_dump() == load(tmp_path, text).model_dump()


def calibration_with(tmp_path, *changes):
    text = EXAMPLE.read_text()
    for old, new in changes:
        text = text.replace(f"\n{old}", f"\n{new}")
    return load(tmp_path, text).calibration


@pytest.mark.parametrize(
    ("old", "new", "angles_deg"),
    [
        ("min_deg = -30", "min_deg = -45", list(LONE_BEAM_CYCLE_DEG)),
        ('# toward = "u"', 'toward = "-v"', [-angle for angle in LONE_BEAM_CYCLE_DEG]),
        ("[sodar]", '[sodar]\nbeams = "five"', list(CYCLES_DEG["five"])),
        ("[calibration]", "[calibration]\nangles_deg = [0, 15]", [0, 15]),
    ],
)
def test_the_default_angles_suit_the_mounting_and_the_beams(tmp_path, old, new, angles_deg):
    assert calibration_with(tmp_path, (old, new)).angles_deg == angles_deg


@pytest.mark.parametrize("beams", ["three", "five"])
@pytest.mark.parametrize("toward", ["u", "-u"])
@pytest.mark.parametrize("limits", [(0, 38), (-30, 0), (-30, 8), (0, 11), (-11, 0), (-4, 9)])
def test_a_short_travel_keeps_three_distinct_angles(tmp_path, beams, toward, limits):
    angles_deg = calibration_with(
        tmp_path,
        ("min_deg = -30", f"min_deg = {limits[0]}\ntoward = '{toward}'"),
        ("max_deg = 38", f"max_deg = {limits[1]}"),
        ("[sodar]", f"[sodar]\nbeams = '{beams}'"),
    ).angles_deg
    low, high = min(angles_deg), max(angles_deg)
    assert limits[0] <= low < high <= limits[1]
    assert any(low + 5 <= angle <= high - 5 for angle in angles_deg)


@pytest.mark.parametrize(
    ("stated", "period_s", "periods"),
    [
        ("", 600, 2),
        ("", 599, 2),
        ("", 900, 2),
        ("", 60, 20),
        ("", 3600, 1),
        ("", 2, 2),
        ("hold_s = 1800", 600, 3),
        ("hold_s = 7200", 60, 120),
        ("hold_s = 1800\nhold_periods = 1", 60, 1),
        ("angles_deg = [-25, 25]", 60, 1),
        ("angles_deg = [-25, 25]\nhold_s = 1200", 60, 20),
    ],
)
def test_a_hold_is_a_time_unless_periods_or_only_angles_are_stated(
    tmp_path, stated, period_s, periods
):
    calibration = calibration_with(tmp_path, ("[calibration]", f"[calibration]\n{stated}"))
    assert calibration.periods_per_hold(period_s) == periods


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_it_reads_as_windows_saves_it(tmp_path, encoding):
    text = EXAMPLE.read_text().replace("North field", "Høvsøre").replace("\n", "\r\n")
    assert load(tmp_path, text, encoding).station.site == "Høvsøre"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_deg", "max_degs", "tilt.max_degs is unknown: did you mean max_deg?"),
        ("[weather]", "[zzz]", "zzz is unknown: expected one of version, station"),
        ("speed_deg_s = 1.0", "", "tilt.actuator.speed_deg_s is required"),
        ("max_deg = 38", 'max_deg = "38"', "tilt.max_deg should be a valid number, not '38'"),
        ("max_deg = 38", "max_deg = nan", "tilt.max_deg should be a finite number"),
        ("max_deg = 38", "max_deg = 380", "less than or equal to 60, not 380"),
        ('driver = "h-bridge"', 'driver = "l298"', "should be 'h-bridge' or 'relays', not 'l298'"),
        (
            "lower_pin = 24",
            "lower_pin = 23",
            "raise_pin and tilt.actuator.lower_pin are both GPIO 23",
        ),
        ('"trailer-1"', '"a/#"', "station.name should match"),
        ('# timezone = "UTC"', 'timezone = "Mars"', "sodar.timezone: should be a zone such as"),
        ("http://127", "http://me:secret@127", "with no password or query in it"),
        ("version = 1", "version = 2", "version should be 1, not 2"),
        ("min_deg = -30", "min_deg = -30,5", "is not valid TOML"),
    ],
)
def test_a_mistake_is_named_with_what_was_expected(tmp_path, old, new, message):
    with pytest.raises(InputError) as raised:
        load(tmp_path, EXAMPLE.read_text().replace(old, new))
    assert message in str(raised.value)
    assert "secret" not in str(raised.value)


def test_relative_paths_start_from_the_files_folder(tmp_path):
    settings = load(tmp_path, '[station]\nname = "a"\n[sodar]\nfolder = "files"')
    assert settings.sodar.folder == tmp_path / "files"


def test_a_name_in_another_code_page_is_refused_rather_than_garbled(tmp_path):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        load(tmp_path, 'station.site = "Северное поле"', "cp1251")
