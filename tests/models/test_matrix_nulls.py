"""Strata, single margins and chosen pairs, against enumerations and vegan."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import treesampler as ts
from tests import laws
from tests.models.test_matrix_chains import random_matrix
from treesampler.identity.fingerprint import fingerprint

X = np.array([[1, 0, 0, 1, 1], [0, 1, 1, 0, 1], [0, 0, 1, 0, 0]])
STRATA = np.array(list("abaab"))
CO_OCCURRENCE = ["c-score", "s2", "nodf", "max-correlation"]
EVERY = (np.arange(2**15)[:, None] >> np.arange(15) & 1).reshape(-1, 3, 5)


def fibre(both, strata):
    """The matrices that share X's row sums within each stratum, and perhaps its column sums."""
    same = (EVERY.sum(axis=1) == X.sum(axis=0)).all(axis=1) | (not both)
    for part in ([True] * 5,) if strata is None else (strata == "a", strata == "b"):
        same &= (EVERY[:, :, part].sum(axis=2) == X[:, part].sum(axis=1)).all(axis=1)
    return EVERY[same]


def problem_of(matrix, both, strata, transposed, **more):
    if transposed:
        fixed = "both" if both else "columns"
        return ts.binary_matrix(matrix.T, fixed=fixed, row_strata=strata, **more)
    return ts.binary_matrix(matrix, fixed="both" if both else "rows", column_strata=strata, **more)


NULLS = pytest.mark.parametrize(
    ("both", "strata"), [(True, STRATA), (False, STRATA), (False, None)]
)


@NULLS
@pytest.mark.parametrize("transposed", [False, True])
def test_each_null_is_uniform_and_reversible(both, strata, transposed):
    states = [state.T if transposed else state for state in fibre(both, strata)]
    problem = problem_of(X, both, strata, transposed)
    law = dict.fromkeys(map(laws.as_key, states), 1)
    assert len(law) > 3
    assert laws.long_run(problem.kernel, problem.observed, law, steps=99, draws=5000) > laws.ALARM
    assert laws.balance(problem.kernel, states, draws=2000) > laws.ALARM


def test_a_chain_that_ignores_the_strata_is_caught():
    law = dict.fromkeys(map(laws.as_key, fibre(True, STRATA)), 1)
    assert laws.long_run(ts.binary_matrix(X).kernel, X, law, steps=99, draws=99) < laws.CAUGHT


@pytest.mark.parametrize("both", [False, True])
def test_the_law_holds_across_the_words_of_a_long_line(both):
    rows, columns = np.ix_([0, 63, 64], [0, 63, 64, 65, 129])
    matrix, strata = np.zeros((66, 130), int), np.full(130, "c")
    matrix[rows, columns], strata[columns] = X, STRATA
    kernel = problem_of(matrix, both, strata, False).kernel
    law = dict.fromkeys(map(laws.as_key, fibre(both, STRATA)), 1)
    key = lambda state: laws.as_key(state[rows, columns])  # noqa: E731
    assert laws.long_run(kernel, matrix, law, steps=3000, draws=2000, key=key) > laws.ALARM


def test_a_few_ones_in_a_long_row_are_shuffled_uniformly_within_their_stratum():
    matrix, strata = np.zeros((2, 70), int), np.arange(70) % 2
    matrix[0, [1, 69]] = 1
    kernel = ts.binary_matrix(matrix, fixed="rows", column_strata=strata).kernel
    law = dict.fromkeys(itertools.combinations(range(1, 70, 2), 2), 1)
    key = lambda state: tuple(np.flatnonzero(state))  # noqa: E731
    assert laws.long_run(kernel, matrix, law, steps=60, draws=9000, key=key) > laws.ALARM


@pytest.mark.parametrize("both", [False, True])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("shape", [(7, 9), (70, 12), (5, 130)])
def test_the_statistics_follow_the_sums_that_vary(both, transposed, shape):
    strata = np.arange(shape[1]) % 3
    problem = problem_of(random_matrix(*shape), both, strata, transposed, statistic=CO_OCCURRENCE)
    cursor, out = problem.kernel.begin(problem.observed, np.random.default_rng(1)), np.empty((4, 3))
    problem.kernel.trace(cursor, 50, False, list(problem.statistic.values()), out)
    state = problem.kernel.current(cursor)
    plain = ts.binary_matrix(state, statistic=CO_OCCURRENCE).statistic
    assert out[:, -1] == pytest.approx(
        [statistic(state) for statistic in plain.values()], rel=1e-14
    )


