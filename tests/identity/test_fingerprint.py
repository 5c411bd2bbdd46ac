import importlib
import linecache
import os
import runpy
import site
import subprocess
import sys

import numpy as np
import pytest

from treesampler.identity import user_code
from treesampler.identity.fingerprint import fingerprint

SCRIPT = """
import collections, dataclasses, enum, functools, numba, numpy as np
import helper, held, package.inner, treesampler as ts
SCALE = 1
class Model:
    power = 1
    def __init__(self):
        self.names, self.own, self.module = {"a", "b", frozenset("cd")}, self, held
    def step(self, x, rng):
        return helper.shift(x) * SCALE + 1
    def __getitem__(self, i):
        return i - 1
    @functools.cached_property
    def cached(self):
        return 5 % 1
@dataclasses.dataclass(frozen=True, slots=True)
class Point:
    x: list = dataclasses.field(default_factory=lambda: [1])
    def __post_init__(self):
        return self.x @ 1
class Kind(enum.Enum):
    ONE = 1
class Scaled:
    def __init__(self, function, by):
        functools.update_wrapper(self, function)
        self.by = by
    def __call__(self, x):
        return self.by * self.__wrapped__(x)
def closure(weights):
    return lambda x, k=1: weights[0] + k
def importing(x):
    import late
    from package.lazy import RATE
    return late.f(x) * RATE + package.inner.DEPTH
importing.attribute = 1
Pair = collections.namedtuple("Pair", "a b")
twins = lambda: lambda x: x / 1, lambda x: x ** 1
parts = [ts.reversible(Model().step), closure(np.ones(2)), numba.njit(lambda x: x * 1)]
parts += [functools.partial(max, 1), ts.autoregressive(0.1), Point, Kind.ONE, Scaled(abs, 1)]
parts += [importing, Pair(3, 1), twins[0](), twins[1], np.array([None, 1])]
"""
FILES = {
    "job.py": SCRIPT,
    "helper.py": "def shift(x):\n    return x + 1\ndef unused():\n    return 100\n",
    "held.py": "WIDTH = 1\n",
    "late.py": "def f(x):\n    return x // 1\n",
    "package/__init__.py": "",
    "package/inner.py": "DEPTH = 1\n",
    "package/lazy.py": "from . import inner\nRATE = 1\n",
}
EDITS = [
    "SCALE = 1", "power = 1", "SCALE + 1", "k=1", "x * 1", "max, 1", "(0.1", "x + 1", "i - 1",
    "5 % 1", "[1])", "x @ 1", "ONE = 1", "abs, 1", "x // 1", "RATE = 1", "DEPTH = 1", "WIDTH = 1",
    "attribute = 1", "(3, 1", "x / 1", "x ** 1", "None, 1",
]  # fmt: skip


def write(folder, files, old="", new=""):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace(old, new))


@pytest.fixture
def hashes(tmp_path_factory):
    """Load the files afresh, with one edit, and hash the job by its bytecode and by its text."""

    def load(old="", new="", files=FILES, installed=False):
        folder = tmp_path_factory.mktemp("code")
        write(folder, files, old, new)
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(folder)
            if installed:
                patch.setattr(site, "getusersitepackages", lambda: str(folder))
            try:
                parts = importlib.import_module("job").parts
                return fingerprint(parts), fingerprint(parts, by_source=True)
            finally:
                for name in files:
                    sys.modules.pop(name[:-3].replace("/", ".").removesuffix(".__init__"), None)

    return load


def test_another_process_file_or_line_is_the_same_job(tmp_path, hashes):
    shown = "\nfrom treesampler.identity.fingerprint import fingerprint as f\n"
    shown += "print(f(parts), f(parts, by_source=True))"
    write(tmp_path, FILES | {"other.py": "# moved\n\n" + SCRIPT + shown})
    env = os.environ | {"PYTHONHASHSEED": "random"}
    out = subprocess.check_output([sys.executable, "-B", tmp_path / "other.py"], env=env, text=True)
    assert tuple(out.split()) == hashes() == hashes("return 100", "return 200")


@pytest.mark.parametrize("old", EDITS)
def test_any_change_to_code_or_data_is_another_job(hashes, old):
    assert not set(hashes(old, old.replace("1", "2"))) & set(hashes())


@pytest.mark.parametrize("origin", ["copied", "folder", "index"])
def test_an_edit_to_a_module_in_site_packages_is_another_job(hashes, origin):
    files = {"job.py": "from mine import step\nparts = step", "mine.py": "def step(x): return 1"}
    if origin != "copied":
        files["mine-3.dist-info/METADATA"] = "Name: mine\nVersion: 3\n"
        files["mine-3.dist-info/top_level.txt"] = "mine\n"
    if origin == "folder":
        files["mine-3.dist-info/direct_url.json"] = "{}"
    same, edited = (hashes("1", new, files, installed=True) for new in "12")
    assert hashes(files=files, installed=True) == same != edited


def test_text_is_hashed_for_every_function_so_no_bytecode_counts(hashes, monkeypatch):
    from treesampler.identity import fingerprint as module

    before = hashes()
    monkeypatch.setattr(module, "_bytecode", lambda code: "another Python's")
    after = hashes()
    assert (after[0] == before[0], after[1] == before[1]) == (False, True)


def test_a_file_that_was_edited_after_it_was_loaded_is_not_the_functions_text(tmp_path):
    file = tmp_path / "step.py"
    file.write_text("def step(x):\n    return x + 1\n")
    code = runpy.run_path(str(file))["step"].__code__
    assert user_code.source_of(code) == "def step(x):\n    return x + 1"
    file.write_text("def step(x):\n    return x + 2\n")
    linecache.clearcache()
    assert user_code.source_of(code) is None


def test_values_that_look_alike_are_told_apart():
    values = [1, 1.0, True, "1", (1,), [1], {1}, np.int64(1), np.int32(1), np.array(1), np.ones(1)]
    values += [np.sum, np.ma.sum, np.sin, np.cos, np.linalg.norm, {1: 1}, np.float64(1), os, sys]
    assert len({fingerprint(value) for value in values}) == len(values)
