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
    for place in range(0, len(data), 7):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :])
        try:
            assert ts.load(path) == result
        except ts.InputError:
            noticed += 1
    assert noticed > len(data) / 14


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
