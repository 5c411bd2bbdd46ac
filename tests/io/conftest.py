import warnings

import pytest

from treesampler.core.errors import TreesamplerWarning


@pytest.fixture
def write(tmp_path):
    """Make a file from text or bytes."""

    def make(content, name="input.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return make


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", TreesamplerWarning)
        yield
