import json

import numpy as np
import pytest

from sodarcal.conversions.profile_records import to_record
from sodarcal.formats.sodar import parse
from sodarcal.storage.archived_data import json_lines
from tests.formats.wind_tables import FIRST, records

PROFILES = parse(records(3), "wind.dat").profiles
TEXT = json_lines(to_record(PROFILES.select([n]), "wind.dat", FIRST, FIRST) for n in range(3))


def test_a_stations_records_read_back_whatever_the_clock_options():
    read = parse(f"\n{TEXT}\n", "profiles.jsonl", timezone="+05:00", stamp="end")
    assert (read.problems, read.profiles.instrument) == ([], "SITE")
    np.testing.assert_equal(vars(read.profiles) | {"origin": PROFILES.origin}, vars(PROFILES))


def test_the_order_of_a_records_keys_does_not_matter():
    line = json.dumps(json.loads(TEXT.splitlines()[0]), sort_keys=True)
    assert len(parse(line, "profiles.jsonl").profiles) == 1


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"by_gate":{', '"by_gate":{"x":[1],'),
        ('"height_m":[30.0', '"height_m":[90.0'),
        ('"flags":["', '"flags":["unheard-of'),
        ('08:00:00Z","end":"2026-05-17T08:10:00Z', '08:00:00","end":"2026-05-17T08:10:00'),
        ('"by_period":{', '"by_period":['),
    ],
)
def test_a_damaged_line_is_named_and_left_out(old, new):
    read = parse(TEXT.replace(old, new, 1), "profiles.jsonl")
    assert (len(read.profiles), [problem.line for problem in read.problems]) == (2, [1])
