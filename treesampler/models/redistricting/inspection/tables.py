"""The columns, pieces and districts of a map, as rows of plain data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from treesampler.core.errors import InputError, first_few
from treesampler.core.kernel import Floats
from treesampler.data.columns import Attributes, as_floats
from treesampler.models.redistricting.graph.units import Units, label, pieces
from treesampler.models.redistricting.inspection.connectivity import district_pieces

Rows = list[dict[str, Any]]


def column_rows(attributes: Attributes) -> Rows:
    """Each column's total, if it holds numbers, and how many values differ or are missing."""
    rows = []
    for name in attributes.paths:
        values = attributes.values(name)
        # NaN is the one value that differs from itself.
        filled = [v for v in values if v is not None and not (isinstance(v, float) and v != v)]
        numbers, labels = as_floats(filled), set(map(label, filled))
        coded = any(len(text) > 1 and text[0] == "0" and text.isdecimal() for text in labels)
        with np.errstate(all="ignore"):
            total = np.nan if coded or not filled else numbers.sum()
        rows.append(
            {
                "column": name,
                "total": _plain(total),
                "distinct": len(labels),
                "missing": len(values) - len(filled),
            }
        )
    return rows


def piece_rows(units: Units, people: Floats | None) -> Rows:
    """The graph's connected pieces, the largest first."""
    piece = pieces(len(units.ids), units.edges)
    sizes, totals = np.bincount(piece), np.bincount(piece, people)
    members = np.split(np.argsort(piece, kind="stable"), sizes.cumsum()[:-1])
    return [
        {
            "units": int(sizes[i]),
            "population": None if people is None else _plain(totals[i]),
            "ids": first_few(units.named(members[i]), 3),
        }
        for i in np.argsort(-sizes, kind="stable")
    ]


def district_rows(
    units: Units,
    people: Floats | None,
    votes: Mapping[tuple[str, str], tuple[Floats, Floats]],
    county: Any,
) -> Rows:
    """Each district's figures, with None for what the data does not give."""
    plan, k = units.plan, len(units.districts)
    first_of_piece = np.unique(district_pieces(units, units.edges), return_index=True)[1]
    unknown = np.full(k, np.nan)
    totals = unknown if people is None else np.bincount(plan, people)
    with np.errstate(all="ignore"):
        columns = {
            "units": np.bincount(plan),
            "population": totals,
            "deviation": totals / (totals.mean() * float(units.ideal)) - 1,
            "pieces": np.bincount(plan[first_of_piece]),
            "polsby_popper": _polsby_popper(units, unknown),
            "split_counties": unknown if county is None else _split_counties(county, plan, k),
        }
        shares = {
            party: np.bincount(plan, first) / np.bincount(plan, first + second)
            for (party, _), (first, second) in votes.items()
        }
    return [
        {"district": name}
        | {key: _plain(values[d]) for key, values in columns.items()}
        | {"shares": {party: _plain(values[d]) for party, values in shares.items()}}
        for d, name in enumerate(units.districts)
    ]


def _polsby_popper(units: Units, otherwise: Floats) -> Floats:
    try:
        geometry = units.raw_geometry()
        geometry.check()
    except InputError:
        return otherwise
    return geometry.polsby_popper(units.plan) if geometry.border.any() else otherwise


def _split_counties(county: Any, plan: Any, k: int) -> Any:
    """How many counties each district shares with another."""
    counties, districts = np.divmod(np.unique((county * k + plan)[county >= 0]), k)
    return np.bincount(districts[np.bincount(counties)[counties] > 1], minlength=k)


def _plain(number: Any) -> int | float | None:
    value = float(number)
    if not np.isfinite(value):
        return None
    return int(value) if value.is_integer() else value
