import pytest
from scipy.stats import chi2_contingency

from treesampler.core.errors import InputError, TreesamplerWarning
from treesampler.io.tables.counts import read_counts


def test_real_tables_have_their_published_values(data):
    days = read_counts(data / "tables/birthday-deathday.csv")
    assert chi2_contingency(days.values).statistic == pytest.approx(115.56, abs=0.005)
    survey = read_counts(data / "tables/abortion.csv")
    assert survey.names == ["Education", "Abortion", "Denomination"]
    assert (survey.values.shape, survey.values[:, 0, 0].tolist()) == ((3, 3, 3), [9, 85, 77])
    genotypes = read_counts(data / "tables/louis-dempster.csv", genotypes=True)
    assert (genotypes.values[2].tolist(), genotypes.values.sum()) == ([5, 18, 1, 0], 45)


@pytest.mark.parametrize(
    "text",
    [
        "7,0\n3,2\n",
        "a,b\n7,0\n3,2\n",
        "x,7,0\ny,3,2\n",
        ",Y,N\nx,7,0\ny,3,2\n",
        "sex,y,n\nm,7,0\nf,3,2\n",
        ",1,2\n1,7,0\n2,3,2\n",
        "dose,1,2\n10,7.0,0\n20,3,2\n",
        "f,g,n\nx,a,7\ny,a,3\ny,b,2\n",
        "x,a,7\ny,a,3\ny,b,2\n",
        ",Freq,f,g\n1,7,1,1\n2,3,2,1\n3,2,2,2\n",
    ],
)
def test_wide_and_long_forms_agree(write, text):
    assert read_counts(write(text)).values.tolist() == [[7, 0], [3, 2]]


def test_numeric_factors_need_the_count_column_named(write):
    path = write("f,g,cases\n1,1,7\n1,2,0\n2,1,3\n2,2,2\n")
    with pytest.raises(InputError, match="--count"):
        read_counts(path)
    counts = read_counts(path, count="Cases")
    assert (counts.values.tolist(), counts.levels) == ([[7, 0], [3, 2]], [["1", "2"]] * 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b\nx,7,-1\ny,3,2\n", r"line 2 \(row 'x'\), column 'b'.*whole number"),
        (",a,b\nx,7,1.5\ny,3,2\n", "whole number"),
        (",a,b\nx,7,\ny,3,2\n", "is empty"),
        (",a,b\nx,7,1.000\ny,3,2\n", "thousands"),
        ("x,7,o\ny,3,2\n", "line 1 .*'o'"),
        (",7,1\n5,3,2\n1,1,1\n", "line 1 .*is empty"),
        (",a,b,Total\nx,7,1,8\ny,3,2,5\n", "'Total' looks like totals"),
        ("f,g,n\nx,a,7\nAll,a,7\n", "'All' looks like totals"),
        (",a,b,Summe\nx,7,1,8\ny,3,2,5\nSumme,10,3,13\n", "are the totals"),
        ("f,g,n\nx,a,7\ny,b,1\nx,a,2\n", "line 4.*x, a is also on line 2"),
        ("year,a,b\n2019,7,1\n2021,3,2\n", "first column .*labels or counts"),
        ("site,2019,2020\nx,7,1\ny,3,2\n", "first row .*labels or counts"),
    ],
)
def test_faulty_or_ambiguous_counts_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_counts(write(text))


def test_levels_that_look_alike_stay_apart_with_a_warning(write):
    with pytest.warns(TreesamplerWarning, match="'Low' and 'low"):
        assert read_counts(write("f,g,n\nLow,a,7\nlow.,b,1\n")).levels[0] == ["Low", "low."]


def test_a_rising_first_column_is_counts_with_a_warning(write):
    with pytest.warns(TreesamplerWarning, match="read as counts"):
        assert read_counts(write("a,b\n2,9\n5,1\n11,4\n")).values.sum() == 32


def test_other_guesses_at_the_counts_come_with_a_warning(write):
    with pytest.warns(TreesamplerWarning, match=r"first column \(100, 50, 0\) is read as counts"):
        read_counts(write("dose,cured,ill\n100,3,9\n50,6,6\n0,9,2\n"))
    with pytest.warns(TreesamplerWarning, match="'age' is read as the counts"):
        read_counts(write("sex,smoker,age\nM,y,31\nM,n,45\nF,y,22\nF,n,60\n"))


@pytest.mark.parametrize(
    "text",
    [
        ",A,B,C\nA,1,,\nB,2,3,\nC,0,5,6\n",
        ",A,B,C\nA,1,NA,-\nB,2,3,0\nC,0,5,6\n",
        "A B C\nA 1\nB 2 3\nC 0 5 6\n",
        "1\n2,3\n0,5,6\n",
        "allele,7,8,9\n7,1,,\n8,2,3,\n9,0,5,6\n",
        "a,b,count\nA,A,1\nA,B,2\nB,A,0\nB,B,3\nC,B,5\nC,C,6\n",
    ],
)
def test_genotypes_fill_one_triangle(write, text):
    values = read_counts(write(text), genotypes=True).values
    assert values.tolist() == [[1, 0, 0], [2, 3, 0], [0, 5, 6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\nA,1,2\nB,2,3\n", "both sides"),
        (",A,B,C\nA,1,,\nB,2,3,\nC,,5,6\n", "line 4 .*column 'A'"),
        (",A,B\nB,1,\nA,2,3\n", "different alleles"),
        ("a,b,count\nA,B,2\nB,A,2\n", "also on line 2"),
    ],
)
def test_doubtful_genotypes_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_counts(write(text), genotypes=True)
