import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.physics import weighting

# IEC 61672-1, table 3: the nominal frequencies, and the weightings at the exact ones.
BANDS = range(10, 44)
# fmt: off
NOMINAL_HZ = [
    10, 12.5, 16, 20, 25, 31.5, 40, 50, 63, 80, 100, 125, 160, 200, 250, 315, 400, 500, 630, 800,
    1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000, 6300, 8000, 10000, 12500, 16000, 20000,
]
A_DB = [
    -70.4, -63.4, -56.7, -50.5, -44.7, -39.4, -34.6, -30.2, -26.2, -22.5, -19.1, -16.1, -13.4,
    -10.9, -8.6, -6.6, -4.8, -3.2, -1.9, -0.8, 0, 0.6, 1.0, 1.2, 1.3, 1.2, 1.0, 0.5, -0.1, -1.1,
    -2.5, -4.3, -6.6, -9.3,
]
C_DB = [
    -14.3, -11.2, -8.5, -6.2, -4.4, -3.0, -2.0, -1.3, -0.8, -0.5, -0.3, -0.2, -0.1, 0, 0, 0, 0, 0,
    0, 0, 0, 0, -0.1, -0.2, -0.3, -0.5, -0.8, -1.3, -2.0, -3.0, -4.4, -6.2, -8.5, -11.2,
]
# fmt: on


@pytest.mark.parametrize(
    ("weight", "table_db"), [(weighting.a_weighting, A_DB), (weighting.c_weighting, C_DB)]
)
def test_a_weighting_rounds_to_the_standards_table(weight, table_db):
    assert 10 * np.log10(weight(10 ** (np.array(BANDS) / 10))) == pytest.approx(table_db, abs=0.051)


def test_bands_have_the_standards_names():
    assert [weighting.nominal_hz(band) for band in BANDS] == NOMINAL_HZ
    assert [weighting.band_of(hertz) for hertz in NOMINAL_HZ] == list(BANDS)


@given(st.floats(5, 25000))
def test_a_frequency_lies_between_its_bands_edges(hertz):
    low, high = weighting.band_edges_hz(weighting.band_of(hertz))
    assert low * (1 - 1e-12) <= hertz <= high * (1 + 1e-12)
    assert high / low == pytest.approx(2 ** (1 / 3), rel=1e-3)
