"""Which kernel a family gets, and what must be said of it."""

from typing import Any, NamedTuple

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.core.kernel import Ints
from treesampler.core.streams import stream
from treesampler.models.table import bases, inputs
from treesampler.models.table.association import Association
from treesampler.models.table.exact import ExactKernel, Margins
from treesampler.models.table.family import Family
from treesampler.models.table.fit import Fit, fit
from treesampler.models.table.kernel import Law, MoveKernel, ShuffleKernel, TableKernel
from treesampler.models.table.markov import markov_basis
from treesampler.models.table.statistics import Expected
from treesampler.models.table.strata import Strata

SAMPLERS = ("exact", "chain")
#: Raise this when a kernel draws other tables from the same random numbers.
STREAM_VERSION = 1

#: With more subjects than this to a cell, or in all, moves mix faster than shuffles.
_SHUFFLED_PER_CELL, _MOST_SHUFFLED = 20, 2**21
_TRIAL_STEPS = 2**20
_COMPLETE = '4ti2 computes a complete basis: moves="4ti2", or --moves 4ti2.'


class Sampler(NamedTuple):
    kernel: TableKernel
    #: ``None`` if the model is too large to tell.
    degrees_of_freedom: int | None
    #: Plain data that, with the family, fix the kernel.
    identity: tuple[Any, ...]
    caveats: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def chosen_sampler(
    counts: Ints, family: Family, association: Association, sampler: str | None, moves: Any
) -> Sampler:
    """Exact draws where they can be had and nothing else is asked for; else a chain."""
    if sampler is not None:
        checks.choice(sampler, "sampler", SAMPLERS)
    strata = Strata.of(family) if moves is None and sampler != "chain" else None
    if sampler == "exact" and strata is None:
        raise InputError(
            "The exact sampler is for the independence of two factors, alone or within strata, "
            "with no structural zeros and no moves."
        )
    if strata is None or not strata.degrees_of_freedom:
        return chain(counts, family, association, moves)
    expected = Expected.of_strata(strata)
    kernel = ExactKernel(family.shape, expected, association, 1, strata.axes, Margins.of(strata))
    return Sampler(kernel, strata.degrees_of_freedom, ("exact",))


def chain(counts: Ints, family: Family, association: Association, moves: Any) -> Sampler:
    fitted = fit(family, counts.ravel() > 0)
    support, freedom = fitted.expected > 0, fitted.degrees_of_freedom
    expected, law = Expected.of(family, fitted.expected), Law.of(family, fitted.expected)
    cells = int(support.sum())
    listed, doubted = None, ""
    if isinstance(moves, str):
        checks.choice(moves, "moves", ["4ti2"])
    elif moves is not None:
        listed, doubted = inputs.checked_moves(moves, family), "given"

    if freedom == 0:
        basis, doubted = bases.assemble(family, support), ""
    elif isinstance(moves, str):
        listed = bases.spread(markov_basis(family.matrix[:, expected.cells]), support)
        basis = bases.assemble(family, support, listed)
    elif listed is not None:
        basis = bases.assemble(family, support, listed)
    elif family.factorises and (subjects := _subjects(family)) <= min(
        _SHUFFLED_PER_CELL * cells, _MOST_SHUFFLED
    ):
        steps = int(np.clip(subjects * len(family.shape) // 2, 30, 100_000))
        shuffle = ShuffleKernel(
            family.shape, expected, association, steps, law.places, family.genotypes
        )
        return Sampler(shuffle, freedom, ("shuffle",), (), _doubts(counts, shuffle, fitted, True))
    else:
        basis, complete = bases.built_in(family, support, freedom)
        doubted = "" if complete else "built-in"

    caveat = (
        f"The {doubted} moves may not connect all the tables that share these sufficient "
        f"statistics. The p-value is valid, but the test may lose power. {_COMPLETE}"
    )
    steps = int(np.clip(20 * (cells if freedom is None else freedom), 100, 50_000))
    kernel = MoveKernel(family.shape, expected, association, steps, law, basis)
    identity = ("moves", *(tuple(part) if isinstance(part, tuple) else part for part in basis))
    doubts = _doubts(counts, kernel, fitted, complete=not doubted)
    return Sampler(kernel, freedom, identity, (caveat,) if doubted else (), doubts)


def _subjects(family: Family) -> int:
    return int(family.level_totals()[0].sum()) // (2 if family.genotypes else 1)


def _doubts(counts: Ints, kernel: TableKernel, fitted: Fit, complete: bool) -> tuple[str, ...]:
    if fitted.degrees_of_freedom == 0:
        return (
            "No other table has these sufficient statistics: they fix every cell. The chain "
            "cannot move, so p = 1.",
        )
    cursor = kernel.begin(counts, stream(0, "trial"))
    if not any(kernel.advance(cursor, 2**10, False) for _ in range(_TRIAL_STEPS // 2**10)):
        stuck = f"The chain did not move in {_TRIAL_STEPS:,} trial steps, so expect p = 1."
        if complete:
            return (f"{stuck} No other table seems to have these sufficient statistics.",)
        return (f"{stuck} Every move that it drew was refused. {_COMPLETE}",)
    if not fitted.converged:
        return (
            "The fit of the model did not converge. The p-value is valid, but chi2, g2 and their "
            "asymptotic p-values are approximate.",
        )
    return ()
