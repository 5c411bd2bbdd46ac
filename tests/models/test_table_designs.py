"""Paired and one-way tables, the test of each cell, and the order of levels."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import treesampler as ts
from tests import laws

PAIRED = np.array([[4, 3, 0], [1, 2, 2], [1, 0, 7]])
#: Agresti's approval of the prime minister, and Stuart's grades of the two eyes.
APPROVAL = [[794, 150], [86, 570]]
VISION = [[1520, 266, 124, 66], [234, 1512, 432, 78], [117, 362, 1772, 205], [36, 82, 179, 492]]


def outcome(problem, samples=19_999):
    return ts.run(problem, ts.serial(samples, problem.model.steps), seed=1, progress=False)


def near(pvalue, samples=19_999):
    """Four standard errors."""
    return pytest.approx(pvalue, abs=4 * np.sqrt(pvalue * (1 - pvalue) / samples) + 1 / samples)


def symmetric_law(table):
    above = np.triu_indices(len(table), 1)
    sums, law = (table + table.T)[above], {}
    for counts in itertools.product(*(range(n + 1) for n in sums)):
        state = np.diag(table.diagonal())
        state[above], state[above[::-1]] = counts, sums - counts
        law[laws.as_key(state)] = stats.binom.pmf(counts, sums, 0.5).prod()
    return law


def multinomial_law(total, ratios):
    states = [s for s in itertools.product(range(total + 1), repeat=len(ratios)) if sum(s) == total]
    chances = stats.multinomial.pmf(states, total, np.divide(ratios, sum(ratios)))
    return dict(zip(states, chances, strict=True))


@pytest.mark.parametrize(
    ("table", "arguments", "law"),
    [
        (PAIRED, {"model": "symmetry"}, symmetric_law(PAIRED)),
        (np.array([[0, 60], [30, 1]]), {"model": "symmetry"}, None),
        (np.array([4, 1, 0, 1]), {"proportions": [1, 2, 1, 5]}, multinomial_law(6, [1, 2, 1, 5])),
        (np.array([30, 9, 1]), {"proportions": [9, 3, 1]}, multinomial_law(40, [9, 3, 1])),
    ],
)
def test_each_chain_has_its_law(table, arguments, law):
    law = law or symmetric_law(table)
    problem = ts.count_table(table, **arguments)
    assert not problem.model.caveats
    assert laws.long_run(problem.kernel, table, law, steps=200, draws=4000) > laws.ALARM
    states = [np.reshape(key, table.shape) for key in law]
    assert laws.balance(problem.kernel, states, list(law.values()), draws=3000) > laws.ALARM


def test_other_proportions_would_be_caught():
    kernel = ts.count_table([4, 1, 1], proportions=[1, 2, 1]).kernel
    law = multinomial_law(6, [1, 2.5, 1])
    assert laws.long_run(kernel, [4, 1, 1], law, steps=100, draws=4000) < laws.CAUGHT


@pytest.mark.parametrize(
    ("table", "chi2", "pvalue"),
    [(APPROVAL, 17.355932, 3.099293e-05), (VISION, 19.10655, 0.00398742)],
)
def test_symmetry_has_the_statistic_of_rs_mcnemar_test(table, chi2, pvalue):
    problem = ts.count_table(table, model="symmetry")
    assert problem.statistic["chi2"](problem.observed) == pytest.approx(chi2)
    assert problem.model.asymptotic["chi2"] == pytest.approx(pvalue, rel=1e-5)


def test_mcnemars_exact_pvalues_are_binomial():
    problem = ts.count_table([[5, 11], [4, 9]], model="symmetry", statistic="chi2")
    assert outcome(problem).pvalue == near(stats.binomtest(11, 15).pvalue)
    problem = ts.count_table(
        [[5, 11], [4, 9]], model="symmetry", statistic="trend", alternative="greater"
    )
    result = outcome(problem)
    assert result.statistic == pytest.approx(7 / np.sqrt(15))
    assert result.pvalue == near(stats.binom.sf(10, 15, 0.5))


def test_a_paired_table_is_matched_by_its_labels():
    frame = pd.DataFrame([[11, 5], [9, 4]], index=["yes", "no"], columns=["No", "Yes"])
    assert ts.count_table(frame, model="symmetry").observed.tolist() == [[5, 11], [4, 9]]
    pairs = {"before": list("aabbc"), "after": list("abaab")}
    problem = ts.count_table(pairs, factors=list(pairs), model="symmetry")
    assert problem.observed.tolist() == [[1, 1, 0], [2, 0, 0], [0, 1, 0]]
    assert problem.model.facts["degrees_of_freedom"] == 2
    visits = {"visit": [1, 2, 1, 2], "outcome": list("abba")}
    with pytest.raises(ts.InputError, match="a column for each member"):
        ts.count_table(visits, factors=list(visits), model="symmetry")


def test_proportions_have_their_enumerated_pvalue():
    law = multinomial_law(16, [1, 2, 1])
    chi2 = stats.chisquare(list(law), [4, 8, 4], axis=1).statistic
    result = outcome(ts.count_table([8, 6, 2], proportions=[1, 2, 1]))
    assert (result.statistic, result.asymptotic_pvalue) == pytest.approx((5.5, np.exp(-2.75)))
    assert result.pvalue == near(np.array(list(law.values()))[chi2 >= 5.5].sum())


def test_a_level_that_never_occurs_keeps_its_share():
    seen = pd.Series(list("bbbba")).value_counts()
    problem = ts.count_table(seen, proportions={"a": 1, "B": 1, "c": 2})
    assert problem.observed.tolist() == [1, 4, 0]
    assert "count of 0" in ts.count_table(seen, model="proportions").model.caveats[0]
    assert "b = 0.25, a = 0.75" in ts.count_table(seen, proportions=[1, 3]).model.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"proportions": [1, 2]}, "a positive number for each"),
        ({"proportions": [1, 0, 2]}, "a positive number for each"),
        ({"proportions": {"a": 1, "b": 1, "cc": 1}}, "each level of level once"),
        ({"proportions": [1, 1, 1], "model": "symmetry"}, "single factor"),
        ({"proportions": [1, 1, 1], "structural_zeros": [[0]]}, "no structural zeros"),
    ],
)
def test_bad_proportions_are_refused(arguments, message):
    with pytest.raises(ts.InputError, match=message):
        ts.count_table({"a": 3, "b": 1, "c": 2}, **arguments)


def test_each_cell_has_its_hypergeometric_pvalue():
    table = pd.DataFrame([[9, 3, 1, 0], [3, 5, 6, 0], [2, 2, 2, 0]], list("xyz"), list("abcd"))
    entries = outcome(ts.count_table(table, statistic="cells"), 9999).entries
    assert list(entries.labels) == list(itertools.product("xyz", "abc"))
    for (row, column), pvalue in zip(entries.labels, entries.pvalue, strict=True):
        law = stats.hypergeom(33, table.loc[row].sum(), table[column].sum())
        tail = min(law.cdf(table.loc[row, column]), law.sf(table.loc[row, column] - 1), 0.5)
        assert pvalue / 2 == near(tail, 9999)


def test_a_paired_table_has_one_cell_for_each_two_levels():
    cells = ts.count_table(PAIRED, model="symmetry", statistic="cells").statistic["cells"]
    assert (cells.labels, cells(PAIRED).tolist()) == (
        [("1", "2"), ("1", "3"), ("2", "3")],
        [3, 0, 2],
    )


ROWS = ["placebo,cured,110", "drug,ill,110", "drug,cured,98", "placebo,ill,82"]


def long_file(folder, rows, header="arm,outcome,count"):
    (folder / "long.csv").write_text("\n".join([header, *rows]))
    return ts.read_counts(folder / "long.csv")


@pytest.mark.parametrize("statistic", ["odds-ratio", "trend"])
def test_the_order_of_the_rows_does_not_choose_the_tail(tmp_path, statistic):
    for rows in itertools.permutations(ROWS):
        counts = long_file(tmp_path, rows)
        problem = ts.count_table(counts, statistic=statistic, alternative="greater")
        assert problem.observed.tolist() == [[98, 110], [110, 82]]
        assert bool(problem.model.warnings) == (rows[0] != "drug,cured,98")


@pytest.mark.filterwarnings("ignore:The levels of")
def test_a_one_sided_odds_ratio_keeps_its_level_in_a_file_that_is_sorted_by_its_counts(tmp_path):
    """Of 150 true nulls, 30 are rejected at 0.2 at most on average, and over 45 once in 1,000."""
    rng, rejected = np.random.default_rng(0), np.zeros(2)
    cells = np.array(list(itertools.product(["drug", "placebo"], ["cured", "ill"])))
    for seed in range(150):
        counts = rng.multinomial(2000, [0.25] * 4)
        rows = [f"{','.join(cells[cell])},{counts[cell]}" for cell in np.argsort(-counts)]
        table = long_file(tmp_path, rows)
        # Stating the file's order shows what it would do.
        for place, order in enumerate([None, dict(enumerate(table.levels))]):
            problem = ts.count_table(
                table, order=order, statistic="odds-ratio", alternative="greater"
            )
            result = ts.run(problem, ts.serial(49, 1), seed=seed, progress=False)
            rejected[place] += result.pvalue <= 0.2
    assert 15 < rejected[0] <= 45 < rejected[1]


def test_the_order_of_the_rows_does_not_choose_the_cell_of_a_paired_table(tmp_path):
    for rows in itertools.permutations(["yes,no,11", "yes,yes,5", "no,yes,3"]):
        problem = ts.count_table(
            long_file(tmp_path, rows), model="symmetry", statistic="cells", alternative="greater"
        )
        cells = problem.statistic["cells"]
        assert (cells.labels, cells(problem.observed).tolist()) == ([("no", "yes")], [3])


def test_pairs_are_doubted_if_each_member_has_a_level_that_the_other_lacks():
    pairs = {"before": ["yes", "yes", "no"], "after": ["No", "yes", "yes"]}
    (warning,) = ts.count_table(pairs, factors=list(pairs), model="symmetry").model.warnings
    assert "only some have a match" in warning


@pytest.mark.parametrize("ordered", [False, True])
def test_a_category_that_never_occurs_keeps_its_share(ordered):
    rolls = pd.DataFrame({"face": pd.Categorical(list("aabb"), list("abc"), ordered)})
    assert ts.count_table(rolls, factors="face", model="proportions").observed.tolist() == [2, 2, 0]


@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_subjects_levels_that_are_given_as_counts_are_doubted(kind):
    rolls = [1, 6, 6, 2, 3, 6, 5, 4, 6, 6, 1, 2]
    (warning,) = ts.count_table(kind(rolls), model="proportions").model.warnings
    assert "counts of 12 levels" in warning
    counted = pd.Series(rolls).value_counts()
    named = dict(zip("abcdefghijkl", rolls, strict=True))
    for data in counted, kind(counted.tolist()), named:
        assert not ts.count_table(data, model="proportions").model.warnings


def test_a_stated_order_is_kept_and_needs_no_warning(tmp_path):
    order = {"arm": ["Placebo", "drug"], 1: ["ill", "cured"]}
    problem = ts.count_table(long_file(tmp_path, ROWS), order=order, statistic=["odds-ratio", sum])
    assert (problem.observed.tolist(), problem.model.warnings) == ([[82, 110], [110, 98]], ())
    with pytest.raises(ts.InputError, match="each level of arm once"):
        ts.count_table(long_file(tmp_path, ROWS), order={"arm": ["drug", "plcebo"]})


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ({"statistic": "chi2"}, None),
        ({"statistic": np.max}, "as the file lists them"),
        ({"statistic": "trend", "scores": {"arm": [0, 1]}}, "in the order placebo, drug"),
    ],
)
def test_what_goes_by_position_keeps_the_files_order(tmp_path, arguments, warning):
    problem = ts.count_table(long_file(tmp_path, ROWS), **arguments)
    assert problem.observed.tolist() == [[110, 82], [98, 110]]
    assert [warning in said for said in problem.model.warnings] == [True] * bool(warning)


def test_a_trend_keeps_three_levels_in_the_files_order_and_says_so(tmp_path):
    rows = ["low,a,5", "low,b,1", "medium,a,3", "medium,b,3", "high,a,1", "high,b,6"]
    counts = long_file(tmp_path, rows, "dose,outcome,count")
    (warning,) = ts.count_table(counts, statistic="trend").model.warnings
    assert "order low, medium, high" in warning
    order = {"dose": ["none", "low", "medium", "high"]}
    problem = ts.count_table(counts, statistic="trend", order=order)
    assert (problem.observed[:, 0].tolist(), problem.model.warnings) == ([0, 5, 3, 1], ())


def test_a_frame_with_two_rows_for_each_subject_is_doubted():
    frame = pd.DataFrame(
        {"who": np.arange(40) // 2, "a": np.arange(40) % 2, "b": [0, 1, 1, 1] * 10}
    )
    (warning,) = ts.count_table(frame, factors=["a", "b"]).model.warnings
    assert "'who' has 20 values in 40 rows, each 2 times" in warning
    assert not ts.count_table(frame, factors=["a", "b"], given="who").model.warnings


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"drop_missing": True}, "drop_missing is not used"),
        ({"statistic": "trend", "scores": {0: [0, 1], "row": [1, 0]}}, "a factor twice"),
        ({"statistic": "trend", "order": {"row": [2, 1]}}, "not by their order"),
    ],
)
def test_an_argument_that_is_not_used_gets_a_warning(arguments, message):
    with pytest.warns(ts.TreesamplerWarning, match=message):
        ts.count_table([[3, 1], [1, 3]], **arguments)
