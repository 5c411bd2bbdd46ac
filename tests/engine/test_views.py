"""Which samples a result keeps."""

import numpy as np
import pytest

import treesampler as ts
from treesampler.engine.walker import walk_alone
from treesampler.engine.work import plan_test

pytestmark = pytest.mark.filterwarnings("ignore::treesampler.TreesamplerWarning")
PROBLEM = ts.Problem(1.0, ts.autoregressive(0.5), float)


@pytest.mark.parametrize(
    "method", [ts.split_star(99, 1, arms=4), ts.parallel(99, 1), ts.two_paths(50)], ids=str
)
def test_as_many_states_are_kept_as_were_asked_for(method):
    for keep in (1, 2, 33, 51, 98, 99, 100, 500):
        result = walk_alone(plan_test(PROBLEM, method, keep, keep=keep))
        kept = result.kept
        places = kept.vertices - (kept.vertices > kept.origin)
        assert len(kept.states) == min(keep, method.samples)
        assert kept.states.tolist() == result.null_distribution[places].tolist()
        assert np.ptp(np.diff(places, prepend=-1)) <= 1


def test_states_drawn_by_weight_are_the_same_however_the_work_is_cut():
    problem = ts.Problem(1.0, ts.autoregressive(0.5), float, log_weight=float)
    method = ts.split_star(499, 1, arms=3)
    alone = walk_alone(plan_test(problem, method, 1, keep=10)).kept
    cut = ts.run(problem, method, seed=1, keep=10, fuse=False).kept
    assert (len(cut.states), cut.states.tolist()) == (10, alone.states.tolist())


def test_a_jax_array_is_a_state_like_any_other(tmp_path):
    jnp = pytest.importorskip("jax.numpy")
    shuffle = ts.reversible(lambda x, rng: jnp.asarray(rng.permutation(np.asarray(x))))
    method, statistics = ts.serial(49, 1), {"first": lambda x: x[0], "all": lambda x: x}

    def run(observed, **more):
        return ts.run(ts.Problem(observed, shuffle, statistics), method, seed=1, keep=3, **more)

    result = run(jnp.arange(4.0), store=tmp_path)
    assert result == run(jnp.arange(4.0), store=tmp_path) == run(np.arange(4, dtype=np.float32))
    assert np.sort(result.kept.states).tolist() == [[0, 1, 2, 3]] * 3
    with pytest.raises(ts.StoreError, match="another observed state"):
        run(jnp.arange(4.0) + 1, store=tmp_path)
