"""An analytic model of a faulty SODAR is calibrated, audited and corrected."""

import csv
import hashlib
import io
import json
import sys
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.analysis.audit import audit
from sodarcal.analysis.correction import check_applicability, correct
from sodarcal.analysis.tilt import calibrate
from sodarcal.certificates import AuditCertificate, CalibrationCertificate
from sodarcal.errors import InputError
from sodarcal.estimate import Estimate
from sodarcal.formats.certificates import read_certificate
from sodarcal.formats.files import read_profiles
from sodarcal.formats.tidy import write_tidy
from sodarcal.profiles import Stand
from sodarcal.reports import audit as audit_report
from sodarcal.reports import calibration as calibration_report
from sodarcal.reports.provenance import Provenance
from sodarcal_station.__main__ import main
from tests.audit.virtual import SOUND_MS, START, THREE, AnalyticSodar
from tests.quality.wind import HEIGHT_M, healthy, span

pytestmark = pytest.mark.slow

HEAD = {
    "source": "c.json",
    "number": "C-1",
    "instrument": "SITE",
    "name_in_files": "SITE",
    "simulated": False,
    "began": START,
    "measured": START,
}


def reported(u, v, w, *, gain=1.0, simple=False, zenith_deg=17.0):
    """Of a SODAR that assumes 18°, in wind that is the same at all heights; by period."""
    sin, cos = np.sin(np.radians(zenith_deg)), np.cos(np.radians(zenith_deg))
    radial = np.array([u * sin + w * cos, v * sin + w * cos, w])
    if simple:
        radial = SOUND_MS * radial / (SOUND_MS + radial)
    *leaning, w = radial * np.reshape(gain, (-1, 1))
    u, v = (leaning - w * np.cos(np.radians(18))) / np.sin(np.radians(18))
    wind = {"u_ms": u, "v_ms": v, "w_ms": w, "speed_ms": np.hypot(u, v)}
    wind["direction_deg"] = np.degrees(np.arctan2(-u, -v)) % 360
    by_gate = {name: np.outer(values, HEIGHT_M > 0) for name, values in wind.items()}
    frame = healthy(len(u), zenith_u_deg=18, zenith_v_deg=18)
    return replace(frame, by_gate=by_gate, instrument="SITE")


def calibration(speed_ms=14, angles_deg=(-25, 25), **faults):
    angle_deg = np.resize(angles_deg, 16).astype(float)
    along = speed_ms * np.random.default_rng(1).uniform(0.85, 1.15, 16)
    tilt = np.radians(angle_deg)
    profiles = reported(along * np.cos(tilt), 0 * along, along * np.sin(tilt), **faults)
    stands = [Stand(*span(profiles, n, n), deg) for n, deg in enumerate(angle_deg)]
    return calibrate(profiles, stands, ground_echo_percent=0)


def certified(result, toward="u"):
    return CalibrationCertificate(
        **HEAD,
        speed_factor=Estimate(result.speed_factor, 0.01 * result.speed_factor),
        reported_zenith_deg=18,
        meets_target=True,
        tilt_toward=toward,
        periods=tuple(zip(result.periods.angle_deg, result.periods.along_ms, strict=True)),
    )


def audited(gain=1.0, simple=False):
    leaning, _, vertical = np.broadcast_to(gain, 3)
    return AuditCertificate(
        **HEAD,
        verdict="pass",
        slope=Estimate(leaning, 0.002),
        vertical_slope=Estimate(vertical, 0.005),
        equation="simple" if simple else "two-way",
        beams=THREE,
        sound_speed_ms=SOUND_MS,
    )


def level(**faults):
    """20 m/s from eight directions."""
    toward = np.radians(np.arange(0, 360, 45.0))
    return reported(20 * np.sin(toward), 20 * np.cos(toward), 0 * toward, **faults)


