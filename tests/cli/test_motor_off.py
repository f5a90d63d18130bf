import subprocess
import sys

import tomli_w

from sodarcal_station.simulator.pins import open_levels
from sodarcal_station.simulator.platform import ENABLE, RAISE
from sodarcal_station.simulator.scenario import Scenario


def test_the_stop_hook_switches_off_pins_that_a_dead_process_left_on(tmp_path):
    (tmp_path / "station.toml").write_text(
        tomli_w.dumps(Scenario(tmp_path).settings(("127.0.0.1", 1)))
    )
    (tmp_path / "devices").mkdir()
    levels = open_levels(tmp_path / "devices" / "pins")
    levels[ENABLE] = levels[RAISE] = 1.0
    subprocess.run(
        [sys.executable, "-m", "sodarcal_station", "motor-off"], cwd=tmp_path, check=True
    )
    assert (levels[ENABLE], levels[RAISE]) == (0, 0)
