import pytest

from tests.doctor.rig import running_trailer


@pytest.fixture
def trailer(tmp_path):
    with running_trailer(tmp_path) as trailer:
        yield trailer
