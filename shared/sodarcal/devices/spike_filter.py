"""Removes single wrong values from the readings of a device that has no checksum."""

from statistics import median

Values = tuple[float, ...]


class SpikeFilter:
    """Passes a reading at once if it lies within the tolerances of the last one that passed.

    Any other is dropped, until there are three in a row: then their median passes. So a real step,
    a fast change or a noisy sensor is delayed by two readings, but never blocked.
    """

    def __init__(self, *tolerances: float) -> None:
        self._tolerances = tolerances
        self._last: Values = ()
        self._dropped: list[Values] = []

    def filter(self, *values: float) -> Values | None:
        """The values to use, or None if this reading is dropped."""
        if not self._last or any(
            abs(value - last) > tolerance
            for value, last, tolerance in zip(values, self._last, self._tolerances, strict=True)
        ):
            self._dropped.append(values)
            if len(self._dropped) < 3:
                return None
            values = tuple(map(median, zip(*self._dropped, strict=True)))
        self._last, self._dropped = values, []
        return values
