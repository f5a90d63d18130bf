import gc
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

REAL_DATA = Path(os.environ.get("SODARCAL_DATA", Path(__file__).parents[2] / "shared" / "data"))

# At Python's usual threshold of 700, garbage collection takes a fifth of the time to load tests.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()  # modules and tests stay to the end, so the garbage collector need not visit them


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(items):
    """Group the tests for `--dist loadgroup`, which runs each group on one worker.

    The `processes` tests are one group, so that no two stations compete for the CPU. It takes
    longest, so it starts first. The rest are grouped by file, to share module fixtures.
    """
    items.sort(key=lambda item: not item.get_closest_marker("processes"))
    for item in items:
        file = item.nodeid.partition("::")[0]
        group = "processes" if item.get_closest_marker("processes") else file
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def real_data():
    """The folder of real instrument files, which are not ours to distribute."""
    if not REAL_DATA.is_dir():
        pytest.skip("no real instrument files: set SODARCAL_DATA to their folder")
    return REAL_DATA


@pytest.fixture
def fast_path(tmp_path):
    """Like `tmp_path`, but in RAM if possible, where a database's flushes cost nothing."""
    with TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else tmp_path) as name:
        yield Path(name)


@pytest.fixture(scope="session", autouse=True)
def ram_disk(tmp_path_factory):
    """Replaces /dev/shm, so that the services that tests start leave nothing there."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SODARCAL_RAM_DIR", str(tmp_path_factory.mktemp("ram")))
        yield
