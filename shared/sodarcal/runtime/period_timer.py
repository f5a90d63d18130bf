"""Tells an instrument when to sum up a period: on the conductor's word, or without it."""

from collections.abc import Callable
from datetime import datetime, timedelta

from sodarcal.contract.records import PeriodRecord
from sodarcal.runtime.service import ServiceContext

GRACE_SHARE = 0.25
"""Of a period: how long an announcement may be overdue before the beat is kept without it."""


class PeriodTimer:
    def __init__(
        self, context: ServiceContext, sum_up: Callable[[datetime, datetime], None]
    ) -> None:
        self._context, self._sum_up = context, sum_up
        self._length = timedelta(seconds=context.config.sodar.period_s)
        self._start = context.now().replace(microsecond=0)
        self._began_s = context.monotonic()
        self._announced = False

    def announce(self, period: PeriodRecord) -> None:
        length = period.end - period.start
        if abs(self._context.now() - period.time) > length / 2:
            return  # a late copy from the conductor's outbox
        if not self._announced:
            self._start = period.start - length  # until now the beat was only a guess
        if abs(period.start - self._start) > length / 2:
            self._sum_up(self._start, self._start + self._length)
            self._began_s = self._context.monotonic()
        self._start, self._length, self._announced = period.start, length, True

    def tick(self) -> None:
        length_s = self._length.total_seconds()
        if self._context.monotonic() - self._began_s > (1 + GRACE_SHARE) * length_s:
            self._sum_up(self._start, self._start + self._length)
            self._start, self._began_s = self._start + self._length, self._began_s + length_s
