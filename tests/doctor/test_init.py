import io
import stat
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.contract.config import parse_config
from sodarcal.errors import InputError
from sodarcal.runtime.runner import load_config
from sodarcal_station.cli.setup.init import Part, init
from sodarcal_station.doctor.initial_config import OFF, compose
from sodarcal_station.doctor.settings import check_settings

EXAMPLE = Path(__file__).parents[2] / "deploy" / "station.toml"


def fitted(config):
    weather = config.weather
    parts = {
        "tilt": config.tilt,
        "rg15": weather.rg15,
        "tipping-bucket": weather.tipping_bucket,
        "thermometer": weather.thermometer,
        "transponder": config.transponder,
        "slm": config.slm,
        "beam-scan": config.beam_scan,
        "influx": config.influx,
        "schedule": config.schedule,
    }
    return {name for name, section in parts.items() if section}


def test_a_fresh_file_loads_is_private_and_touches_no_device(tmp_path):
    init(tmp_path / "s.toml")
    config = load_config(tmp_path / "s.toml")
    assert fitted(config) == set()
    assert config.station.site == ""
    assert not config.site.model_fields_set
    assert stat.S_IMODE((tmp_path / "s.toml").stat().st_mode) == 0o600


@pytest.mark.parametrize("part", Part)
def test_only_the_part_that_is_asked_for_is_switched_on(tmp_path, part):
    init(tmp_path / "s.toml", parts=[part])
    assert fitted(load_config(tmp_path / "s.toml")) == {part}


def test_unmarking_every_section_gives_the_example_which_the_doctor_passes():
    text = compose({}, []).replace(f"\n{OFF}", "\n")
    assert text.partition("\n")[2] == EXAMPLE.read_text()
    assert list(check_settings(parse_config(text, EXAMPLE))) == []


def test_options_land_in_their_own_sections(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "etc").mkdir()
    options = {"broker": "[::1]:1999", "broker_user": "me", "influx": "https://hub.example:1"}
    init(Path("etc/s.toml"), "n-1", sodar_folder=Path("wind"), timezone="Asia/Tokyo", **options)
    config = load_config(Path("etc/s.toml"))
    assert (config.mqtt.host, config.mqtt.port, config.mqtt.username) == ("::1", 1999, "me")
    assert (config.influx.url, config.influx.username) == ("https://hub.example:1", "")
    assert (config.station.name, config.sodar.name) == ("n-1", "")
    assert (config.sodar.folder, config.sodar.timezone) == (tmp_path / "wind", "Asia/Tokyo")


@given(st.text() | st.sampled_from(['"\n[tilt]\n', "C:\\new # \\1 \\g<0>"]))
def test_any_text_comes_back_as_it_was_given_and_adds_no_setting(text):
    settings, plain = (tomllib.loads(compose({"station.site": site}, [])) for site in (text, ""))
    assert settings == plain | {"station": plain["station"] | {"site": text}}


def test_it_overwrites_nothing_not_even_through_a_link(tmp_path):
    (tmp_path / "mine").write_text("mine")
    (tmp_path / "link").symlink_to(tmp_path / "nowhere")
    for name in ("mine", "link"):
        with pytest.raises(InputError, match="exists"):
            init(tmp_path / name)
    assert (tmp_path / "mine").read_text() == "mine"
    assert not (tmp_path / "nowhere").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"station": "a/b"}, "station.name"),
        ({"timezone": "Mars"}, "sodar.timezone"),
        ({"site": "\udcff"}, "not valid text"),
        ({"parts": [Part.RG15, Part.TIPPING_BUCKET]}, "two rain gauges"),
    ],
)
def test_what_would_not_load_is_not_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        init(tmp_path / "s.toml", **options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("flag", "typed", "parks"),
    [
        (None, None, False),
        (True, None, True),
        (None, "y", True),
        (None, "", False),
        (False, "y", False),
    ],
)
def test_parking_after_a_power_cut_is_offered_and_off_by_default(
    tmp_path, monkeypatch, flag, typed, parks
):
    keyboard = io.StringIO(f"{typed}\n")
    keyboard.isatty = lambda: typed is not None
    monkeypatch.setattr("sys.stdin", keyboard)
    init(tmp_path / "s.toml", parts=[Part.TILT], park_after_power_cut=flag)
    assert load_config(tmp_path / "s.toml").tilt.park_after_power_cut is parks


def test_parking_after_a_power_cut_needs_a_platform(tmp_path):
    with pytest.raises(InputError, match="needs --with tilt"):
        init(tmp_path / "s.toml", park_after_power_cut=True)
