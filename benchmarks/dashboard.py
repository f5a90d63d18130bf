"""What the dashboard costs a slow link and a Pi, with a month of 39-gate profiles in the archive.
Needs Linux and chromium."""

import os
import resource
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.idle import PERIOD, usage
from sodarcal.contract.records import ProfileRecord
from sodarcal.conversions.profile_records import to_record
from sodarcal.formats.sodar import parse
from sodarcal.storage.archive import Archive
from sodarcal_station.dashboard.download import MAX_DAYS, Downloads
from sodarcal_station.simulator.atmosphere import Atmosphere
from sodarcal_station.simulator.sodar import VirtualAntenna, VirtualSodar
from tests.dashboard.browser import SIZES, chromium, log_in, simulation
from tests.live.servers import Operator

STOPS = 20
WATCHED_S = 30


def profiles(until: datetime) -> Iterator[ProfileRecord]:
    sodar, atmosphere = VirtualSodar(1, VirtualAntenna(heights_m=range(10, 201, 5))), Atmosphere(1)
    for end in (until - back * PERIOD for back in reversed(range(MAX_DAYS * 144))):
        text = sodar.record(sodar.measure(atmosphere.next_period(), [0]), end - PERIOD, end)
        yield to_record(parse(text, "day").profiles, "day", end - PERIOD, end)


def download(folder: Path, now: datetime) -> None:
    days, began = (now.date() - timedelta(days=MAX_DAYS - 1), now.date()), time.perf_counter()
    with Downloads(folder, print).csv(*map(str, days), gzipped=True) as file:
        seconds, megabytes = time.perf_counter() - began, file.seek(0, os.SEEK_END) / 1e6
    mib = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"| {MAX_DAYS} days of CSV | {megabytes:.0f} MB, in {seconds:.0f} s and {mib:.0f} MiB |")


def watch(folder: Path) -> None:
    with (
        simulation(folder, "--period", "600") as station,
        Operator(int(station.broker), "trailer-1") as operator,
        chromium() as browser,
    ):
        operator.wait_until_ready("dashboard", "conductor")
        pid, page = operator.newest("status/dashboard")["pid"], browser.new_page()
        page.goto(station.url)
        page.locator("#history svg").wait_for()
        print(f"| first load | {sum(size for _, size in page.evaluate(SIZES)) / 1e3:.0f} kB |")
        page.wait_for_timeout(WATCHED_S * 1000)
        newest = dict(page.evaluate(SIZES))
        for name in ("state", "history"):
            print(f"| `/api/{name}` | {newest[f'{station.url}api/{name}'] / 1e3:.1f} kB |")
        print(f"| the service's PSS, while watched | {usage(pid)[0]:.0f} MiB |")

        page.get_by_role("button", name="Log in").click()
        log_in(page, station.password)
        page.get_by_role("button", name="Log out").wait_for()
        delays_ms = []
        for count in range(STOPS):
            began = time.perf_counter()
            page.evaluate("document.getElementById('stop').click()")
            while len(operator.messages("command/stop")) == count:
                time.sleep(0.001)
            delays_ms.append((time.perf_counter() - began) * 1e3)
            page.wait_for_timeout(300)
        median_ms, longest_ms = statistics.median(delays_ms), max(delays_ms)
        print(f"| from Stop to a subscriber | {median_ms:.0f} ms; at most {longest_ms:.0f} ms |")


def main() -> None:
    os.environ.pop("SODARCAL_DASHBOARD_PASSWORD", None)
    now = datetime.now(UTC).replace(second=0, microsecond=0)
    print("| what | measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as name:
        with closing(Archive.for_writing(Path(name, "sim"))) as archive:
            archive.add((one.kind(), one, one.packet().payload) for one in profiles(now))
        download(Path(name, "sim"), now)
        watch(Path(name))


if __name__ == "__main__":
    main()