@pytest.mark.parametrize(("angles_deg", "rel"), [((-25, 25), 0.002), ((-28, 8), 0.003)])
@pytest.mark.parametrize("speed_ms", [14, -14])
@pytest.mark.parametrize(
    "faults",
    [
        {},
        {"gain": 1.03},
        {"gain": (1.03, 1.03, 1)},
        {"simple": True},
        {"gain": 0.97, "simple": True},
    ],
    ids=str,
)
def test_no_error_is_corrected_twice_or_left_in(faults, speed_ms, angles_deg, rel):
    certificates = [certified(calibration(speed_ms, angles_deg, **faults)), audited(**faults)]
    wind = correct(level(**faults), certificates).profiles
    assert wind.gates("speed_ms") == pytest.approx(np.full(wind.flags.shape, 20), rel=rel)
    turned_deg = wind.gates("direction_deg")[:, 0] - np.arange(180, 540, 45)
    assert abs((turned_deg + 180) % 360 - 180).max() < 0.1


def test_the_budget_adds_in_quadrature_and_each_speed_has_its_share():
    result = correct(level(), [certified(calibration()), audited()], Estimate(1.02, 0.0051))
    assert [term.sigma_percent for term in result.terms] == pytest.approx([0.2, 0, 1, 0.5])
    assert result.total.sigma_percent == pytest.approx(1.136, abs=0.001)
    assert result.total.factor == pytest.approx(np.prod([term.factor for term in result.terms]))
    assert result.profiles.gates("speed_uncertainty_ms")[0, 0] == pytest.approx(0.232, abs=0.002)


def test_an_audit_that_cannot_tell_the_equation_widens_the_uncertainty_instead():
    _, term = correct(level(), [replace(audited(), equation=None)]).terms
    assert term.factor == 1
    assert 0.5 < term.sigma_percent < 1.2


def test_each_beam_takes_its_own_calibration_but_none_takes_two():
    on_u = certified(calibration())
    on_v = replace(on_u, tilt_toward="-v", speed_factor=Estimate(0.9, 0.018))
    wind = correct(level(zenith_deg=18), [on_v, on_u]).profiles
    assert wind.gates("speed_ms")[[0, 2], 0] == pytest.approx([18, 21.14], abs=0.02)
    assert wind.gates("speed_uncertainty_ms")[[0, 2], 0] == pytest.approx([0.36, 0.21], abs=0.01)
    with pytest.raises(InputError, match="twice"):
        correct(level(), [on_u, on_u])


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"measured": START - timedelta(days=430)}, "more than 12 months"),
        ({"measured": START + timedelta(days=330)}, "more than 12 months"),
        ({"meets_target": False}, "missed its target"),
        ({"meets_target": False, "failed_checks": ("heights",)}, "agreement between heights"),
        ({"reported_zenith_deg": 22}, "another setting"),
    ],
)
def test_a_questionable_certificate_gives_a_warning(change, warning):
    good = certified(calibration())
    assert check_applicability(level(), [good], simulated=False) == []
    (text,) = check_applicability(level(), [replace(good, **change)], simulated=False)
    assert warning in text


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """As the product writes them, under a name that a person typed."""
    folder, provenance = tmp_path_factory.mktemp("cal"), Provenance("No. 17", name_in_files="SITE")
    calibration_report.write_certificate(calibration(gain=1.03), provenance, folder / "tilt")
    audit_report.write_certificate(
        audit(*AnalyticSodar(gain=1.03).play()), provenance, folder / "audit"
    )
    return folder / "tilt/certificate.json", folder / "audit/certificate.json"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path, certificates):
    def run(*options, data=None, instrument="SITE", certificate=certificates[0]):
        if data is None:
            data = tmp_path / "wind.csv"
            data.write_text("".join(write_tidy(replace(level(gain=1.03), instrument=instrument))))
        arguments = ["sodarcal", "correct", data, "--certificate", certificate, *options]
        monkeypatch.setattr(sys, "argv", list(map(str, arguments)))
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


def test_the_command_writes_corrected_csv_and_prints_the_budget(run, certificates):
    result = run(certificates[1], "--site-factor", 1.02, "--site-factor-sigma", 0.002)
    row = next(csv.DictReader(io.StringIO(result.out)))
    assert float(row["speed_ms"]) == pytest.approx(20.4, abs=0.05)
    assert float(row["reported_speed_ms"]) == pytest.approx(19.49, abs=0.01)
    assert all(name in result.err for name in ("Doppler scale", "Beam angle", "Site", "Together"))


