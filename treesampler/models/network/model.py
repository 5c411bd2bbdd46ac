"""The test of a graph against all simple graphs with its degrees."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from treesampler.core.errors import InputError
from treesampler.core.kernel import Ints, Statistic
from treesampler.core.model import Model
from treesampler.core.problem import Problem
from treesampler.kernels.compiled import Builtin, Statistics, chosen_statistics, chosen_tails
from treesampler.models.network.chain import Stubs
from treesampler.models.network.inputs import groups_of, simple_graph
from treesampler.models.network.kernel import NetworkKernel, OnGraph, TriadCensus
from treesampler.models.network.statistics import ASSORTATIVITY, MEANINGS, shifts_and_scales

STATISTICS = tuple(MEANINGS)
#: It changes whenever a seed would give other samples.
STREAM_VERSION = 1
#: The number of sets of three nodes then fits in 64 bits.
_MOST_NODES_FOR_TRIADS = 3_000_000
_REFERENCES = (
    "Fosdick, Larremore, Nishimura and Ugander (2018). Configuring random graph models with fixed "
    "degree sequences.",
    "Rao, Jana and Bandyopadhyay (1996). A Markov chain Monte Carlo method for generating random "
    "(0, 1)-matrices with given marginals.",
)


def network(
    graph: Any,
    *,
    statistic: Statistics = "triangles",
    attribute: str | None = None,
    simplify: bool = False,
    alternative: str | Mapping[str, str] | None = None,
) -> Problem:
    """Test a graph against the uniform law on the simple graphs with its degrees.

    Parameters
    ----------
    graph
        A networkx graph. If it is directed, each node keeps its in-degree and its out-degree.
    statistic
        ``"triangles"``, ``"transitivity"``, ``"assortativity"``, ``"homophily"``; for a directed
        graph also ``"reciprocity"`` and ``"triads"``; a function of a networkx graph; or a list or
        dict of these.
    attribute
        For ``"homophily"``: the name of a node attribute.
    simplify
        Whether to drop loops, repeated edges and weights, which are otherwise refused.
    alternative
        ``"greater"``, ``"less"``, ``"two-sided"``, or a dict of these by statistic. The default is
        two-sided for ``"assortativity"`` and ``"triads"``, and ``"greater"`` for the rest.

    Examples
    --------
    >>> import networkx as nx
    >>> import treesampler as ts
    >>> result = ts.run(ts.network(nx.connected_caveman_graph(4, 5)), seed=1)
    >>> result.statistic, result.pvalue
    (28.0, 0.0001)
    """
    chosen = chosen_statistics(statistic, STATISTICS)
    ours = {name: item for name, item in chosen.items() if isinstance(item, str)}
    nodes, edges, dropped = simple_graph(graph, simplify)
    n, m, directed = len(nodes), len(edges), graph.is_directed()
    _check_statistics(set(ours.values()), n, directed, attribute)
    groups = np.empty(0, np.int64) if attribute is None else groups_of(graph, nodes, attribute)
    degrees = np.bincount((edges + np.array([0, n * directed])).ravel(), minlength=n + n * directed)
    kernel = NetworkKernel(
        nodes,
        Stubs.of(degrees, directed),
        np.tile(groups, 1 + directed),
        shifts_and_scales(degrees, directed),
    )
    about = dict(graph.graph)
    read = str(about.pop("treesampler:read", "")).splitlines()

    def compiled(item: str | Statistic) -> Statistic:
        if not isinstance(item, str):
            return OnGraph(item, tuple((v, dict(graph.nodes[v])) for v in nodes), about, directed)
        if item == "triads":
            return TriadCensus(kernel)
        return Builtin(kernel, STATISTICS.index(item), name=item)

    read.append(f"{'A directed' if directed else 'An undirected'} graph: {n:,} nodes, {m:,} edges.")
    if counts := [f"{kind} ({count:,})" for kind, count in dropped.items() if count]:
        read.append(f"Dropped on request: {', '.join(counts)}.")
    if attribute is not None:
        read.append(f"The nodes have {groups.max() + 1:,} value(s) of {attribute!r}.")
    causes = _constant(kernel, degrees)
    unused = attribute is not None and "homophily" not in ours.values()
    kept = "in-degrees and out-degrees" if directed else "degrees"
    model = Model(
        null=f"the uniform law on simple graphs with the observed {kept}",
        subject="graph",
        warnings=("The attribute is not used: only homophily reads it.",) if unused else (),
        meanings={name: MEANINGS[item] for name, item in ours.items()},
        effect_size=True,
        constant={name: causes[item] for name, item in ours.items() if item in causes},
        advice="In a dense graph most switches are refused.",
        read=tuple(read),
        facts={"nodes": n, "edges": m, "directed": directed, "dropped": dropped},
        references=_REFERENCES[: 1 + directed],
        samples=9999 if m <= 100_000 else 999,
        steps=_default_steps(degrees, n, m, directed),
        identity=("network", STREAM_VERSION, directed, degrees, groups),
    )
    tails = chosen_tails(chosen, {"assortativity": "two-sided", "triads": "two-sided"}, alternative)
    statistics = {name: compiled(item) for name, item in chosen.items()}
    return Problem(edges, kernel, statistics, tails, model=model)


def _check_statistics(ours: set[str], nodes: int, directed: bool, attribute: str | None) -> None:
    if not directed and (names := ours & {"reciprocity", "triads"}):
        raise InputError(f"{min(names)} needs a directed graph. For this one, try triangles.")
    if "triads" in ours and nodes > _MOST_NODES_FOR_TRIADS:
        raise InputError(f"triads is limited to {_MOST_NODES_FOR_TRIADS:,} nodes.")
    if "homophily" in ours and attribute is None:
        raise InputError("homophily needs a node attribute: name it with --attribute (attribute=).")


def _default_steps(degrees: Ints, n: int, m: int, directed: bool) -> int:
    """Twice the edges, over about the chance that both new edges are free. It ignores X0."""
    tails, heads = degrees[:n].astype(float), degrees[-n:].astype(float)
    taken = (tails @ tails) * (heads @ heads) / tails.sum() ** 3
    return max(30, round(2 * m / max(1 - taken, 0.3) ** 2))


def _constant(kernel: NetworkKernel, degrees: Ints) -> dict[str, str]:
    """By statistic: why it cannot vary, where the degrees and groups show that."""
    causes = {}
    if not kernel.shifts_and_scales[ASSORTATIVITY, 1]:
        causes["assortativity"] = "the degrees at one end of the edges are all equal"
    if len(kernel.groups) and len(set(kernel.groups)) in (1, len(kernel.nodes)):
        causes["homophily"] = "the attribute is the same at every node, or differs at every node"
    if not kernel.stubs.directed:
        # A threshold graph's k-th degree is one less than the number of degrees of k or more.
        falling, k = degrees[::-1], np.arange(1, len(degrees) + 1)
        if (falling + 1 == len(degrees) - np.searchsorted(degrees, k))[falling >= k].all():
            return dict.fromkeys(STATISTICS, "no other graph has these degrees")
    return causes
