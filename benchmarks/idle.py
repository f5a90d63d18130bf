"""What an idle station costs, and how fast a backlog reaches InfluxDB. Needs Linux and Debian's
mosquitto and influxdb."""

import os
import tempfile
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import tomli_w

from sodarcal.contract.records import NoiseRecord, PeriodRecord, StandRecord, WeatherRecord
from sodarcal.contract.topics import SERVICES
from sodarcal.conversions.profile_records import to_record
from sodarcal.formats.sodar import parse
from sodarcal.storage.archive import Archive
from sodarcal_station.simulator.atmosphere import Atmosphere
from sodarcal_station.simulator.sodar import VirtualAntenna, VirtualSodar
from tests.live.servers import SODARCAL, InfluxDB, Mosquitto, Operator, running
from tests.waiting import wait_for

PERIOD = timedelta(minutes=10)
BACKLOG_PERIODS = 30 * 144
SETTLING_S = 20


def usage(pid: int) -> tuple[float, float, float]:
    """Proportional memory in MiB, processor seconds, and bytes sent to the disk."""

    def value(file: str, key: str) -> float:
        return float(Path(f"/proc/{pid}/{file}").read_text().partition(f"\n{key}")[2].split()[0])

    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    seconds = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    return value("smaps_rollup", "Pss:") / 1024, seconds, value("io", "write_bytes:")


def idle(folder: Path, broker: Mosquitto, influx: InfluxDB) -> None:
    """One whole ten-minute period of the simulated station."""
    command = [*SODARCAL, "simulate", "--out", folder / "station", "--period", "600"]
    command += ["--broker", f"127.0.0.1:{broker.port}", "--influx", influx.url]
    with Operator(broker.port, "trailer-1") as operator, running(command, folder / "log"):
        operator.wait_until_ready(*SERVICES)
        pids = {name: operator.newest(f"status/{name}")["pid"] for name in SERVICES}
        time.sleep(SETTLING_S)
        before = {name: usage(pid) for name, pid in pids.items()}
        time.sleep(PERIOD.total_seconds())
        after = {name: usage(pid) for name, pid in pids.items()}
    rows = {
        name: (mib, (seconds - before[name][1]) / 6, (written - before[name][2]) * 144 / 1e6)
        for name, (mib, seconds, written) in after.items()
    }
    print("| service | PSS | of a core | written a day |\n|---|---|---|---|")
    for name, row in {**rows, "all": tuple(map(sum, zip(*rows.values(), strict=True)))}.items():
        print(f"| {name} | {row[0]:.0f} MiB | {row[1]:.2f} % | {row[2]:.0f} MB |")


def backlog(folder: Path, broker: Mosquitto, influx: InfluxDB) -> None:
    """Thirty days of 39-gate profiles, with the records that go with them."""
    sodar, atmosphere = VirtualSodar(1, VirtualAntenna(heights_m=range(10, 201, 5))), Atmosphere(1)
    first = datetime(2026, 1, 1, tzinfo=UTC)
    records = []
    for start in (first + number * PERIOD for number in range(BACKLOG_PERIODS)):
        end = start + PERIOD
        text = sodar.record(sodar.measure(atmosphere.next_period(), [0]), start, end)
        span = {"time": end, "start": start, "end": end}
        records += [
            PeriodRecord(**span, clock_offset_s=0, locked=True, procedure=None),
            StandRecord(time=end, start=first, angle_deg=0, level=True, moved=False),
            WeatherRecord(**span, rain_mm=0, temperature_c=10, humidity_percent=70),
            NoiseRecord(**span, laeq_db=45, band_db=30),
            to_record(parse(text, "day").profiles, "day", start, end),
        ]
    with closing(Archive.for_writing(folder)) as archive:
        archive.add((record.kind(), record, record.packet().payload) for record in records)
    settings = {
        "station": {"name": "backlog", "data_dir": "."},
        "sodar": {"folder": "."},
        "mqtt": {"port": broker.port},
        "influx": {"url": influx.url},
    }
    (folder / "station.toml").write_text(tomli_w.dumps(settings))
    query = f"SELECT flags FROM wind WHERE station = 'backlog' AND time = '{start.isoformat()}'"
    began = time.perf_counter()
    with running(
        [*SODARCAL, "run", "recorder", "--config", folder / "station.toml"], folder / "log"
    ):
        wait_for(lambda: time.sleep(0.2) or influx.rows(query), 600)
    seconds, size = time.perf_counter() - began, (folder / "archive.sqlite").stat().st_size
    print(f"{len(records):,} records, {size / 1e6:.0f} MB, were sent in {seconds:.0f} s.\n")


def main() -> None:
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:  # /tmp may not be a disk
        folder = Path(name).absolute()
        with Mosquitto(folder / "broker") as broker, InfluxDB(folder / "influx") as influx:
            backlog(folder, broker, influx)
            idle(folder, broker, influx)


if __name__ == "__main__":
    main()
