import json
import math
from dataclasses import replace

import pytest

from sodarcal.analysis.audit import audit, plan
from sodarcal.reports.audit import write_certificate
from sodarcal.reports.audit_wording import figure
from sodarcal.reports.provenance import Provenance
from tests.audit.virtual import FIVE, AnalyticSodar


def test_the_certificate_shows_the_verdict_and_holds_the_summary(tmp_path):
    profiles, held, setup = AnalyticSodar(equation="simple").play()
    result = audit(profiles, held, replace(setup, carrier_sigma_ms=0.01))
    page = write_certificate(result, Provenance("<b>SODAR</b>"), tmp_path).read_text()
    assert "Simple" in page
    assert '<td class="fail">fail</td>' in page
    assert page.count("<svg") == 4
    assert "<b>" not in page
    document = json.loads((tmp_path / "certificate.json").read_text())
    assert document["schema"] == "sodarcal.audit"
    assert document["result"] == result.summary()
    assert document["uncertainty"][1]["budget"][-1]["sigma"] == 0.01
    assert f"End of certificate {document['number']}" in page
    for one, key in zip(
        document["uncertainty"], ("slope", "bias_ms", "range_error_m"), strict=True
    ):
        total = math.hypot(*(part["sigma"] for part in one["budget"]))
        assert total == pytest.approx(document["result"][f"{key}_sigma"], rel=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("test", ["silence", "vertical", "profiles"])
def test_a_partial_audit_says_what_it_did_not_test(tmp_path, test):
    result = audit(*AnalyticSodar(FIVE).play(steps=plan([test])))
    page = write_certificate(result, Provenance("SODAR"), tmp_path).read_text()
    assert page.count(">not tested<") == len(result.not_tested) > 0
    assert "None" not in page


def test_a_figure_is_rounded_as_far_as_its_uncertainty():
    assert figure(1.00084, 0.00123) == "1.0008 ± 0.0012"
    assert figure(-11.87, 0.62, "m") == "−11.9 ± 0.6 m"
    assert figure(None, None) == "–"
