"""A job before it runs: its identity, its seed, and what its store already holds."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any

from treesampler.core import format1
from treesampler.core.errors import StoreError
from treesampler.core.fingerprint import fingerprint
from treesampler.core.method import Method, checked_method, design_of, identity_of
from treesampler.core.problem import Problem, alternatives, named_statistics, with_provenance
from treesampler.core.result import Result
from treesampler.core.streams import chosen_seed
from treesampler.core.version import library_versions
from treesampler.engine.graph import Graph, add_work
from treesampler.engine.layout import lay_out
from treesampler.engine.timing import Timing, measure
from treesampler.engine.work import checked_problem, plan_test
from treesampler.service.store import FORMAT_VERSION, Manifest, Store

_PARTS = {
    "data": "observed state",
    "kernel": "kernel (its code, data or constraints)",
    "statistics": "statistic or alternative",
    "method": "method",
}


def identify(
    problem: Problem, method: Method, fingerprint: Callable[[Any], str] = fingerprint
) -> dict[str, str]:
    """Hashes of all that decides a result, but for the seed."""
    checked_method(method, checked_problem(problem).kernel)
    return {
        "data": fingerprint(problem.observed),
        "kernel": fingerprint(problem.kernel),
        "statistics": fingerprint((named_statistics(problem), alternatives(problem))),
        "method": fingerprint(identity_of(method)),
    }


def difference(
    ours: dict[str, str], seed: int | None, theirs: dict[str, str], their_seed: int
) -> str | None:
    """In words, the first way in which two jobs differ. No seed matches any."""
    for part, words in _PARTS.items():
        if ours[part] != theirs.get(part):
            return f"another {words}"
    return None if seed in (None, their_seed) else f"the seed {their_seed}"


class Request:
    """Nothing is written until `graph` is called, so a refused job leaves its store untouched."""

    def __init__(
        self,
        problem: Problem,
        method: Method | Callable[[Problem], Method],
        seed: int | None,
        store: str | os.PathLike[str] | None,
        identity: dict[str, str] | None = None,
    ) -> None:
        self.problem = checked_problem(problem)
        self.seed = chosen_seed(seed)
        self.store = None if store is None else Store(store)
        self.manifest = self.store.manifest() if self.store else None
        self._format = self.manifest.format_version if self.manifest else FORMAT_VERSION
        if self._format == 1:
            self.problem = format1.problem_then(problem)
        self._method = method(self.problem) if callable(method) else method
        if self._format == 1:
            identity = identify(self.problem, self._method, format1.fingerprint)
        self._identity = identity or (identify(problem, self._method) if self.store else {})
        if self.store and self.manifest:
            old = self.manifest
            if other := difference(self._identity, seed, old.fingerprint, old.seed):
                raise StoreError(
                    f"The store {self.store.location} belongs to a job with {other}. "
                    "It is left untouched; choose another store."
                )
            self.seed = old.seed

    def stored_result(self) -> Result | None:
        return self.store.result() if self.store and self.manifest else None

    def graph(self, client: Any, name: str = "", fuse: bool = True) -> tuple[Graph, int]:
        """The job's graph, and how many of its steps the store holds."""
        problem = self.problem
        if not problem._details.inputs:  # With no file to name, a report names the state itself.
            inputs = {"observed state": fingerprint(problem.observed)}
            problem = with_provenance(problem, inputs, problem._details.command)
        work = plan_test(problem, self._method, self.seed)
        store, graph = self.store, Graph()
        if self.manifest:
            timing = None if self.manifest.pace is None else Timing(*self.manifest.pace)
        else:
            timing = measure(work) if fuse else None
        layout = lay_out(work, timing)
        add_work(graph, work, layout, store)
        if store is None:
            return graph, 0
        design = dataclasses.asdict(design_of(self._method))
        manifest = Manifest(
            name,
            self.seed,
            {key: design[key] for key in ("name", "samples", "steps", "parameters")},
            self._identity,
            None if timing is None else list(timing),
            work.total_steps,
            library_versions(),
            layout.digest(),
            self._format,
        )
        store.serve(manifest)
        if client is not None:
            for shared_data in graph.shared:
                shared_data.dumps()
            _check_reach(client, store)
        if self.manifest is None:
            store.create(manifest)
        store.sweep()
        return graph, store.steps_done()


def _check_reach(client: Any, store: Store) -> None:
    with store.beacon() as beacon:
        troubles = client.run(store.probe, beacon, on_error="return")
    for worker, trouble in troubles.items():
        if trouble:
            raise StoreError(
                f"The worker at {worker} cannot use the store {store.location}: {trouble}. "
                "A store must be a folder that every worker shares, or a URL that they all reach."
            )
