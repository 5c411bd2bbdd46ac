"""Each factor of the two-tree move's acceptance ratio is needed, and the tests can tell."""

from typing import NamedTuple

import numba
import pytest

from tests import laws
from tests.models.redistricting import plans as small
from tests.models.redistricting.cycle_walk import forests
from treesampler.kernels.jit import inlined
from treesampler.models.redistricting.chains.cycle_walk import kernel, moves

FACTORS = ("A", "B(B − 1)", "Z", "h(B)")


class Mixture(NamedTuple):
    one_tree: float
    fewest_pairs: float
    most_pairs: float
    dropped: int


@pytest.fixture(scope="module")
def faulty_steps():
    """The product's own loop, compiled again with a ratio that leaves out one factor."""
    right, chance_to_go_on = moves.rarity, moves.chance_to_go_on

    @inlined
    def rarity(mixture, pairs, length, odds):
        factors = 1.0 * pairs, length * (length - 1.0), odds, 1 / chance_to_go_on(mixture, length)
        whole = right(mixture, pairs, length, odds)
        return whole / factors[mixture.dropped] if mixture.dropped >= 0 else whole

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(moves, "rarity", rarity)
        patch.setattr(moves, "two_tree_step", inlined(moves.two_tree_step.py_func))
        steps = numba.njit(_nrt=False, error_model="numpy")(moves.take_steps.py_func)
        patch.setattr(kernel, "take_steps", steps)
        yield


@pytest.mark.usefixtures("faulty_steps")
@pytest.mark.parametrize("dropped", [None, *FACTORS])
def test_the_law_is_lost_without_any_one_factor(dropped):
    graph = small.grid(3, 3)
    plans = forests.plans_of(graph, 4, 0.8)
    law = forests.tree_law(graph, [p for p in plans if forests.has_a_cycle_to_walk(graph, p)])
    problem = forests.problem_of(graph, max(law, key=law.get), pop_tolerance=0.8)
    place = FACTORS.index(dropped) if dropped else -1
    problem.kernel.mixture = Mixture(*problem.kernel.mixture, place)
    seen = forests.walked(problem, draws=12_000 if dropped in (None, "A") else 4000, steps=400)
    fit = laws.fit(seen, law)
    print(dropped, fit, len(law))
    assert fit < laws.CAUGHT if dropped else fit > laws.ALARM
