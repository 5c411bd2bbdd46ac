import itertools
import json
import math
import pickle
import zipfile

import numpy as np
import pytest

import treesampler as ts
from treesampler.results.result import contents


@pytest.fixture(scope="module")
def result():
    statistics = {"x": float, "../ä": lambda x: math.inf if x > 0.5 else 0}
    problem = ts.Problem(1.0, ts.autoregressive(0.5), statistics, "two-sided")
    return ts.run(problem, ts.split_star(99, 3, arms=4), seed=2**100)


def test_a_result_round_trips_without_pickle(result, tmp_path, monkeypatch):
    result.save(tmp_path / "result")
    for name in ("load", "loads"):
        monkeypatch.delattr(pickle, name)
    loaded = ts.load(tmp_path / "result")
    assert loaded == result
    assert (loaded.seconds, contents(loaded).model) == (result.seconds, contents(result).model)
    assert np.array_equal(loaded["x"].null_distribution, result["x"].null_distribution)
    assert loaded["../ä"].statistic == math.inf


def test_damage_anywhere_is_noticed_or_harmless(result, tmp_path):
    path = tmp_path / "result"
    result.save(path)
    data, noticed = path.read_bytes(), 0
    rng = np.random.default_rng(0)
    # Bytes anywhere, a cut anywhere, and each kind of compression that a zip can name.
    method = data.index(b"PK\x01\x02") + 10
    changes = [*rng.integers([len(data), 256], size=(400, 2)), *((method, n) for n in range(100))]
    damaged = [data[:place] + bytes([byte]) + data[place + 1 :] for place, byte in changes]
    for one in [*damaged, *(data[:end] for end in rng.integers(len(data), size=30))]:
        path.write_bytes(one)
        try:
            assert ts.load(path) == result
        except ts.InputError as error:
            noticed += "is damaged, or is not a treesampler result" in str(error)
    assert noticed > 400


@pytest.mark.filterwarnings("ignore:The samples are too few")
def test_labels_that_repeat_their_names_take_little_room(tmp_path):
    def pairs(x):
        return np.full(len(pairs.labels), x)

    names = [np.random.default_rng(i).bytes(20).hex() for i in range(200)]
    pairs.labels = list(itertools.combinations(names, 2))
    result = ts.run(
        ts.Problem(1, ts.independent(lambda rng: rng.integers(2)), pairs), ts.serial(9, 1), seed=1
    )
    result.save(tmp_path / "result")
    assert (tmp_path / "result").stat().st_size < 2 * len(pairs.labels)
    assert list(ts.load(tmp_path / "result").entries.labels) == pairs.labels


def test_a_later_format_is_refused_by_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "result", "w") as archive:
        archive.writestr("result.json", json.dumps({"format_version": 99}))
    with pytest.raises(ts.InputError, match=r"format version 99.*Upgrade"):
        ts.load(tmp_path / "result")


def test_one_of_several_statistics_must_be_chosen(result):
    with pytest.raises(ts.InputError, match=r"result\['x'\]\.pvalue"):
        _ = result.pvalue
    with pytest.raises(KeyError, match="the statistics are"):
        result["y"]
