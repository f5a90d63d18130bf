"""The dialogue of a calibration by hand. A stand is logged only as far as a person confirms it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from sodarcal.analysis.tilt.schedule import MAX_PLATFORM_DEG
from sodarcal.contract.results import CalibrationFigures
from sodarcal.errors import InputError, SodarcalError
from sodarcal.formats import times
from sodarcal.formats.table import number_in
from sodarcal.physics import LEVEL_DEG
from sodarcal.pipelines.by_hand import MOVE, HandRun
from sodarcal.pipelines.stop_rule import stop_remark
from sodarcal.profiles import Stand, to_datetime
from sodarcal.reports import wording
from sodarcal_station.cli.hand.terminal import ComputerClock, ask, choose, discard_typed_ahead
from sodarcal_station.cli.output import print_stderr
from sodarcal_station.simulator.practice import PracticeSodar

INTRODUCTION = r"""
Chock the wheels, and prop the trailer at each angle. Never reach under it while it is on the jack.
Wear ear protection. Lower it in a gale, or before you leave it.

      negative           level           positive
         \                 |                 /
          \ _.-'           |           '-._ /        ---> {0}
      _.-'             ---------            '-._
     {0} side up                        {0} side down

+V is the antenna's azimuth in the SODAR's settings, and +U is 90° clockwise of it.
"""
NOT_LEVEL = "the SODAR is not level. Until it is, its wind is wrong, and nothing will flag that"
SLACK = timedelta(seconds=90)
"""Added to a stand's start, since a time typed without seconds is up to this much behind."""
SECOND, AFTER_PERIOD, CLOCKS_AGREE = (timedelta(seconds=s) for s in (1, 5, 600))


