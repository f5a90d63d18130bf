import pytest

from sodarcal.physics.air import sound_speed_ms


@pytest.mark.parametrize(("temperature_c", "speed_ms"), [(-20, 318.9), (0, 331.3), (20, 343.2)])
def test_sound_speed_matches_the_tables_for_dry_air(temperature_c, speed_ms):
    assert sound_speed_ms(temperature_c) == pytest.approx(speed_ms, abs=0.1)
