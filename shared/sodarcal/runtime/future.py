"""Times that lie ahead of the station's clock, as after a jump or a garbled date."""

from datetime import datetime, timedelta

SLACK = timedelta(minutes=1)
"""More than the clocks of two services ever differ."""


def is_future(time: datetime, now: datetime) -> bool:
    return time - now > SLACK
