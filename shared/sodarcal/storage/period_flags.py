"""Flags the periods in which the SODAR was tilted or moving, or the transponder was playing."""

from sodarcal.contract.records import EchoRecord, ProfileRecord, Record, StandRecord
from sodarcal.storage.archive import Archive


def station_flags(profile: ProfileRecord, archive: Archive) -> list[str]:
    """The names of the `Flag`s that the archived stands and echoes give this period."""
    return _platform_flags(profile, archive) + ["transponder"] * _was_played(profile, archive)


def profiles_affected_by(record: Record, archive: Archive) -> list[ProfileRecord]:
    """The periods whose flags may have changed with this record, which can arrive after them."""
    if isinstance(record, StandRecord):
        previous = archive.last_before(StandRecord, record.time)
        if all(stand.level and not stand.moved for stand in (*previous, record)):
            return []
        since = previous[0].time if previous else record.start
    elif isinstance(record, EchoRecord):
        since = max([record.start, *(r.time for r in archive.last_before(EchoRecord, record.time))])
    else:
        return []
    profiles = archive.between(ProfileRecord, since, record.time)
    return profiles + archive.first_from(ProfileRecord, record.time)


def _platform_flags(profile: ProfileRecord, archive: Archive) -> list[str]:
    """While there are no records of the platform, it is assumed not to have moved."""
    before = archive.last_before(StandRecord, profile.earliest)
    during = archive.between(StandRecord, profile.earliest, profile.time)
    after = archive.first_from(StandRecord, profile.time)
    if any(stand.start <= profile.earliest for stand in after):
        return [] if after[0].level else ["tilted"]
    if any(stand.moved for stand in before + during):
        return ["tilted", "moving"]
    overlapping = before + during + [stand for stand in after if stand.start < profile.time]
    return [] if all(stand.level for stand in overlapping) else ["tilted"]


def _was_played(profile: ProfileRecord, archive: Archive) -> bool:
    """A transponder that crashed may have played for half a period after its last record."""
    length = profile.end - profile.start
    return any(
        span.start < profile.time for span in archive.first_from(EchoRecord, profile.earliest)
    ) or any(
        not span.ended and profile.earliest - span.time < length / 2
        for span in archive.last_before(EchoRecord, profile.earliest)
    )
