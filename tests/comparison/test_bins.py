import math

import numpy as np
import pytest

from sodarcal.analysis.comparison import PairCriteria, StatedUncertainty, bins
from sodarcal.analysis.comparison.regression import regress
from sodarcal.analysis.comparison.selection import Pairs
from sodarcal.errors import InputError

CUP_MS = np.array([4, 4, 4, 4, 10, 10, 10, 10, 12.2, 20])
SODAR_MS = CUP_MS + np.array([0.01, -0.01, 0.01, -0.01, 0.4, 0.6, 0.4, 0.6, 0, 0])


def pairs_of(cup_ms, sodar_ms):
    none = np.full(len(cup_ms), np.nan)
    return Pairs(600.0 * np.arange(len(none)), sodar_ms, cup_ms, *[none] * 3, 600, False, {}, None)


def table(cup_ms, sodar_ms, least_ms=0, **stated):
    line, criteria = regress(cup_ms, sodar_ms), PairCriteria(min_speed_ms=least_ms)
    rows = bins.by_speed(
        pairs_of(cup_ms, sodar_ms), line, StatedUncertainty(**stated), 80, criteria
    )
    return {row["speed_ms"]: row for row in rows}


def test_a_bins_terms_add_in_quadrature():
    terms = {"mounting_percent": 0.3, "flow_percent": 0.4, "distance_m": 96}
    rows = table(CUP_MS, SODAR_MS, reference_percent=1.2, reference_ms=0.09, **terms)
    names = "bias", "statistical", "reference", "other", "combined"
    known = [5, 1 / math.sqrt(3), 1.5, 1.3]
    assert [rows[10][f"{name}_percent"] for name in names] == pytest.approx(
        [*known, math.hypot(*known)]
    )
    assert [rows[speed]["correction_advised"] for speed in (4, 10, 12)] == [False, True, None]


def test_without_the_references_uncertainty_there_is_no_total():
    row = table(CUP_MS, SODAR_MS, flow_percent=1)[10]
    assert (row["combined_percent"], row["correction_advised"]) == (None, None)


def test_a_bin_that_a_speed_limit_cuts_has_no_total():
    rows = table(CUP_MS, SODAR_MS, least_ms=3.9, reference_percent=1)
    assert [rows[speed]["combined_percent"] is None for speed in (4, 10)] == [True, False]


def test_the_bias_of_binning_is_stated_and_leads_to_no_advice():
    wind, *noise = np.random.default_rng(0).normal([[9], [0], [0]], [[2], [0.6], [0.6]], (3, 20000))
    rows = table(*(wind + noise), reference_percent=1)
    for speed in (5, 13):
        assert abs(rows[speed]["bias_percent"]) > 2
        error = rows[speed]["bias_percent"] - rows[speed]["binning_bias_percent"]
        assert abs(error) < 3 * rows[speed]["statistical_percent"]
        assert rows[speed]["correction_advised"] is False


def test_what_is_lacking_is_counted_from_4_to_16_ms():
    found = bins.lacking(pairs_of(CUP_MS, SODAR_MS))
    assert (found["thin_bins_ms"], found["hours"]) == ([12], 178.5)
    assert set(found["empty_bins_ms"]) == {n / 2 for n in range(8, 33)} - {4, 10, 12}


@pytest.mark.parametrize("value", [-1, math.nan, math.inf])
def test_an_impossible_uncertainty_is_refused_by_name(value):
    with pytest.raises(InputError, match="flow_percent"):
        StatedUncertainty(flow_percent=value)
