"""The station's MQTT topics, which all lie under `sodarcal/<station>/`, and its services' names."""

from dataclasses import dataclass

STATION_NAME = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
"""Safe as a topic level, a file name and a database tag."""

SERVICES = (
    "conductor",
    "sodar",
    "tilt",
    "weather",
    "transponder",
    "slm",
    "analyzer",
    "recorder",
    "dashboard",
)
"""Each is a package of `sodarcal_station` whose `service` module has a `build`."""


def prefix(station: str) -> str:
    """The start of every topic of a station."""
    return f"sodarcal/{station}/"


def matches(pattern: str, topic: str) -> bool:
    """Whether `topic` fits a pattern that is either a topic or ends in the wildcard `#`."""
    return topic.startswith(pattern[:-1]) if pattern.endswith("#") else topic == pattern


@dataclass(frozen=True)
class Packet:
    """One MQTT message, with its topic relative to the station's prefix."""

    topic: str
    payload: bytes
    retained: bool = False

    @property
    def leaf(self) -> str:
        """The topic after its first level: a command's name, or a record's kind."""
        return self.topic.partition("/")[2]

    @property
    def may_be_lost(self) -> bool:
        """Whether it is sent at QoS 0: live values and orders repeat, and a late copy misleads."""
        return self.topic.startswith(("live/", "control/"))
