"""The test of every pair of rows, against a matrix product and an enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest

import treesampler as ts
from tests.models.test_matrix_chains import random_matrix, same_margins
from treesampler.models.matrix.pairs import MOST_ROWS, PairLabels


def shared(x):
    return (x @ x.T)[np.triu_indices(len(x), 1)]


@pytest.mark.parametrize("shape", [(2, 3), (40, 64), (70, 130), (3, 40_000)])
def test_each_entry_is_the_overlap_of_its_two_rows(shape):
    x = random_matrix(*shape)
    x[:2, 1:] = 1
    assert np.array_equal(ts.binary_matrix(x, statistic="pairs").statistic["pairs"](x), shared(x))


def test_labels_can_be_listed_or_looked_up():
    labels = PairLabels.of(list("abcdefg"))
    expected = list(itertools.combinations("abcdefg", 2))
    assert list(labels) == [labels[i] for i in range(21)] == labels[:] == expected
    assert labels[-1] == ("f", "g")
    with pytest.raises(IndexError):
        labels[21]
    assert PairLabels.of(["a", "b", "a"])[1] == ("a (row 1)", "a (row 3)")


def test_each_pair_has_its_enumerated_pvalue_and_mean():
    x = np.array([[1, 1, 1, 0, 0], [1, 1, 0, 0, 0], [0, 0, 0, 1, 1], [0, 0, 1, 1, 1]])
    frame = pd.DataFrame(x, index=["wren", "007", "owl", "dove"])
    problem = ts.binary_matrix(frame, statistic="pairs")
    entries = ts.run(problem, ts.serial(4999, 40), seed=1, progress=False).entries
    law = np.array([shared(state) for state in same_margins(x)])
    tails = np.minimum((law >= shared(x)).mean(axis=0), (law <= shared(x)).mean(axis=0))
    assert list(entries.labels) == list(itertools.combinations(frame.index, 2))
    # Four standard errors each.
    assert (abs(entries.pvalue - np.minimum(2 * tails, 1)) < 8 * np.sqrt(tails / 4999)).all()
    assert (abs(entries.mean - law.mean(axis=0)) < 4 * law.std(axis=0) / np.sqrt(4999)).all()


def test_too_many_rows_are_refused_at_once():
    with pytest.raises(ts.InputError, match="at most 4,472 rows"):
        ts.binary_matrix(np.ones((MOST_ROWS + 1, 2)), statistic="pairs")
