"""The sound between the SODAR's pulses, averaged by energy over one period."""

from sodarcal.physics.weighting import decibels, nominal_hz, power
from sodarcal_station.slm.meter import MeterReading


class AmbientAverage:
    def __init__(self, bands: range) -> None:
        self._bands = bands
        self._seconds = self._a_weighted = 0.0
        self._thirds = [0.0] * len(bands)

    def add(self, reading: MeterReading) -> None:
        self._seconds += reading.seconds
        self._a_weighted += reading.a_weighted * reading.seconds
        for place, third in enumerate(reading.thirds):
            self._thirds[place] += third * reading.seconds

    @property
    def laeq_db(self) -> float | None:
        return self._level_db(self._a_weighted)

    @property
    def band_db(self) -> float | None:
        return self._level_db(sum(self._thirds[1:-1]))

    def tone_hz(self, prominence_db: float) -> float | None:
        """The SODAR's loudest third octave, if it stands that far above both neighbours."""
        below, *own, above = self._thirds
        if max(own) <= power(prominence_db) * max(below, above):
            return None
        return nominal_hz(self._bands[1 + own.index(max(own))])

    def _level_db(self, energy: float) -> float | None:
        return round(decibels(energy / self._seconds), 1) if energy else None
