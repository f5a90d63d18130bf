from functools import cache

import pytest

from sodarcal.devices import gpio
from sodarcal.errors import NoResultError
from sodarcal_station.analyzer import service as analyzer
from tests.station.virtual import USUAL, VirtualStation

ENTRY_POINTS = cache(gpio.entry_points)  # each search reads every installed package


@pytest.fixture
def build_station(request, fast_path, monkeypatch):
    """Makes a virtual station. Certificates and the meter are slow, so they need a request."""
    monkeypatch.setattr(gpio, "entry_points", ENTRY_POINTS)
    stations = []

    def build(*, certificates=False, meter=False, **options):
        options.setdefault("services", [name for name in USUAL if meter or name != "slm"])
        options.setdefault("strides", not request.node.get_closest_marker("every_frame"))
        if not certificates:
            monkeypatch.setattr(
                analyzer, "save_certificate", lambda *given: given[-1] / "not-drawn"
            )
        stations.append(VirtualStation(fast_path / str(len(stations)), **options))
        return stations[-1]

    yield build
    for station in stations:
        station.close()


@pytest.fixture
def no_estimates(monkeypatch):
    """Analyses a calibration only at its end. Running estimates take much of a long run's time."""
    analyse = analyzer.ANALYSES["calibration"]

    def analyse_if_final(request, *sources):
        if not request.final:
            raise NoResultError("this test has no running estimates")
        return analyse(request, *sources)

    monkeypatch.setitem(analyzer.ANALYSES, "calibration", analyse_if_final)


@pytest.fixture
def station(build_station):
    return build_station()
