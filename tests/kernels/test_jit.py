import numpy as np
import pytest

from tests import laws
from tests.parts import from_python
from treesampler.kernels import jit
from treesampler.kernels.jit import new_bits

below, next_word, uniform = map(from_python, (jit.below, jit.next_word, jit.uniform))


def test_the_generator_gives_xoshiro256_plus_pluss_published_words():
    bits = np.array([1, 2, 3, 4], np.uint64)
    words = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205]
    assert [next_word(bits) for _ in words] == words


def test_integers_are_uniform_where_a_plain_product_would_not_be():
    """Without the rejection, multiples of 3 below 3·2^30 would come twice as often."""
    bits = new_bits(np.random.default_rng(0))
    residues = [below(bits, 3 * 2**30) % 3 for _ in range(6000)]
    assert laws.fit(residues, dict.fromkeys(range(3), 1)) > laws.ALARM


def test_floats_are_uniform():
    bits = new_bits(np.random.default_rng(0))
    tenths = [int(10 * uniform(bits)) for _ in range(6000)]
    assert laws.fit(tenths, dict.fromkeys(range(10), 1)) > laws.ALARM


def test_a_part_called_from_python_raises_whether_or_not_it_is_compiled():
    bits = new_bits(np.random.default_rng(0))
    uniform(bits)
    for part in (jit.uniform, jit.subroutine(lambda bits: 0)):
        with pytest.raises(TypeError, match="cannot be called from Python"):
            part(bits)


@pytest.mark.parametrize(
    ("edited", "recompiles"),
    [
        ("models/ours/chains/loop.py", True),
        ("models/ours/rules/deep/part.py", True),
        ("models/imported/part.py", True),
        ("kernels/jit.py", True),
        ("kernels/intrinsics.py", True),
        ("kernels/combine.py", False),
        ("models/other/part.py", False),
    ],
)
def test_the_cache_is_renewed_by_an_edit_to_any_file_that_a_loop_can_call(
    tmp_path, edited, recompiles
):
    loop = tmp_path / "models/ours/chains/loop.py"
    for name in (loop, edited, "kernels/jit.py", "kernels/intrinsics.py"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    loop.write_text("from treesampler.models.imported.part import part\n")

    def stamp():
        return jit._stamp.__wrapped__(jit._package(loop, tmp_path), tmp_path)

    before = stamp()
    with (tmp_path / edited).open("a") as file:
        file.write("LIMIT = 2\n")
    assert (stamp() != before) == recompiles