def test_corrected_data_are_not_corrected_again(run, tmp_path):
    first = run("--out", tmp_path / "once.csv", "--json")
    assert json.loads(first.out)["factor"] == pytest.approx(1.057, abs=0.002)
    second = run(data=tmp_path / "once.csv")
    assert (second.status, second.out) == (2, "")
    assert "already corrected" in second.err


@pytest.mark.parametrize("instrument", ["OTHER", "SITE, OTHER", ""])
def test_another_instruments_certificate_is_refused(run, instrument):
    result = run(instrument=instrument)
    assert (result.status, result.out) == (2, "")
    assert "'No. 17' ('SITE' in its files)" in result.err


def test_a_simulated_certificate_corrects_only_simulated_data(run, certificates, tmp_path):
    path = tmp_path / "simulated.json"
    path.write_text(json.dumps(unnumbered(certificates[0]) | {"simulated": True}))
    assert "cannot correct real data" in run(certificate=path).err
    assert run("--simulated", certificate=path).status == 0


def test_bad_options_are_refused(run, tmp_path):
    assert "among the inputs" in run("--out", tmp_path / "wind.csv").err
    assert "go together" in run("--site-factor", 1.02).err
    assert "ratios" in run("--site-factor", 2, "--site-factor-sigma", 0.2).err
    assert "not a certificate.json" in run(certificate=tmp_path / "wind.csv").err


@pytest.mark.parametrize("name", ["x.nc", "x.JSON", "x.xlsx", "x.pdf", "x.csv.gz"])
def test_csv_is_not_written_under_another_formats_name(run, tmp_path, name):
    result = run("--out", tmp_path / name)
    assert (result.status, (tmp_path / name).exists()) == (2, False)
    assert "sodarcal export" in result.err


def unnumbered(path):
    """A certificate's JSON with no number to check it by, as in release 0.1.0."""
    document = json.loads(path.read_text())
    return {key: document[key] for key in document.keys() - {"number", "page_sha256", "sources"}}


def test_an_edited_certificate_corrects_nothing(run, certificates, tmp_path):
    document = json.loads(certificates[0].read_text())
    document["result"]["speed_factor"] += 0.01
    (path := tmp_path / "edited.json").write_text(json.dumps(document))
    result = run(certificate=path)
    assert result.status == 2 and "does not match its number" in result.err


def test_corrected_csv_names_its_certificates(run, certificates, tmp_path):
    path, document = tmp_path / "old.json", unnumbered(certificates[0])
    del document["result"]["budget"]
    path.write_text(json.dumps(document))
    result = run(certificates[1], "--out", tmp_path / "out.csv", certificate=path)
    assert "old.json has no budget" in result.err
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    numbers = f"sha256:{digest[:12]}", read_certificate(certificates[1]).number
    assert read_profiles(tmp_path / "out.csv").profiles.certificates == numbers


@given(st.data())
def test_a_damaged_certificate_gives_finite_speeds_or_a_clear_error(certificates, data):
    path = data.draw(st.sampled_from(certificates))
    document = unnumbered(path)
    part = data.draw(st.sampled_from([document, document["result"], document["campaign"]]))
    junk = [None, "x", [], {}, [[0, 0]] * 3, -1, 0, float("nan"), 1e300, True]
    part[data.draw(st.sampled_from(sorted(part)))] = data.draw(st.sampled_from(junk))
    (damaged := path.with_name("damaged.json")).write_text(json.dumps(document))
    try:
        certificate = read_certificate(damaged)
    except InputError as error:
        assert "damaged.json" in str(error)
    else:
        assert np.isfinite(correct(level(), [certificate]).profiles.gates("speed_ms")).all()


@pytest.mark.parametrize("name", ["vector_speed_ms", "cluster_east_ms", "cluster_north_ms"])
def test_every_horizontal_speed_is_corrected_alike(name):
    wind = level()
    wind = replace(wind, by_gate={**wind.by_gate, name: wind.gates("speed_ms")})
    corrected = correct(wind, [certified(calibration())]).profiles
    assert corrected.gates(name) == pytest.approx(corrected.gates("speed_ms"))
