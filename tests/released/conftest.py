from tests.station.conftest import build_station

__all__ = ["build_station"]