@pytest.mark.parametrize(
    ("fixed", "mean", "spread"),
    [("rows", 65.977, 3.614), ("columns", 60.794, 2.378), ("both", 79.739, 0.948)],
)
def test_the_finches_nodf_has_vegans_null(data, fixed, mean, spread):
    """From 20,000 draws of vegan 2.7-5's r0, c0, and curveball within odd and even islands."""
    finches = ts.read_matrix(data / "matrices/finches.csv")
    strata = np.arange(17) % 2 if fixed == "both" else None
    problem = ts.binary_matrix(finches, statistic="nodf", fixed=fixed, column_strata=strata)
    values = ts.run(problem, ts.serial(19_999, 200), seed=1, progress=False).null_distribution
    assert (values.mean(), values.std()) == pytest.approx((mean, spread), abs=0.04 * spread)


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["row_strata", "column_strata"])
def test_andersens_ratio_is_the_same_with_strata(axis):
    x, groups = random_matrix(30, 6), np.arange(30) % 3
    strata = {axis: np.arange(30 if axis == "row_strata" else 6) % 2}
    plain, within = (
        ts.binary_matrix(x, statistic="andersen-lr", groups=groups, **more) for more in ({}, strata)
    )
    assert within.statistic["andersen-lr"](x) == plain.statistic["andersen-lr"](x) > 0


def test_chosen_pairs_have_the_pvalues_of_the_whole_matrix():
    frame = pd.DataFrame(X.T, index=list("edcba"))
    states = fibre(True, None).transpose(0, 2, 1)
    choices = [(2, [(4, 2)]), (list("ECb"), [(0, 2), (0, 3), (2, 3)]), ([("a", "d")], [(4, 1)])]
    for pairs, rows in choices:
        problem = ts.binary_matrix(frame, pairs=pairs, alternative="greater")
        entries = ts.run(problem, ts.serial(1999, 30), seed=1, progress=False).entries
        for (a, b), label, pvalue in zip(rows, entries.labels, entries.pvalue, strict=True):
            tail = ((states[:, a] * states[:, b]).sum(axis=1) >= X[:, a] @ X[:, b]).mean()
            assert label == (frame.index[a], frame.index[b])
            assert pvalue == pytest.approx(tail, abs=4 * math.sqrt(tail * (1 - tail) / 1999))


def test_nulls_that_differ_have_different_identities_and_learn_nothing_else():
    nulls = itertools.product([True, False], [None, STRATA, list("aabbb")])
    assert len({fingerprint(problem_of(X, *null, False).model.identity) for null in nulls}) == 6
    others = [problem_of(x, False, STRATA, False).model.identity for x in fibre(False, STRATA)[:9]]
    assert len(set(map(fingerprint, others))) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fixed": "rows", "row_strata": list("aab")}, "change nothing"),
        ({"fixed": "rows", "chain": "swap"}, "fixes both margins"),
        ({"fixed": "rows", "statistic": "andersen-lr"}, "fixes both margins"),
        ({"fixed": "columns", "pairs": 2}, "only if the row sums are fixed"),
        ({"row_strata": list("aab"), "column_strata": STRATA}, "not both"),
        ({"column_strata": list("aab")}, "each of the 5 columns"),
        ({"row_strata": [[1], [1, 2], [2]]}, "no label for row 0"),
        ({"pairs": {0: 1, 2: 0}}, "list of pairs"),
        ({"pairs": [(0, (1, 2))]}, "no row"),
        ({"pairs": [0, 7]}, "no row '7'"),
        ({"pairs": [(0, 1), (1, 0)]}, "each pair once"),
        ({"pairs": [0, 1], "statistic": "nodf"}, "for the statistic"),
    ],
)
def test_arguments_that_do_not_go_together_are_refused(arguments, message):
    with pytest.raises(ts.InputError, match=message):
        ts.binary_matrix(X, **arguments)


@pytest.mark.parametrize("fixed", ["both", "rows"])
def test_strata_that_leave_one_matrix_are_noticed(fixed):
    problem = ts.binary_matrix(X, fixed=fixed, column_strata=range(5))
    assert "cannot move" in problem.model.warnings[0]
    assert problem.kernel.advance(problem.kernel.begin(X, np.random.default_rng(1)), 99, False) == 0


def test_sightings_under_one_margin_get_a_warning_of_what_they_omit(tmp_path):
    (tmp_path / "list.csv").write_text("sp,site\nu,a\nv,b\nu,c\n")
    matrix = ts.read_matrix(tmp_path / "list.csv", layout="sightings")
    assert "omits any column" in ts.binary_matrix(matrix, fixed="rows").model.warnings[0]
