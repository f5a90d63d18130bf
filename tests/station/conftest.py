import pytest

from sodarcal_station.analyzer import service as analyzer
from tests.station.virtual import USUAL, VirtualStation


@pytest.fixture
def build_station(tmp_path, monkeypatch):
    """Makes a virtual station. Certificates and the meter are slow, so they need a request."""
    stations = []

    def build(*, certificates=False, meter=False, **options):
        options.setdefault("services", [name for name in USUAL if meter or name != "slm"])
        if not certificates:
            monkeypatch.setattr(
                analyzer, "save_certificate", lambda *given: given[-1] / "not-drawn"
            )
        stations.append(VirtualStation(tmp_path / str(len(stations)), **options))
        return stations[-1]

    yield build
    for station in stations:
        station.close()


@pytest.fixture
def station(build_station):
    return build_station()
