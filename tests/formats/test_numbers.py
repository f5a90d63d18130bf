import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sodarcal.formats.asc.rows import parse_rows

rows = st.lists(st.tuples(st.integers(-999, 9999), st.floats(-99, 999)), min_size=1, max_size=5)


@settings(max_examples=100)
@given(rows, st.integers(0, 59), st.sampled_from(["", *" -.7x\n"]))
def test_aligned_rows_convert_exactly_as_float_does_even_when_damaged(values, at, damage):
    text = "".join(f"{whole:4d}{real:7.2f}\n" for whole, real in values)
    at %= len(text)
    text = text[:at] + damage + text[at + len(damage) :]
    try:
        expected = np.array([[*map(float, r.split())] for r in text.split("\n") if r.strip()])
    except ValueError:
        with pytest.raises(ValueError):
            parse_rows(text)
    else:
        assert parse_rows(text).tolist() == expected.tolist()
