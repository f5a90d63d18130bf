import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

REAL_DATA = Path(os.environ.get("SODARCAL_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def real_data():
    """The folder of real instrument files, which are not ours to distribute."""
    if not REAL_DATA.is_dir():
        pytest.skip("no real instrument files: set SODARCAL_DATA to their folder")
    return REAL_DATA


@pytest.fixture(scope="session", autouse=True)
def ram_disk(tmp_path_factory):
    """Services that the tests start leave nothing in /dev/shm."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SODARCAL_RAM_DIR", str(tmp_path_factory.mktemp("ram")))
        yield
