import os
import subprocess
import sys

import pytest

SCRIPT = """
import functools, numba, numpy as np, helper, treesampler as ts
from treesampler.core.fingerprint import fingerprint
SCALE = 1
class Model:
    power = 1
    def __init__(self):
        self.names, self.own = {"a", "b", frozenset("cd")}, self
    def step(self, x, rng):
        return helper.shift(x) * SCALE + 1
def closure(weights):
    return lambda x, k=1: weights[0] + k
parts = [ts.reversible(Model().step), closure(np.ones(2)), numba.njit(lambda x: x * 1)]
print(fingerprint([*parts, functools.partial(max, 1), ts.autoregressive(0.1)]))
"""
HELPER = "def shift(x):\n    return x + 1\n"


def fingerprint(folder, script=SCRIPT, helper=HELPER, name="a.py"):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(script)
    (folder / "helper.py").write_text(helper)
    env = os.environ | {"PYTHONHASHSEED": "random"}
    return subprocess.check_output([sys.executable, "-B", folder / name], env=env)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return fingerprint(tmp_path_factory.mktemp("original"))


def test_another_process_file_or_line_is_the_same_job(original, tmp_path):
    assert fingerprint(tmp_path, "# moved\n\n" + SCRIPT, name="b.py") == original


@pytest.mark.parametrize(
    "old", ["SCALE = 1", "power = 1", "SCALE + 1", "k=1", "x * 1", "max, 1", "(0.1", "x + 1"]
)
def test_any_change_to_code_or_data_is_another_job(original, tmp_path, old):
    new = old.replace("1", "2")
    assert fingerprint(tmp_path, SCRIPT.replace(old, new), HELPER.replace(old, new)) != original
