from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real data with known answers, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("the reference data is absent from ../shared/data")
    return DATA
