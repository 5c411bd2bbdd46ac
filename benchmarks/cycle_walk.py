"""Effective samples a second on Pennsylvania, beside four other chains; and a step's cost by size.

Every chain runs on one core, from a plan that the cycle walk has drawn, so none needs a burn-in.
"""

import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import distributed
import networkx as nx
import numpy as np

import treesampler as ts
from benchmarks.common import (
    Figure,
    Options,
    UnavailableError,
    data_file,
    in_turns,
    peak_megabytes,
    real_cluster,
)
from benchmarks.walks import Run, Walk
from treesampler.models.redistricting.graph.synthetic import made_up_state

TOLERANCE, VOTES = 0.02, ("SEN10D", "SEN10R")
STATISTICS = ["mean-median", "variance", "cut-edges"]
OUR_SECONDS, PEER_SECONDS = 15.0, 60.0
SIZES, DISTRICTS = (10_000, 50_000, 500_000), 18


def run(options: Options) -> Iterator[Figure]:
    graph = ts.read_units(data_file(options, "pennsylvania/precincts.json"))
    yield from _beside_peers(options, graph)
    yield from _default_run(graph)
    yield from _by_size()


def _pennsylvania(graph: Any, plan: str, chain: str) -> ts.Problem:
    columns = {"plan": plan, "population": "TOTPOP", "votes": VOTES}
    return ts.redistricting(
        graph, **columns, chain=chain, pop_tolerance=TOLERANCE, statistic=STATISTICS
    )


def _beside_peers(options: Options, graph: Any) -> Iterator[Figure]:
    problem = _pennsylvania(graph, "CD_2011", "cycle-walk")
    (plan,) = ts.sample(problem.observed, problem.kernel, ts.serial(1, 10**6), seed=1)
    nx.set_node_attributes(graph, dict(zip(graph, (plan + 1).tolist(), strict=True)), "drawn")
    ours = Walk(_pennsylvania(graph, "drawn", "cycle-walk")).timed(OUR_SECONDS, 500)
    yield Figure("Effective samples a second: our cycle walk", str(ours))
    names = {"plan": "drawn", "people": "TOTPOP", "first": VOTES[0], "second": VOTES[1]}

    def theirs_by(chain: str) -> Run:
        done = redist(options, graph, names, chain, TOLERANCE, PEER_SECONDS)
        return done._replace(trace=done.trace[:3])

    peers: dict[str, Callable[[], Run]] = {
        "redist's merge-split": partial(theirs_by, "merge-split"),
        "redist's cycle walk": partial(theirs_by, "cycle-walk"),
        "GerryChain's ordinary ReCom": partial(_gerrychain, graph),
        "our ReCom": lambda: Walk(_pennsylvania(graph, "drawn", "recom")).timed(PEER_SECONDS, 500),
    }
    speeds = {}
    for name, peer in peers.items():
        try:
            theirs = peer()
        except UnavailableError as error:
            yield Figure(name, f"Skipped: {error}")
            continue
        speeds[name] = theirs.speed
        yield Figure(name, str(theirs))
    best = max(speeds, key=speeds.__getitem__)
    what = f"Our cycle walk, against the best of these {len(speeds)}"
    yield Figure(what, f"{ours.speed / speeds[best]:,.0f} times {best}")


def redist(
    options: Options, graph: Any, names: dict[str, str], chain: str, tolerance: float, limit: float
) -> Run:
    """``names`` has the graph's column for each that the script reads; ``limit`` is in seconds."""
    if not (rscript := shutil.which("Rscript")):
        raise UnavailableError("Rscript is not installed")
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if options.redist:
        environment["R_LIBS"] = str(options.redist)
    units = [[unit[name] for name in names.values()] for unit in graph.nodes.values()]
    edges = list(nx.convert_node_labels_to_integers(graph).edges)
    with tempfile.TemporaryDirectory() as folder:
        for file, header, rows in (("units", names, units), ("edges", "uv", edges)):
            path = Path(folder, f"{file}.csv")
            np.savetxt(path, np.array(rows, float), "%.17g", ",", "\n", ",".join(header), "", "")
        script = Path(__file__).with_suffix(".R")
        command = [rscript, str(script), folder, chain, str(tolerance), str(limit)]
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True)
        if done.returncode == 3:
            raise UnavailableError(f"R has no redist with a {chain}; see --redist")
        done.check_returncode()
        steps, seconds = map(float, done.stdout.splitlines()[-1].split())
        return Run(np.loadtxt(Path(folder, "trace.csv"), delimiter=","), int(steps), seconds)


def _gerrychain(graph: Any) -> Run:
    """This chain is not reversible, and its law is only near the spanning-tree law."""
    try:
        import gerrychain
    except ImportError as error:
        raise UnavailableError("GerryChain is not installed") from error
    updaters = {
        "population": gerrychain.updaters.Tally("TOTPOP", alias="population"),
        "vote": gerrychain.Election("vote", list(VOTES), alias="vote"),
    }
    start = gerrychain.Partition(gerrychain.Graph.from_networkx(graph), "drawn", updaters)
    proposal = partial(
        gerrychain.proposals.recom,
        pop_col="TOTPOP",
        pop_target=sum(start["population"].values()) / len(start),
        epsilon=TOLERANCE,
    )
    chain = iter(
        gerrychain.MarkovChain(proposal, initial_partition=start, total_steps=10**9, rng=1)
    )
    started, rows = time.process_time(), []
    while (elapsed := time.process_time() - started) < PEER_SECONDS:
        partition = next(chain)
        shares = partition["vote"].percents(VOTES[0])
        rows.append(
            [np.mean(shares) - np.median(shares), np.var(shares), len(partition["cut_edges"])]
        )
    return Run(np.array(rows).T, len(rows), elapsed)


def _default_run(graph: Any) -> Iterator[Figure]:
    result = ts.run(
        _pennsylvania(graph, "CD_2011", "cycle-walk"), seed=1, workers=2, progress=False
    )
    effective = min(result[name].ess for name in result)
    rhat = max(result[name].rhat for name in result)
    yield Figure(
        "A run of the default size, on two cores",
        f"{effective:,.0f} effective samples in {result.seconds:.0f} s; R-hat {rhat:.3f}",
    )


def _by_size() -> Iterator[Figure]:
    problems = [
        ts.redistricting(
            made_up_state(units, DISTRICTS),
            plan="start",
            population="people",
            votes=("A", "B"),
            chain="cycle-walk",
            statistic=STATISTICS,
        )
        for units in SIZES
    ]
    walks = [Walk(problem) for problem in problems]
    for walk in walks:
        walk.timed(2, 100)  # The boundaries start straight.
    costs = in_turns(*(partial(walk.step_seconds, 0.7) for walk in walks), rounds=5)
    for units, cost in zip(SIZES, costs, strict=True):
        yield Figure(
            f"A step on {units:,} units in {DISTRICTS} districts",
            f"{1e6 * cost:.2f} µs, or {cost / costs[0]:.1f} times the first",
        )
    with real_cluster(2) as address, distributed.Client(address) as client:
        for units, problem in zip(SIZES, problems, strict=True):
            # Only the memory matters here, so the run is too short for its branches to agree.
            ts.run(problem, ts.split_star(319, 500), seed=1, progress=False)
            megabytes = max(client.run(peak_megabytes).values())
            what = f"A worker's peak memory, up to {units:,} units"
            yield Figure(what, f"{megabytes:.0f} MB")
