from contextlib import closing
from datetime import timedelta

import pytest

from sodarcal.conversions.profile_records import to_record
from sodarcal.errors import InputError
from sodarcal.formats.sodar import parse
from sodarcal.storage.archive import Archive
from sodarcal.storage.archived_profiles import read_archive
from tests.formats.wind_tables import FIRST, PERIOD, record

DAY = FIRST.date(), FIRST.date()


@pytest.fixture
def corrected(tmp_path):
    """A period, and then its correction, for which the clocks' offset was known a little better."""
    with closing(Archive.for_writing(tmp_path)) as archive:
        for u_ms, late_s in ((5, 3), (7, 2)):
            period = parse(record(wind=lambda _, u_ms=u_ms: (u_ms, 0, 0)), "f").profiles
            one = to_record(period, "f", FIRST, FIRST + PERIOD + timedelta(seconds=late_s))
            archive.add([(one.kind(), one, one.model_dump_json().encode())])
    return tmp_path


@pytest.mark.parametrize("days", [None, DAY])
def test_a_correction_replaces_its_period_whatever_its_time(corrected, days):
    assert read_archive(corrected, days).profiles.gates("u_ms").tolist() == [[7] * 4]


def test_more_rows_than_the_caller_has_room_for_are_refused(corrected):
    with pytest.raises(InputError, match="the limit is 7 rows"):
        read_archive(corrected, DAY, max_gates=7)


def test_an_archive_of_two_instruments_is_refused_until_one_is_picked(corrected):
    with closing(Archive.for_writing(corrected)) as archive:
        period = parse(record(1, station="SPARE"), "f").profiles
        one = to_record(period, "f", FIRST + PERIOD, FIRST + 2 * PERIOD)
        archive.add([(one.kind(), one, one.model_dump_json().encode())])
    with pytest.raises(InputError, match=r"'SITE'.*'SPARE'"):
        read_archive(corrected)
    assert read_archive(corrected, sodar=["SPARE"]).profiles.instrument == "SPARE"
    assert len(read_archive(corrected, sodar=None).profiles) == 2
