import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from typer.testing import CliRunner

from sodarcal.analysis.climate import ClimateSettings, Temperatures, describe
from sodarcal.errors import InputError
from sodarcal.formats.merging import merge
from sodarcal.formats.tidy import write_tidy
from sodarcal.profiles import Flag
from sodarcal.reports.climate import page, summary
from sodarcal.reports.provenance import Provenance
from sodarcal_station.cli import app
from tests.climate.synthetic import DAY, HEIGHTS_M, power_law, profiles, red_noise

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]


def words(html):
    return re.sub(r"(?s)<style.*?</style>|<[^>]*>", " ", html)


def test_the_page_holds_every_section_and_needs_no_other_file(tmp_path):
    rng = np.random.default_rng(0)
    speed_ms = power_law(0.2, 10 + red_noise(rng, DAY, 30)) + rng.normal(0, 0.1, (DAY, 10))
    made = profiles(speed_ms, 250 + 10 * red_noise(rng, DAY, 30))
    made.by_gate["sigma_speed_ms"] = speed_ms / 10
    wind, log, out = (tmp_path / name for name in ("wind.csv", "log.csv", "new/page.html"))
    wind.write_text("".join(write_tidy(made)))
    rows = [f"{t},{10 + i % 5},12,{40 + i % 9}\n" for i, t in enumerate(made.start)]
    log.write_text("time,air_temperature,surface_temperature,LAeq\n" + "".join(rows))
    options = [
        "--weather-log",
        log,
        "--noise-log",
        log,
        "--site",
        "<b>Hill",
        "--out",
        out,
        "--json",
    ]
    run = CliRunner().invoke(app, ["report", *map(str, [wind, *options])], catch_exceptions=False)
    figures, html = json.loads(run.stdout), out.read_text(encoding="utf-8")
    assert figures["missing"] == {}
    assert figures["shear"]["exponent"]["mean"] == pytest.approx(0.2, abs=0.005)
    assert html.count("<svg") == 12
    assert "&lt;b&gt;Hill" in html
    assert not re.search(r'(src|href)="(?!#|data:)', html)


def test_the_page_names_the_certificate_of_corrected_data():
    def text(made):
        climate = describe(made, ClimateSettings())
        return words(page(climate, made, summary(climate, Provenance(""), [])))

    made = profiles(np.full((5, 10), 8.0))
    made.flags[:] = Flag.RAIN  # so that few plots are drawn
    by_gate = {**made.by_gate, "speed_uncertainty_ms": made.gates("speed_ms") / 100}
    corrected = text(replace(made, by_gate=by_gate, certificates=("C-17",)))
    assert "corrected by certificate C-17" in corrected
    assert "no calibration" not in corrected
    assert "no calibration" in text(made)


def flagged(made, flag):
    made.flags[:] = flag
    return made


THIN = {
    "one period": (profiles(power_law([0.2])), "too few for bounds"),
    "one height": (profiles(np.full((50, 1), 8), height_m=[50]), "No two heights"),
    "calm": (profiles(np.zeros((50, 10))), "No period has more than 4 m/s"),
    "no speed": (profiles(np.full((5, 10), np.nan)), "reported no speed"),
    "all rain": (flagged(profiles(power_law([0.2] * 5)), Flag.RAIN), "No gate is usable"),
    "no direction": (profiles(power_law([0.2] * 5), np.nan), "no wind direction"),
    "20 years apart": (
        merge([profiles(power_law([0.2]), start=day) for day in ("2004-01-01", "2024-01-01")]),
        "time axis is broken",
    ),
}


@pytest.mark.parametrize("case", THIN)
def test_a_section_that_the_data_cannot_support_says_why(case):
    made, reason = THIN[case]
    climate = describe(made, ClimateSettings())
    text = words(page(climate, made, summary(climate, Provenance(""), ["wind.dat, line 7: cut"])))
    assert reason in text
    assert "wind.dat, line 7: cut" in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


@given(
    arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, max_side=10).map(lambda s: (3 * s[0] - 2, s[1])),
        elements=st.integers(0, 350).map(lambda n: n / 10) | st.just(np.nan),
    )
)
def test_any_record_gives_each_section_or_its_reason(speed_ms):
    made, air_c = profiles(speed_ms, 0, HEIGHTS_M[: speed_ms.shape[1]]), np.zeros(len(speed_ms))
    climate = describe(made, ClimateSettings(), Temperatures(air_c, air_c + 1, 2))
    assert {name for name, part in vars(climate).items() if part is None} == set(climate.missing)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--sector", "north"], "no sector"),
        (["--sea"], "need --weather-log"),
        (["--out", "wind.dat"], "end in .html"),
    ],
)
def test_bad_options_are_refused_before_any_file_is_read(options, message):
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, ["report", "wind.dat", *options], catch_exceptions=False)


@pytest.mark.parametrize(
    ("name", "caution"),
    [("metek/0616.sdr", "thermometer is suspect"), ("remtech/20200626.dat", "clock is wrong")],
)
def test_a_real_fault_is_reported_above_the_first_plot(real_data, tmp_path, name, caution):
    out = tmp_path / "page.html"
    CliRunner().invoke(
        app, ["report", str(real_data / name), "--out", str(out)], catch_exceptions=False
    )
    assert caution in out.read_text(encoding="utf-8").partition("<svg")[0]
