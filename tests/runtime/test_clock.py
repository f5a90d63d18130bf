from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

from sodarcal.runtime.clock import SAVE_EVERY_S, StationClock


def test_a_service_that_missed_a_jump_agrees_with_one_that_saw_it(tmp_path):
    state = SimpleNamespace(seconds=0.0, error_s=0.0)
    machine = SimpleNamespace(
        monotonic=lambda: state.seconds,
        now=lambda: (
            datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=state.seconds + state.error_s)
        ),
        boot_id=lambda: "boot",
    )
    watchful, busy = (StationClock(machine, tmp_path / "clock.json") for _ in range(2))
    assert watchful.now() == busy.now()
    for state.error_s in (3600, 0):
        state.seconds += 1
        watchful.now()
    state.seconds += SAVE_EVERY_S
    assert abs(busy.now() - watchful.now()) < timedelta(milliseconds=1)
    assert busy.now() - machine.now() > timedelta(minutes=59)


def test_many_services_save_the_time_no_more_often_than_one(tmp_path):
    state, file = SimpleNamespace(seconds=0), tmp_path / "clock.json"
    machine = SimpleNamespace(
        monotonic=lambda: state.seconds,
        now=lambda: datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=state.seconds),
        boot_id=lambda: "boot",
    )
    clocks, marks = [], set()
    for state.seconds in range(int(10 * SAVE_EVERY_S)):
        if len(clocks) < 9:
            clocks.append(StationClock(machine, file))
        for clock in clocks:
            clock.now()
            marks.add(file.read_text())
    assert len(marks) == 9 + 9
