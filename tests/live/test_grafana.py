"""The dashboards' queries, against a real InfluxDB that two simulated stations have filled."""

import re
from contextlib import closing
from datetime import timedelta
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from sodarcal.contract.records import ProfileRecord
from sodarcal.profiles import ADVISORY
from sodarcal_station.analyzer import service as analyzer
from sodarcal_station.recorder import points
from sodarcal_station.simulator.atmosphere import Climate
from sodarcal_station.simulator.sodar import VirtualAntenna
from tests.live.grafana import BOARDS, FOLDER, View
from tests.live.servers import InfluxDB
from tests.station import virtual
from tests.waiting import wait_for

BUSY, SILENT = "north-1.a", "south"
SILENCE = timedelta(days=3)
PANELS = [
    (name, panel["title"])
    for name, board in sorted(BOARDS.items())
    for panel in board["panels"]
    if panel["type"] != "row"
]


def run_every_procedure(station):
    station.run_periods(3)
    assert station.do("calibrate", cycles=3)["state"] == "done"
    station.run_periods(2)
    assert station.do("audit", tests=["speeds"], hold_periods=1)["state"] == "done"
    assert station.do("beam-scan", step_deg=3, pulses=5)["state"] == "done"
    station.run_periods(3)
    station.trailer.sodar.battery_v = 12.4
    station.send(virtual.Packet("record/profile", b"damaged"))
    station.run_periods(2)


def simulate(folder, influxdb, name, script):
    """Run `script` on a virtual station, and wait until InfluxDB has its periods."""
    options = {
        "antenna": VirtualAntenna(heights_m=range(20, 101, 10)),
        "climate": Climate(speed_ms=6),
        "strides": True,
    }
    settings = {"influx.url": influxdb.url}
    station = virtual.VirtualStation(folder / name, station=name, settings=settings, **options)
    with closing(station):
        script(station)
        station.run_periods(1)  # its record is sent after all of the script's
        periods = len(station.archived(ProfileRecord))
        stored = f"SELECT file FROM sodar WHERE station = '{name}'"
        # The clock stands still, so that the data do not depend on how fast InfluxDB is.
        wait_for(lambda: station.serve("recorder", []) or len(influxdb.rows(stored)) == periods)
    return station


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hub")
    with InfluxDB(folder / "influxdb") as influxdb, pytest.MonkeyPatch.context() as patch:
        patch.setattr(analyzer, "save_certificate", lambda *given: given[-1] / "not-drawn")
        busy = simulate(folder, influxdb, BUSY, run_every_procedure)
        start, end = virtual.BEGINNING - timedelta(hours=1), busy.true_time()
        with pytest.MonkeyPatch.context() as earlier:
            earlier.setattr(virtual, "BEGINNING", virtual.BEGINNING - SILENCE)
            simulate(folder, influxdb, SILENT, lambda station: station.run_periods(2))

        def view(name, **chosen):
            return View(influxdb, name, start, end, **{"station": BUSY, **chosen})

        yield SimpleNamespace(view=view, busy=busy, influxdb=influxdb)


def colour(config, value):
    steps = config["thresholds"]["steps"]
    return [step["color"] for step in steps if step["value"] is None or value >= step["value"]][-1]


def override(panel, column):
    return {
        one["id"]: one["value"]
        for rule in panel["fieldConfig"]["overrides"]
        if re.fullmatch(rule["matcher"]["options"].strip("/"), column)
        for one in rule["properties"]
    }


@pytest.mark.parametrize(("board", "title"), PANELS)
def test_every_column_of_every_query_has_data(hub, board, title):
    view = hub.view(board)
    columns = {"Time"}
    for rows in view.panel(title):
        assert rows
        assert [name for name in rows[0] if all(row[name] is None for row in rows)] == []
        columns |= set(rows[0])
    for rule in view.panels[title].get("fieldConfig", {}).get("overrides", []):
        pattern = rule["matcher"]["options"].strip("/")
        assert any(re.fullmatch(pattern, name) for name in columns), f"no column is {pattern}"


def test_the_variables_offer_both_stations_and_the_chosen_ones_heights_and_period(hub):
    view = hub.view("station")
    assert view.options["station"] == [BUSY, SILENT]
    assert sorted(map(int, view.options["height"])) == list(range(20, 101, 10))
    assert view.options["period"] == ["10"]
    assert {row["height_m"] for row in view.panel("Wind speed")[0]} == {"50", "100"}


