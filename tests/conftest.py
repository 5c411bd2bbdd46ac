from pathlib import Path

import pytest

from tests.clusters import Cluster

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real data with known answers, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("the reference data is absent from ../shared/data")
    return DATA


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """A scheduler with two workers, for tests that leave it unharmed."""
    with Cluster(tmp_path_factory.mktemp("cluster"), workers=2) as running:
        yield running
