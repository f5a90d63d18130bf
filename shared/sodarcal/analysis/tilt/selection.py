"""Selects the periods and gates for the tilt fit, and records why others are left out."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sodarcal.analysis.tilt import doppler_window, gate_screening, refusals, schedule, timing
from sodarcal.analysis.tilt.height_average import HeightAverage
from sodarcal.analysis.tilt.levelling import Campaign
from sodarcal.analysis.tilt.period_screening import screen_periods
from sodarcal.analysis.tilt.result import USED, ExclusionReason, Reasons, TiltSettings
from sodarcal.analysis.tilt.schedule import Timetable
from sodarcal.errors import NoResultError
from sodarcal.profiles import Floats, Mask, Profiles

REASON_TYPE = np.array(list(ExclusionReason)).dtype
NEARLY_ALL = 0.75
ADVICE = {
    ExclusionReason.DOPPLER_WINDOW: "The radial speeds reach the limit of the SODAR's Doppler "
    "window or rain filter: tilt less, or wait for less wind.",
    ExclusionReason.LOW_SIGNAL: "If only tilted periods are missing, the SODAR's own rain or "
    "outlier filter or its Doppler window may drop them: switch the filter off, or tilt less.",
}


class DataSelection:
    """Leaves out periods and gates step by step. Raises `NoResultError` once too few are left."""

    mounting: refusals.MountingCheck
    doppler_limits_ms: dict[str, float | None]

    def __init__(
        self, periods: Campaign, timetable: Timetable, logged_rain: Mask, settings: TiltSettings
    ) -> None:
        self.periods, self.settings, self._timetable = periods, settings, timetable
        self.reason: Reasons = np.full(len(logged_rain), USED, REASON_TYPE)
        self.reason[logged_rain] = ExclusionReason.RAIN
        self.reason[np.isnan(periods.angle_deg)] = ExclusionReason.MOVING
        self.clock_offset_s: float | None = None
        self.carry_over: float | None = None
        """The share of the previous stand's wind that each stand's first sample may still hold."""
        self.disturbed_deg: float | None = None
        """A platform angle at which nearly every sample looked like rain or an outlier."""
        self._gate_reason: Reasons = np.full(periods.radial_ms[:, 0].shape, USED, REASON_TYPE)
        self._advice = ADVICE | {ExclusionReason.TIMING: timing.CARRY_OVER}

    @property
    def gate_reason(self) -> Reasons:
        """Shaped (periods, gates). Each gate of a period that is left out has that reason."""
        return np.where(self.reason[:, None] == USED, self._gate_reason, self.reason[:, None])

    def screen(
        self, profiles: Profiles, w_corrected: bool | None, alone: Mapping[int, "DataSelection"]
    ) -> None:
        """Leave out mistimed periods, then bad gates, then empty and disturbed periods.

        If there are several runs, `alone` has the selections of those that give a result alone, by
        number, the most precise first. The other runs are left out.
        """
        timely = np.isin(self.periods.run, list(alone) or [0])
        self.reason[~timely & np.isfinite(self.periods.angle_deg)] = ExclusionReason.UNUSABLE_RUN
        for number, own in alone.items():
            if own.clock_offset_s is not None:
                offset_s = own.clock_offset_s - self.settings.clock_offset_s
                self._allow_for_offset(offset_s, self.periods.run == number)
                timely &= self.periods.run != number
        self._drop_mistimed(w_corrected, timely)  # runs may be too short to show an offset alone
        self._require_two_angles()
        self._sample = self._timetable.samples(self.reason == USED)
        signals = {
            name: schedule.by_sample(profiles.gates(name), self._sample)
            for name in (*gate_screening.SIGNAL_MEASURES, "sigma_w_ms")
        }
        unscreened = self.periods.averaged(self._sample)
        self._drop_gates(gate_screening.screen(unscreened, signals), ExclusionReason.LOW_SIGNAL)

        if alone:
            self.mounting = refusals.join_mountings([own.mounting for own in alone.values()])
        else:
            self.mounting = refusals.require_stated_mounting(self._candidates(), w_corrected)
        if not self.mounting.w_corrected:
            self.periods, unscreened = self.periods.uncorrected(), unscreened.uncorrected()
        self.doppler_limits_ms, near_limit = doppler_window.find(unscreened, signals, self.settings)
        too_fast = np.where(near_limit, ExclusionReason.DOPPLER_WINDOW, USED)
        self._drop_gates(too_fast, ExclusionReason.DOPPLER_WINDOW)

        candidates = self._candidates()
        refusals.require_wind(candidates)
        w_ms = candidates.wind(self.mounting.zenith_deg)[2]
        average = HeightAverage.of(w_ms, candidates.angle_deg)
        refusals.require_common_height(average, candidates)
        self._average, self._in_average = average, self._in_use
        self._drop(np.where(average.has_data, USED, ExclusionReason.LOW_SIGNAL))
        trial_w_ms = candidates.trial_w(average.mean)
        runs = [run & average.has_data for run in candidates.runs if average.has_data[run].any()]
        reason = np.concatenate([screen_periods(trial_w_ms[:, run]).reason for run in runs])
        self._drop(reason)
        angle_deg = candidates.angle_deg[average.has_data]
        for same in schedule.by_angle(angle_deg):
            if same.sum() > 1 and np.mean(reason[same] != USED) >= NEARLY_ALL:
                self.disturbed_deg = float(angle_deg[same].mean())

    def kept(self) -> tuple[Campaign, HeightAverage]:
        """The samples that are in use, and the weights of their heights."""
        reported_deg = np.mean(self.periods.assumed_deg[self.reason == USED, self.periods.along])
        campaign = replace(self._candidates(), reported_deg=float(reported_deg))
        return campaign, self._average.select(self._in_use[self._in_average])

    def neighbour_deg(self, step: int) -> Floats:
        """For a stand's first (`step` -1) or last (1) sample, the adjacent angle; else NaN."""
        stand = schedule.by_sample(self._timetable.stands().astype(float), self._sample)
        number = stand[self._in_use].astype(int)
        stand_deg, beside = np.append(self._timetable.stand_deg, np.nan), number + step
        run = np.append(np.searchsorted(self._timetable.breaks_s, self._timetable.stand_end_s), -1)
        is_beside = (number != np.roll(number, -step)) & (run[number] == run[beside])
        return np.where(is_beside, stand_deg[beside], np.nan)

    def drop_beside_moves(self, step: int) -> None:
        """Leave out each stand's first sample (`step` -1) or last sample (`step` 1)."""
        self._drop(np.where(np.isnan(self.neighbour_deg(step)), USED, ExclusionReason.TIMING))

    @property
    def _in_use(self) -> Mask:
        """A mask of the samples that are still in use."""
        return np.isin(np.arange(self._sample.max() + 1), self._sample[self.reason == USED])

    def _candidates(self) -> Campaign:
        return self.periods.averaged(self._sample).select(self._in_use)

    def _drop_mistimed(self, w_corrected: bool | None, timely: Mask) -> None:
        periods, timetable = self.periods, self._timetable
        variants = ((True, periods), (False, periods.uncorrected()))
        possible = [variant for corrected, variant in variants if w_corrected in (corrected, None)]
        steadiest = max(possible, key=lambda variant: variant.log_steadiness)
        apparent_deg = np.where(timely, steadiest.apparent_deg, np.nan)
        if (offset_s := timing.find_offset_s(timetable, apparent_deg)) is None:
            schedule.require_movement(periods.angle_deg[np.isfinite(periods.angle_deg)])
        else:
            self._allow_for_offset(offset_s, timely)

    def _allow_for_offset(self, offset_s: float, periods: Mask) -> None:
        """Leave out those of the periods that a clock offset makes doubtful."""
        timetable = self._timetable
        self.clock_offset_s = offset_s + self.settings.clock_offset_s
        self.reason[timing.mistimed_periods(timetable, offset_s) & periods] = ExclusionReason.TIMING
        self.carry_over = timing.share_left(timetable, offset_s) or self.carry_over
        advice = self._advice[ExclusionReason.TIMING] = timing.describe(self.clock_offset_s)
        if not np.any(self.reason == USED):
            raise NoResultError(f"{advice} As it is, no period lies safely inside a stand.")

    def _drop(self, reason: Reasons) -> None:
        """Leave out samples, given a reason or `USED` for each sample in use."""
        by_sample = np.full(len(self._in_use), USED, REASON_TYPE)
        by_sample[self._in_use] = reason
        used = self.reason == USED
        self.reason[used] = by_sample[self._sample[used]]
        self._require_two_angles()

    def _drop_gates(self, reason: Reasons, if_too_many: ExclusionReason) -> None:
        """Leave out gates, given a reason or `USED` for each gate of every sample."""
        applies = (self.reason == USED)[:, None] & (reason[self._sample] != USED)
        self._gate_reason = np.where(applies, reason[self._sample], self._gate_reason)
        self.periods = self.periods.without(applies)
        good = np.isfinite(self._candidates().radial_ms[:, 0])
        self._drop(np.where(good.sum(axis=1) < 2, if_too_many, USED))

    def _require_two_angles(self) -> None:
        angle_deg, used = self.periods.angle_deg, self.reason == USED
        if used.sum() >= 2 and np.ptp(angle_deg[used]) >= schedule.MIN_SWING_DEG:
            return
        held = np.isfinite(angle_deg)
        lost = Counter(map(ExclusionReason, self.reason[held & ~used])).most_common()
        counts = ", ".join(f"{count} for {why}" for why, count in lost)
        advice = "".join(f" {self._advice[why]}" for why, _ in lost if why in self._advice)
        raise NoResultError(
            "Too few periods: a calibration needs usable ones at two platform angles. "
            f"Of {held.sum()} held periods, these were left out: {counts}.{advice}"
        )