def test_a_station_that_fell_silent_before_the_time_range_is_red(hub):
    fleet = hub.view("fleet")
    table = fleet.merged("Stations", "station")
    assert table[SILENT]["Last heard"] == pytest.approx(SILENCE.total_seconds(), abs=1800)
    for column in ("Last heard", "SODAR last heard"):
        rule = override(fleet.panels["Stations"], column)
        colours = {name: colour(rule, row[column]) for name, row in table.items()}
        assert colours == {BUSY: "green", SILENT: "red"}
    rule = fleet.panels["Last heard"]["fieldConfig"]["defaults"]
    tiles = {row["station"]: colour(rule, row["Station"]) for row in fleet.panel("Last heard")[0]}
    assert tiles == {BUSY: "green", SILENT: "red"}


def test_the_fleets_table_has_each_stations_own_calibration_and_battery(hub):
    table = hub.view("fleet").merged("Stations", "station")
    result = hub.busy.messages("result/calibration")[-1]
    assert table[BUSY]["Beam angle"] == result["zenith_deg"]
    assert table[BUSY]["σ"] == result["sigma_deg"]
    assert 20 < table[BUSY]["Calibration’s age"] < hub.busy.seconds
    assert (table[BUSY]["Battery"], table[SILENT]["Battery"]) == (12.4, 13.2)
    assert "Beam angle" not in table[SILENT]


def test_a_silent_stations_page_shows_nothing_of_its_neighbour(hub):
    view = hub.view("station", station=SILENT)
    with_data = {title for title in view.panels if any(view.panel(title))}
    assert with_data == {"Station last heard", "SODAR last heard"}
    assert not any(map(view.regions, view.marks))


def truly_tilted_ms(station):
    seconds, angle_deg, _ = np.transpose(station.track)
    return 1000 * (virtual.BEGINNING.timestamp() + seconds[np.abs(angle_deg) > 1.5])


def test_no_plot_of_wind_has_a_tilted_or_audited_period(hub):
    view = hub.view("station", height=["20", "50", "100"])
    tilted = set(truly_tilted_ms(hub.busy) // 10_000 * 10_000)
    audited = {row["time"] // 10_000 * 10_000 for row in view.regions("Audits")}
    assert len(tilted) > 6
    assert len(audited) > 3
    plots = ("Wind speed by time and height", "Wind speed", "Wind direction", "Vertical wind")
    for title in plots:
        (rows,) = view.panel(title)
        drawn = {row["time"] for row in rows if list(row.values())[1] is not None}
        assert len(drawn) >= 6
        assert not drawn & (tilted | audited), title


def test_an_audits_result_is_stored_and_its_wind_is_flagged(hub):
    assert hub.influxdb.rows("SELECT slope FROM result")
    fast = hub.influxdb.rows(
        "SELECT speed_ms, flags FROM wind WHERE speed_ms > 28 AND height_m = '50'"
    )
    assert {row["flags"] for row in fast} == {"transponder"}


def test_the_profile_averages_only_real_wind(hub):
    stored = hub.influxdb.rows(f"SELECT * FROM wind WHERE station = '{BUSY}' AND height_m = '50'")
    real = [row["speed_ms"] for row in stored if row["speed_ms"] is not None and not row["flags"]]
    shown = hub.view("station").merged("Profile", "height_m")["50"]
    assert shown["Mean speed"] == pytest.approx(np.mean(real))
    assert shown["Availability"] == pytest.approx(100 * len(real) / len(stored))
    assert shown["Availability"] < 50


def test_tilts_audits_and_scans_are_marked_as_regions_where_they_happened(hub):
    view = hub.view("station")
    marks = {name: view.regions(name) for name in view.marks}
    assert all(row["timeEnd"] >= row["time"] and row["text"] for r in marks.values() for row in r)
    tilted_ms = truly_tilted_ms(hub.busy)
    first = marks["Tilts"][0]
    assert re.fullmatch(r"tilted to -2[45]\.\d°", first["text"])
    assert first["timeEnd"] - first["time"] > 10_000
    assert tilted_ms[0] < first["time"] < tilted_ms[0] + 10_000
    assert first["timeEnd"] < marks["Audits"][0]["time"]
    assert marks["Audits"][-1]["time"] < marks["Beam scans"][0]["time"] < tilted_ms[-1]


def test_the_recorder_knows_the_advisory_flags():
    assert set(ADVISORY.text.split()) == points.ADVISORY


@pytest.mark.parametrize("name", sorted(BOARDS))
def test_panels_do_not_overlap_and_links_and_data_sources_exist(name):
    panels = BOARDS[name]["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels)
    for a, b in combinations((panel["gridPos"] for panel in panels), 2):
        assert any(a[at] + a[by] <= b[at] or b[at] + b[by] <= a[at] for at, by in ("xw", "yh"))
    uids = {board["uid"] for board in BOARDS.values()}
    assert set() < set(re.findall(r"/d/([\w-]+)", str(BOARDS[name]))) <= uids
    (source,) = {panel["datasource"]["uid"] for panel in panels if panel["type"] != "row"}
    assert f"uid: {source}\n" in (FOLDER / "datasources/sodarcal.yml").read_text()
