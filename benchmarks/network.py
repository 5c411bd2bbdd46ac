"""The switch chain beside NetworKit's and igraph's, on one core; and the memory of large graphs."""

import random
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dask
import networkx as nx
import numpy as np

import treesampler as ts
from benchmarks.common import Figure, Options, UnavailableError, in_new_process, in_turns, seconds

#: By number of edges: the samples of a whole test, here and in igraph, which gets fewer.
SAMPLES = {10_000: (999, 99), 1_000_000: (99, 2)}
ATTEMPTS = 1_000_000
MEAN_DEGREE = 10


def run(options: Options) -> Iterator[Figure]:
    for edges in 10_000, 300_000:
        yield from nulls(edges)
    try:
        import igraph
        import networkit
    except ImportError as error:
        raise UnavailableError(f"{error.name} is not installed") from error
    networkit.setNumberOfThreads(1)
    random.seed(1)  # igraph's graphs are drawn from Python's generator.
    for edges, samples in SAMPLES.items():
        nodes = 2 * edges // MEAN_DEGREE
        graphs = {
            "Poisson degrees": igraph.Graph.Erdos_Renyi(nodes, m=edges),
            "a power law of exponent 2.5": igraph.Graph.Static_Power_Law(nodes, edges, 2.5),
        }
        for kind, graph in graphs.items():
            ours = nx.empty_graph(nodes)
            ours.add_edges_from(graph.get_edgelist())
            problem, title = ts.network(ours), f"{edges:,} edges, {kind}"
            yield _attempts(title, problem, graph, networkit)
            yield _whole_test(title, problem, graph, *samples)
    peaks = [in_new_process(large_test, edges)[1] for edges in (10_000, 500_000, 1_000_000)]
    yield Figure(
        "Peak memory at 10^4, 5 × 10^5 and 10^6 edges, with the networkx graph",
        ", ".join(f"{peak:.0f} MB" for peak in peaks),
    )


def nulls(edges: int) -> Iterator[Figure]:
    """Each further null beside the plain one on its graph, in steps a second."""
    rng, nodes = np.random.default_rng(1), 2 * edges // MEAN_DEGREE
    # The path makes the graph connected, and most of its samples are too.
    ends = np.vstack(
        [np.arange(nodes)[:-1, None] + [0, 1], rng.integers(nodes, size=(edges - nodes, 2))]
    )
    plain = nx.Graph(ends.tolist())
    nx.set_node_attributes(plain, {node: node % 4 for node in plain}, "block")
    returned = nx.DiGraph([*ends[edges // 4 :].tolist(), *ends[-edges // 4 :, ::-1].tolist()])
    cases: dict[str, tuple[Any, dict[str, Any]]] = {
        "two-mode": (nx.Graph((ends * 2 + [0, 1]).tolist()), {"two_mode": True}),
        "mutual pairs": (returned, {"mutual": True}),
        "four blocks": (plain, {"blocks": "block"}),
        "connected": (plain, {"connected": True}),
    }
    for name, (graph, null) in cases.items():
        if null.get("two_mode"):
            nx.set_node_attributes(graph, {node: node % 2 for node in graph}, "bipartite")
        problems = (ts.network(graph, simplify=True, **one) for one in (null, {"two_mode": False}))
        ours, base = in_turns(*(_step_timer(one, 2 * edges) for one in problems), rounds=3)
        yield Figure(
            f"Steps, {edges:,} edges, {name}, against the degrees alone",
            f"{base / ours:.2f} times ({1e-6 / ours:.1f} million a second; {1e-6 / base:.1f})",
        )


def _step_timer(problem: ts.Problem, steps: int) -> Callable[[], float]:
    """Seconds for a step, with the weight if there is one."""
    cursor = problem.kernel.begin(problem.observed, np.random.default_rng(1))
    weights = [problem.log_weight] if problem.log_weight else []
    out = np.empty((len(weights), max(1, 4 * ATTEMPTS // steps)))
    problem.kernel.trace(cursor, 1, False, weights, out[:, :1].copy())
    walk = partial(problem.kernel.trace, cursor, steps, False, weights, out)
    return lambda: seconds(walk) / steps / out.shape[1]


def _attempts(title: str, problem: ts.Problem, graph: Any, networkit: Any) -> Figure:
    cursor = problem.kernel.begin(problem.observed, np.random.default_rng(1))
    problem.kernel.advance(cursor, 1, False)
    other = networkit.Graph(graph.vcount())
    other.addEdges(tuple(np.array(graph.get_edgelist(), np.uint64).T.copy()))
    switching = networkit.randomization.EdgeSwitching(other, ATTEMPTS / graph.ecount(), False)
    ours, *peers = in_turns(
        lambda: seconds(partial(problem.kernel.advance, cursor, 5 * ATTEMPTS, False)) / 5,
        partial(seconds, switching.run),
        partial(seconds, partial(graph.rewire, n=ATTEMPTS)),
        rounds=3,
    )
    rates = [f"{ATTEMPTS / elapsed / 1e6:.1f}" for elapsed in (ours, *peers)]
    return Figure(
        f"Attempted switches, {title}, against the faster of NetworKit and igraph",
        f"{min(peers) / ours:.1f} times ({rates[0]} million a second; {rates[1]}, {rates[2]})",
    )


def _whole_test(title: str, problem: ts.Problem, graph: Any, samples: int, theirs: int) -> Figure:
    steps = problem.model.steps
    assert isinstance(steps, int)

    def in_igraph() -> None:
        for _ in range(theirs):
            graph.rewire(n=steps)
            # This is igraph's quickest count of triangles, over a number that the degrees fix.
            graph.transitivity_undirected()

    def here() -> None:
        with dask.config.set(num_workers=1):
            ts.run(problem, ts.serial(samples, steps), seed=1, progress=False)

    ours, peer = in_turns(
        lambda: seconds(here) / samples,
        lambda: seconds(in_igraph) / theirs,
        rounds=3 if graph.ecount() < 100_000 else 1,
    )
    return Figure(
        f"A triangle test (L = {steps:,}), {title}, against the same loop in igraph",
        f"{peer / ours:.0f} times ({ours * 1e3:,.2f} ms a sample, {peer * 1e3:,.1f} ms)",
    )


def large_test(edges: int) -> int:
    graph = nx.empty_graph(2 * edges // MEAN_DEGREE)
    graph.add_edges_from(np.random.default_rng(1).integers(len(graph), size=(edges, 2)).tolist())
    problem = ts.network(graph, simplify=True)
    with dask.config.set(num_workers=1):
        return ts.run(problem, ts.split_star(64, 1000, arms=32), seed=1, progress=False).n_samples
