"""Running a test and waiting for it."""

import os
import warnings
from collections.abc import Iterable

from treesampler.core.errors import TreesamplerWarning
from treesampler.core.method import Method
from treesampler.core.problem import Problem
from treesampler.core.result import Result
from treesampler.engine.execute import chosen_client, execute_on
from treesampler.service.request import Request


def run(
    problem: Problem,
    method: Method,
    *,
    seed: int | None = None,
    workers: int | None = None,
    store: str | os.PathLike[str] | None = None,
    fuse: bool = True,
    progress: bool = True,
) -> Result:
    """Test a problem by a method.

    Parameters
    ----------
    seed
        The same seed gives the same bits wherever and however the test runs. By default it is the
        store's, or else one is drawn; the result reports it.
    workers
        Run on this many new local processes, which suits a step written in Python. By default it
        runs on the active Dask client, or else on local threads.
    store
        A folder or fsspec URL for checkpoints and the result. The same call then resumes, or
        returns the stored result.
    fuse
        As in `compile`.
    progress
        Whether a run of more than two seconds shows its progress on standard error.

    Examples
    --------
    >>> import treesampler as ts
    >>> problem = ts.Problem(2.5, ts.autoregressive(0.9), float)
    >>> ts.run(problem, ts.split_star(samples=9999, steps=20), seed=1).pvalue < 0.02
    True
    """
    return run_here(Request(problem, method, seed, store), workers, fuse, progress)


def run_here(
    request: Request, workers: int | None, fuse: bool, progress: bool, name: str = ""
) -> Result:
    """Run a request, with no job on any scheduler to outlive this process."""
    warn_of(request.problem._details.warnings)
    result = request.stored_result()
    if result is None:
        with chosen_client(workers) as client:
            graph, done = request.graph(client, name, fuse)
            result = execute_on(client, graph, progress, done)
    warn_of(result._run_warnings())
    return result


def warn_of(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, TreesamplerWarning, stacklevel=2)
