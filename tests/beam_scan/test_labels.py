"""The beams' names against their lobes, and the result for each tone."""

from dataclasses import replace
from itertools import permutations

import pytest

from sodarcal.analysis.beam_scan import Pulses, analyse
from sodarcal.errors import NoResultError
from sodarcal_station.simulator.sound_field import ScanSite, SoundField
from tests.beam_scan.virtual import SITE, five_tones

pytestmark = pytest.mark.slow

ORDER = ("tilted", "vertical", "marker")
FIELD = SoundField(3, ScanSite(), 17.5)
ROWS = [(a, beam, FIELD.pulse_db(a, beam)) for a in range(-5, 39) for beam in ORDER * 4]


def scan(names, kept=ORDER, from_deg=-90, geometry=SITE):
    """The result when the beams of `ORDER` get these names, from that platform angle on."""
    named = dict(zip(ORDER, names, strict=True))
    rows = [(a, named[beam] if a >= from_deg else beam, db) for a, beam, db in ROWS]
    rows = [row for row in rows if row[1] in kept]
    return analyse(Pulses(*zip(*rows, strict=True)), geometry).summary()


@pytest.fixture(scope="module")
def right():
    return scan(ORDER)


@pytest.mark.parametrize("names", list(permutations(ORDER))[1:])
def test_wrong_names_are_corrected_with_a_warning(right, names):
    result = scan(names)
    assert (result["beams"], right["warnings"]) == (right["beams"], [])
    assert "names were corrected" in result["warnings"][0]


@pytest.mark.parametrize(
    ("names", "options", "why"),
    [
        (("vertical", "marker", "tilted"), {"kept": ORDER[:2]}, "named vertical peak at 1[67]"),
        (("marker", "tilted", "vertical"), {"kept": ORDER[:2]}, "named tilted peak at 0"),
        (
            ("vertical", "tilted", "marker"),
            {"geometry": replace(SITE, distance_m=2.8)},
            "tilted peak",
        ),
        (
            ("tilted", "marker", "vertical"),
            {"geometry": replace(SITE, distance_m=2.8)},
            "as loud as",
        ),
        (("vertical", "marker", "tilted"), {"from_deg": 11}, "change beam"),
        (("marker", "tilted", "vertical"), {"from_deg": 5}, "change beam"),
        (("tilted", "other", "tilted"), {"kept": ["tilted"]}, "several beams"),
    ],
)
def test_names_that_cannot_be_corrected_for_certain_are_refused(names, options, why):
    with pytest.raises(NoResultError, match=why):
        scan(names, **options)


def test_each_tone_has_its_own_angle_under_the_corrected_names():
    field, pulses = five_tones(0, pulses=4)
    swapped = ["vertical" if beam == "tilted" else "tilted" for beam in pulses.beam]
    result = analyse(replace(pulses, beam=swapped), SITE).summary()
    assert (result["frequency_hz"], result["beams"]) == (1893, result["tones"][2]["beams"])
    for tone, steered_deg in zip(result["tones"], (24.4, 21.3, 19, 17.1, 15.6), strict=True):
        found, truth = tone["beams"]["tilted"], field.truth("tilted", tone["frequency_hz"])
        assert truth.zenith_deg == pytest.approx(steered_deg, abs=0.3)
        assert found["zenith_deg"] == pytest.approx(truth.zenith_deg, abs=0.3)


def test_a_beam_that_omits_the_main_tone_keeps_its_others():
    rows = [(*row, hz) for row in ROWS for hz in (4500, 5000) if (row[1], hz) != ("vertical", 4500)]
    main, other = analyse(Pulses(*zip(*rows, strict=True)), SITE).tones.values()
    assert (list(main), list(other)) == (["tilted"], ["tilted", "vertical"])


def test_a_main_tone_that_was_not_heard_is_named():
    with pytest.raises(NoResultError, match="no pulses at 4500 Hz, only at 1493, 1693"):
        analyse(five_tones(0, pulses=1)[1], SITE, frequency_hz=4500)
