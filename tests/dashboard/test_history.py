"""History, certificates and downloads, from the archive of a virtual station."""

import io
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from sodarcal import profiles
from sodarcal_station.dashboard import download, history
from tests.dashboard.conftest import PASSWORD
from tests.live.servers import SODARCAL
from tests.station.virtual import VirtualStation

pytestmark = pytest.mark.slow

FOLDER = "20260504T120000Z-calibration"


@pytest.fixture(scope="module")
def archived(tmp_path_factory):
    """Level across midnight, then tilted, then answered by the transponder, then in rain."""
    folder = tmp_path_factory.mktemp("station")
    services = ("conductor", "sodar", "tilt", "weather", "transponder", "recorder")
    station = VirtualStation(folder, services, strides=True)
    station.run_periods(8)
    station.do("move", angle_deg=20)
    station.run_periods(2)
    station.do("park")
    station.command("audit", tests=["speeds"])
    station.run_periods(3)
    station.do("park")
    station.run_periods(2)
    station.change_climate(rainy_periods=frozenset(range(1000)))
    station.run_periods(3)
    station.close()
    return folder


def test_history_gives_no_speed_for_what_is_not_real_wind(build_site, archived):
    periods = build_site(archived).get("/api/history").json()["periods"]
    assert [period["end"] for period in periods] == sorted(period["end"] for period in periods)
    assert {period["taken_by"] for period in periods} == {None, "tilt", "transponder"}
    assert all(("speed" in period) != bool(period["taken_by"]) for period in periods)
    assert 30 < periods[0]["speed"][0] < 150
    wet = [period for period in periods if period["rain_mm"]]
    assert {speed for period in wet for speed in period["speed"]} - {None} == {"flagged"}


def test_history_goes_by_the_librarys_advisory_flags():
    assert set(profiles.ADVISORY.text.split()) == history.ADVISORY


def test_a_download_is_what_read_prints_and_its_days_do_not_overlap(build_site, archived):
    site = build_site(archived)

    def rows(first, last, **headers):
        response = site.get(f"/api/wind.csv?from=2026-05-0{first}&to=2026-05-0{last}", **headers)
        return response.data.decode().splitlines()

    read = subprocess.check_output([*SODARCAL, "read", archived / "archive.sqlite"], text=True)
    assert all(flag in read for flag in ("tilted", "transponder", "rain"))
    assert rows(4, 5, Accept_Encoding="gzip") == read.splitlines()
    assert {row[:10] for row in rows(4, 4)[1:]} == {"2026-05-04"}


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        ("", "give the days"),
        ("from=2026-05-05&to=2026-05-04", "after the last"),
        ("from=2026-01-01&to=2026-05-04", "the limit is 31"),
        ("from=2020-01-01&to=2020-01-02", "no wind from 2020-01-01"),
    ],
)
def test_a_download_that_cannot_be_made_says_why(build_site, archived, query, reason):
    refusal = build_site(archived).get(f"/api/wind.csv?{query}")
    assert refusal.status == 400
    assert reason in refusal.json()["error"]


def test_a_download_keeps_out_a_second_one_but_not_a_stop(site, monkeypatch):
    begun, may_end = threading.Event(), threading.Event()
    monkeypatch.setattr(download, "_run", lambda *_: (begun.set(), may_end.wait(30)))
    path = "/api/wind.csv?from=2026-05-04&to=2026-05-04"
    site.log_in()
    with ThreadPoolExecutor() as pool:
        first = pool.submit(site.get, path)
        assert begun.wait(30)
        statuses = site.get(path).status, site.post("/api/command/stop").status
        may_end.set()
    assert (*statuses, first.result().status) == (429, 202, 200)


def test_a_damaged_archive_spoils_only_the_history(build_site, tmp_path):
    (tmp_path / "archive.sqlite").write_bytes(b"not a database" * 100)
    site = build_site()
    assert (site.get("/api/state").status, site.get("/api/certificates").status) == (200, 200)
    assert "cannot be read" in site.get("/api/history").json()["error"]


def test_certificates_are_served_sandboxed_and_nothing_else_is(build_site, tmp_path):
    for name in (FOLDER, "20269999T999999Z-audit"):
        (tmp_path / "certificates" / name).mkdir(parents=True)
        (tmp_path / "certificates" / name / "certificate.html").write_text("<p>found")
    (tmp_path / "secret.json").write_text(PASSWORD)
    (tmp_path / "certificates" / FOLDER / "link.json").symlink_to(tmp_path / "secret.json")
    site = build_site()

    (entry,) = site.get("/api/certificates").json()
    assert (entry["folder"], entry["files"]) == (FOLDER, ["certificate.html"])
    page = site.get(f"/certificates/{FOLDER}/certificate.html")
    assert page.data == b"<p>found"
    assert page.headers["Content-Security-Policy"].startswith("sandbox; default-src 'none'")
    for path in ("../secret.json", "%2e%2e/secret.json", f"{FOLDER}/link.json", f"{FOLDER}/%00"):
        assert site.get(f"/certificates/{path}").status == 404


def test_a_tilt_log_is_listed_and_its_folder_downloads_whole(build_site, tmp_path):
    (folder := tmp_path / "certificates/20260504T120000Z-tilt-log").mkdir(parents=True)
    for path in (folder / "run.json", folder / "tilt.csv", tmp_path / "secret.json"):
        path.write_text(path.name)
    (folder / "link.json").symlink_to(tmp_path / "secret.json")
    site = build_site()
    assert site.get("/api/certificates").json()[0]["title"] == "Unfinished calibration"
    with zipfile.ZipFile(io.BytesIO(site.get(f"/certificates/{folder.name}/all.zip").data)) as file:
        assert sorted(file.namelist()) == [f"{folder.name}/run.json", f"{folder.name}/tilt.csv"]
    for name in (FOLDER, "%2e%2e"):
        assert site.get(f"/certificates/{name}/all.zip").status == 404


def test_the_service_carries_no_numpy():
    code = "import sys, sodarcal_station.dashboard.service; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
