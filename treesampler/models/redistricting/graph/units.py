"""A networkx graph of units and a plan of it, read into checked arrays."""

import math
import re
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from treesampler.core.errors import InputError, find_name, first_few
from treesampler.core.kernel import Floats, Ints

MAX_UNITS = 20_000_000
MAX_DISTRICTS = 2_000
_UNASSIGNED = {"", "zz", "zzz", "nan", "none", "<na>"}


def label(value: Any) -> str:
    """A district's or county's label as text; ``4.0`` is ``"4"``."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def pieces(n: int, edges: Ints) -> Ints:
    """The connected piece of each of ``n`` vertices."""
    links = coo_array((np.ones(len(edges), bool), (edges[:, 0], edges[:, 1])), shape=(n, n))
    return np.asarray(connected_components(links, directed=False)[1], np.int64)


class Units:
    """The units that a plan assigns, in the graph's order. Columns are read when asked for."""

    def __init__(self, graph: Any, plan: str | Mapping[Any, Any], counted: list[str]) -> None:
        """``counted`` names the population first, then the votes: all 0 if a unit is unassigned."""
        if not isinstance(graph, nx.Graph) or graph.is_directed() or graph.is_multigraph():
            raise InputError(
                f"graph must be an undirected networkx.Graph, not {type(graph).__name__}."
            )
        if not 2 <= len(graph) <= MAX_UNITS:
            raise InputError(f"The graph has {len(graph):,} units; it needs 2 to {MAX_UNITS:,}.")
        self._graph = graph
        self.ids: list[Hashable] = list(graph)
        self._rows: list[dict[str, Any]] = [row for _, row in graph.nodes(data=True)]
        self.warnings: list[str] = []
        labels = self._labels(plan)
        #: Which of the graph's nodes are units of the plan.
        self.kept = np.array([text.lower() not in _UNASSIGNED for text in labels])
        if not self.kept.all():
            self._leave_out(counted)
            labels = [text for text, kept in zip(labels, self.kept, strict=True) if kept]
        self.districts, self.plan = _numbered(labels, "district")
        if not 2 <= len(self.districts) <= MAX_DISTRICTS:
            raise InputError(
                f"The plan has {len(self.districts):,} districts; it needs 2 to {MAX_DISTRICTS:,}."
            )
        self._read_edges()
        self._check_connected(self.numbers(counted[0]))

    def column(self, name: str) -> str:
        """The column that ``name`` means."""
        if not isinstance(name, str):
            raise InputError(f"A column's name must be text, not {name!r}.")
        return (
            name
            if name in self._rows[0]
            else find_name(name, self._names, "The graph has no column")
        )

    def numbers(self, name: str, default: float | None = None) -> Floats:
        """A column of finite numbers, none of them negative."""
        name = self.column(name) if default is None else name
        values = [row.get(name, default) for row in self._rows]
        return _checked(values, lambda i: f"The column {name!r} at unit {self.ids[i]}")

    def groups(self, name: str) -> tuple[list[str], Ints]:
        """A column's distinct labels, and each unit's place among them."""
        name = self.column(name)
        labels = [label(row.get(name)) for row in self._rows]
        if blank := [
            u for u, text in zip(self.ids, labels, strict=True) if text.lower() in _UNASSIGNED
        ]:
            raise InputError(f"The column {name!r} is empty at the units {first_few(blank)}.")
        return _numbered(labels, name)

    def on_border(self) -> Any:
        """Which units touch the state's border, or a unit that is left out."""
        flagged = [label(row.get("boundary_node")).lower() in ("true", "1") for row in self._rows]
        border = np.array(flagged) | (self.numbers("boundary_perim", 0.0) > 0)
        border[[unit for unit, _ in self._lost_edges]] = True
        return border

    def geometry(self) -> tuple[Floats, Floats, Floats]:
        """Each unit's area and length of the state's border, and each edge's length."""
        if not any("area" in row for row in self._rows) or not any(
            "shared_perim" in data for data in self._edge_rows
        ):
            raise InputError(
                "A compactness limit needs 'area' on every unit and 'shared_perim' on every edge, "
                "and this graph lacks them. Build the graph from polygons, or drop the limit."
            )
        for unit, row in zip(self.ids, self._rows, strict=True):
            if row.get("boundary_node") is True and "boundary_perim" not in row:
                raise InputError(f"Unit {unit} is a boundary_node, but has no 'boundary_perim'.")
        border = self.numbers("boundary_perim", 0.0)
        if not border.any():
            self.warnings.append(
                "No unit has a 'boundary_perim', so the state's border counts as 0."
            )
        lost = [data.get("shared_perim") for _, data in self._lost_edges]
        at = [unit for unit, _ in self._lost_edges]
        np.add.at(border, at, _checked(lost, lambda i: f"'shared_perim' at unit {self.ids[at[i]]}"))
        lengths = _checked(
            [data.get("shared_perim") for data in self._edge_rows],
            lambda i: "'shared_perim' between the units {} and {}".format(
                *self.named(self.edges[i])
            ),
        )
        return self.numbers("area"), border, lengths

    def named(self, units: Any) -> list[Hashable]:
        return [self.ids[unit] for unit in units]

    @cached_property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(str(name) for row in self._rows for name in row))

    def _labels(self, plan: str | Mapping[Any, Any]) -> list[str]:
        if isinstance(plan, str):
            name = self.column(plan)
            return [label(row.get(name)) for row in self._rows]
        if not hasattr(plan, "items"):
            raise InputError(
                "plan must be a column's name, or a dict from each unit to its district."
            )
        plan = dict(plan.items())
        if unknown := [unit for unit in plan if unit not in self._graph]:
            raise InputError(
                f"The plan has {len(unknown):,} unit(s) that the graph lacks: {first_few(unknown)}."
            )
        return [label(plan.get(unit)) for unit in self.ids]

    def _leave_out(self, counted: list[str]) -> None:
        inhabited = np.any([self.numbers(name) > 0 for name in counted], axis=0)
        if missing := self.named(np.flatnonzero(inhabited & ~self.kept)):
            raise InputError(
                f"The plan gives no district to {len(missing):,} unit(s) with people or votes: "
                f"{first_few(missing)}. Assign every such unit."
            )
        empty = self.named(np.flatnonzero(~self.kept))
        self.warnings.append(
            f"{len(empty):,} unit(s) with no district, no people and no votes are left out: "
            f"{first_few(empty)}."
        )
        kept = np.flatnonzero(self.kept)
        self.ids, self._rows = self.named(kept), [self._rows[unit] for unit in kept]

    def _read_edges(self) -> None:
        place = {unit: i for i, unit in enumerate(self.ids)}
        ends: list[int] = []
        self._edge_rows: list[dict[str, Any]] = []
        self._lost_edges: list[tuple[int, dict[str, Any]]] = []
        for unit, neighbours in self._graph.adjacency():
            if (u := place.get(unit)) is None:
                continue
            for neighbour, data in neighbours.items():
                if (v := place.get(neighbour)) is None:
                    self._lost_edges.append((u, data))
                elif u < v:
                    ends += (u, v)
                    self._edge_rows.append(data)
        # Sorted, so that a seed's result does not depend on the order in which a file lists them.
        edges = np.array(ends, np.int64).reshape(-1, 2)
        order = np.lexsort(edges.T[::-1])
        self.edges, self._edge_rows = edges[order], [self._edge_rows[i] for i in order.tolist()]

    def _check_connected(self, population: Floats) -> None:
        piece = pieces(len(self.ids), self.edges)
        if piece.any():
            sizes = np.bincount(piece)
            islands = [
                f"[{first_few(self.named(np.flatnonzero(piece == i)), 3)}] with "
                f"{population[piece == i].sum():,.0f} people"
                for i in np.argsort(-sizes, kind="stable")[1:9]
            ]
            raise InputError(
                f"The graph is in {len(sizes):,} pieces. Apart from the largest, they include the "
                f"units {'; '.join(islands)}. Join them by extra edges (--extra-edges FILE)."
            )


def _checked(values: list[Any], place: Any) -> Floats:
    """``values`` as floats, even if stored as text; ``place(i)`` starts the message otherwise."""
    numbers = np.fromiter(map(_number, values), float, len(values))
    for i in np.flatnonzero(~(np.isfinite(numbers) & (numbers >= 0)))[:1]:
        found = "is missing" if values[i] is None else f"is {values[i]!r}"
        raise InputError(f"{place(i)} {found}; it must be a number, 0 or more.")
    return numbers


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _numbered(labels: list[str], what: str) -> tuple[list[str], Ints]:
    """The distinct labels in natural order, and the place of each of ``labels`` among them."""
    spelt: dict[tuple[int, str], str] = {}
    for text in dict.fromkeys(labels):
        key = (
            (len(text.lstrip("0")), text.lstrip("0"))
            if re.fullmatch("[0-9]+", text)
            else (2**31, text)
        )
        if spelt.setdefault(key, text) != text:
            raise InputError(
                f"The {what} labels {spelt[key]!r} and {text!r} differ only in leading zeros; "
                "write each one way."
            )
    distinct = [spelt[key] for key in sorted(spelt)]
    place = {text: i for i, text in enumerate(distinct)}
    return distinct, np.array([place[text] for text in labels], np.int64)
