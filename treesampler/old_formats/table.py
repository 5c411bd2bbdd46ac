"""The kernels on tables as release 0.1.0 had them, so that its stores still match and resume."""

from dataclasses import replace
from typing import Any

import numpy as np

from treesampler.core.problem import Problem, named_statistics
from treesampler.kernels.compiled import Builtin
from treesampler.models.table.exact import ExactKernel
from treesampler.models.table.family import log_linear
from treesampler.models.table.kernel import MoveKernel, ShuffleKernel
from treesampler.models.table.samplers import chain
from treesampler.old_formats.format1 import instance


def _without_association(kernel: MoveKernel | ShuffleKernel) -> Any:
    """Only the newer statistics read it, and their codes match no old store."""
    kept = {name: value for name, value in vars(kernel).items() if name != "association"}
    return instance(f"treesampler.models.table.kernel.{type(kernel).__name__}", **kept)


def _with_the_chain(problem: Problem) -> Problem:
    exact, counts = problem.kernel, problem.observed
    assert isinstance(exact, ExactKernel)
    margins = [frozenset(range(counts.ndim)) - {axis} for axis in exact.axes]
    family = log_linear(counts, margins, np.zeros(counts.shape, bool))
    kernel = chain(counts, family, exact.association, None).kernel
    statistics = {
        name: replace(item, kernel=kernel) if isinstance(item, Builtin) else item
        for name, item in named_statistics(problem).items()
    }
    facts = {**problem.model.facts, "sampler": "chain"}
    model = replace(
        problem.model, steps=kernel.default_steps, identity=None, facts=facts, references=()
    )
    return Problem(counts, kernel, statistics, problem.alternative, model=model)


FORMS = {MoveKernel: _without_association, ShuffleKernel: _without_association}
PROBLEMS = {ExactKernel: _with_the_chain}