class Guide:
    """Leads a person through the angles of a run, from wherever it has got to."""

    def __init__(self, run: HandRun, practice: PracticeSodar | None) -> None:
        self._run, self._clock = run, practice or ComputerClock()
        self._zone = times.time_zone(run.inputs.options.get("timezone")) or UTC
        self._axis = (run.settings["tilt_toward"] or "u").upper().rjust(2, "+")
        # Until a record is seen, periods are taken to end at round times.
        self._period, self._period_end = run.period, datetime.fromtimestamp(0, UTC)

    def lead(self) -> None:
        """Return when the SODAR is level again. Raises `EOFError` at the end of the input."""
        run, state = self._run, self._run.state
        if state.phase == "level" and choose("This run has ended. Tilt again?") == "no":
            return
        print(INTRODUCTION.format(self._axis))
        self._check_clock()
        if run.inputs.files:
            print_stderr("Warning", self._check_records())
        if not run.stands():
            self._log_reading("Start level. The level's reading:", 0, timedelta())
        elif state.phase == "level":
            self._confirm_stand("yes", "no")
            run.save(phase="moving")
        elif state.phase == "holding":
            self._hold()
        while state.phase == "moving":
            angle_deg = run.angles_deg[state.holds % len(run.angles_deg)]
            request = f"\nMove to {angle_deg:+g}° now, and secure it. The level's reading (or end):"
            if self._log_reading(request, angle_deg, SLACK):
                run.save(phase="holding", holds=state.holds + 1)
                self._wait()
                self._hold()
            else:
                run.save(phase="levelling")
        while not self._log_reading("\nLevel the SODAR now. The level's reading:", 0, SLACK):
            pass
        if abs(run.stands()[-1].angle_deg) > LEVEL_DEG:
            print_stderr("Warning", [NOT_LEVEL])
        run.save(phase="level")

    def _hold(self) -> None:
        """Have the stand confirmed, wait out what is left of it, and choose the next phase."""
        while (answer := self._confirm_stand("yes", "no", "end")) == "yes":
            if self._now() >= self._due():
                break
            self._wait()
        self._run.save(phase="levelling" if answer == "end" else "moving")
        if self._run.inputs.files and self._estimate():
            self._run.save(phase="levelling")

    def _wait(self) -> None:
        due = self._due()
        print(f"Leave it until {self._shown(due)}. To end sooner, press Ctrl-C.", flush=True)
        while self._now() < due:
            self._clock.pause()
        discard_typed_ahead()
        print("\aThe hold is over. Answer before you move.")

    def _due(self) -> datetime:
        """Just after the hold's last period, or after the present one if a move would spoil two."""
        earliest = self._run.stands()[-1].start + self._run.hold
        earliest = max(earliest, self._now() - max(MOVE, self._period - MOVE))
        return earliest + (self._period_end - earliest) % self._period + AFTER_PERIOD

    def _confirm_stand(self, *answers: str) -> str:
        """Ask whether the last stand has lasted until now, and log as much as is known."""
        stand = self._run.stands()[-1]

        def last_known(text: str) -> datetime:
            for time in self._times(text, stand.start + timedelta(days=1)) if text else [stand.end]:
                if stand.start < time <= max(stand.end, self._now()):
                    return time
            raise ValueError(f"is not between {self._shown(stand.start)} and now")

        since = f"{stand.angle_deg:+g}°, untouched since {self._shown(stand.end)}"
        if (answer := choose(f"Is it still at {since}?", answers)) != "no":
            end = max(stand.end, self._now())
        else:
            question = "When did the move begin at the earliest, by the SODAR (Enter if unknown)?"
            end = ask(question, last_known)
        self._run.log(replace(stand, end=end))
        return answer

    def _log_reading(self, request: str, wanted_deg: float, slack: timedelta) -> bool:
        """Start a stand at the angle that is typed. False if `end` is typed instead."""
        while (angle_deg := ask(request, _reading_deg)) is not None:
            side = f"{self._axis} side {'down' if angle_deg > 0 else 'up'}"
            doubt = f"That is far from {wanted_deg:+g}°, and many levels show no sign."
            question = f"{doubt} Is it really at {angle_deg:+g}°, with its {side}?"
            if abs(angle_deg - wanted_deg) <= LEVEL_DEG or choose(question) == "yes":
                start = max([self._now() + slack, *(one.end for one in self._run.stands())])
                self._run.log(Stand(start, start + SECOND, angle_deg))
                return True
        return False

    def _estimate(self) -> bool:
        """Show the estimate, or why there is none. Returns whether the run should end."""
        run = self._run
        if run.state.holds < 2:
            return False
        try:
            figures = CalibrationFigures(**run.calibrate().figures)
        except (SodarcalError, OSError) as error:
            print_stderr("No result so far", [error])
            return False
        print(f"So far {wording.angle(figures)}, from {figures.periods_used} periods.")
        print_stderr("Warning", figures.warnings)
        held_deg = [one.angle_deg for one in run.stands() if one.end - one.start >= run.hold]
        if _count_tilted(held_deg) < _count_tilted(run.angles_deg):
            return False
        remark, periods = stop_remark(figures, run.state.periods_at_target)
        run.save(periods_at_target=periods)
        if remark is not None:
            print(f"You can stop: {remark or 'the result meets the target'}.")
        return remark is not None

    def _now(self) -> datetime:
        """The time on the SODAR's clock."""
        now = self._clock.now()
        if self._clock.has_jumped():
            print("\aThis computer has slept, or its clock was set.")
            self._check_clock()
        return (now + timedelta(seconds=self._run.state.clock_offset_s or 0)).replace(microsecond=0)

    def _check_clock(self) -> None:
        """Ask for the SODAR's time. It needs no date if it is near a time that is expected."""
        known_s, stands = self._run.state.clock_offset_s, self._run.stands()

        def offset_s(text: str) -> float:
            now, _ = self._clock.now(), self._clock.has_jumped()  # the answer allows for a jump
            is_same = not text and known_s is not None
            found = [now + (known_s or 0) * SECOND] if is_same else self._times(text, now)
            ahead = [timedelta(), (known_s or 0) * SECOND, now.astimezone().utcoffset() or SECOND]
            near = [time for time in found for by in ahead if abs(time - now - by) <= CLOCKS_AGREE]
            if found[1:] and not near:
                raise ValueError(
                    f"is far from this computer's time: put the date first, {now:%Y-%m-%d}"
                )
            if stands and (near or found)[0] < stands[-1].end - 2 * SLACK:
                raise ValueError(f"is before the log's end, {self._shown(stands[-1].end)}")
            return ((near or found)[0] - now) / SECOND

        hint = "such as 14:05:30"
        if known_s is not None:
            hint = f"Enter if it shows {self._shown(self._clock.now() + known_s * SECOND)}"
        self._run.save(clock_offset_s=(new_s := ask(f"The SODAR's clock ({hint}):", offset_s)))
        if stands and abs(change := (new_s - (known_s or 0)) * SECOND) > SLACK:
            shift = f"the clocks have shifted by {wording.duration(abs(change) / SECOND)}"
            print_stderr("Warning", [f"{shift}. If a time was mistyped, correct the log too"])

    def _check_records(self) -> Iterator[object]:
        """Learn when periods end, and yield a warning if that does not fit the typed time."""
        try:
            files = self._run.files_since(now := self._now()).values()
            if not (spans := [(one.end[-1], one.start[-1]) for one in files]):
                raise InputError("the SODAR's folder has no record from the last two days")
        except (SodarcalError, OSError) as error:
            yield error
            return
        self._period_end, start = map(to_datetime, max(spans))
        self._period = max(self._period_end - start, SECOND)
        if not -SLACK <= now - self._period_end <= self._period + CLOCKS_AGREE:
            yield (
                f"the newest record ends at {self._shown(self._period_end)}. Unless the files "
                "come late, check the time that you typed, --timezone and --stamp"
            )

    def _times(self, text: str, near: datetime) -> list[datetime]:
        """The time that `text` means, or with no date, its time on the three days around `near`."""
        days = (near.astimezone(self._zone) + timedelta(days=n) for n in (-1, 0, 1))
        dated = [f"{day:%Y-%m-%d} {text}" for day in days if times.TIME_OF_DAY.fullmatch(text)]
        return [times.to_utc(times.parse_time(one), self._zone) for one in dated or [text]]

    def _shown(self, time: datetime) -> str:
        return f"{time.astimezone(self._zone):%H:%M:%S on %d %b}"


def _count_tilted(angles_deg: Sequence[float]) -> int:
    return sum(abs(angle_deg) > LEVEL_DEG for angle_deg in angles_deg)


def _reading_deg(text: str) -> float | None:
    angle_deg = number_in(re.sub(r"(?<=^[+-]) |°|deg(rees?)?$", "", text.replace("−", "-")))
    if text == "end" or (angle_deg is not None and abs(angle_deg) <= MAX_PLATFORM_DEG):
        return angle_deg
    raise ValueError(f"is not an angle in degrees, such as -6.2, within ±{MAX_PLATFORM_DEG:g}")
