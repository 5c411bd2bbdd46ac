"""Abundances read as presence, beside columns of other numbers."""

import pytest

import treesampler as ts

ROWS = "1,3,0,2,0\n1,0,4,0,1\n2,5,0,1,0\n2,0,2,0,0\n3,0,0,0,0\n3,1,1,0,2\n"


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("plot,oak,ash,elm,yew", "plot"),
        ("oak,ash,Elevation (m),elm,yew", "Elevation (m)"),
        ("oak,ash,elm,yew,species_richness", "species_richness"),
    ],
)
def test_a_column_that_is_headed_like_no_species_gets_a_warning(write, header, column):
    path = write(f"{header}\n{ROWS}")
    with pytest.warns(ts.TreesamplerWarning, match="is read as abundances") as caught:
        ts.read_matrix(path, presence=True)
    assert column in str(caught[0].message)
    assert ts.read_matrix(path, presence=True, ignore=[column]).values.shape == (6, 4)
    assert ts.read_matrix(path, presence=True, labels=0).values.shape == (6, 5)


@pytest.mark.parametrize(
    "header",
    [
        "fir,oak,ash,elm,yew",
        "site A,site B,site C,site D,site E",
        "long-eared owl,jay,tit,wren,rook",
    ],
)
def test_species_and_sites_get_none(write, header):
    assert ts.read_matrix(write(f"{header}\n{ROWS}"), presence=True).values.shape == (6, 5)
