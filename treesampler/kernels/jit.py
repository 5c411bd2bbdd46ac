"""How our own loops are compiled, and the random numbers that they draw."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeAlias, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt
from numba.core.registry import CPUDispatcher

# Numba's stubs omit ``_nrt``, the switch that turns reference counting off.
_njit: Any = numba.njit
_ROOT = Path(__file__).parents[1]
#: The files of this folder whose compiled parts other files call.
_SHARED = ("jit.py", "intrinsics.py")

F = TypeVar("F", bound=Callable[..., Any])
#: The state of xoshiro256++ (Blackman and Vigna). A draw costs a tenth of a NumPy Generator's.
Bits: TypeAlias = npt.NDArray[np.uint64]

# Casts for compiled code. An unsigned index spares Numba its test for a negative one.
signed: Callable[[Any], int] = cast(Any, np.int64)
unsigned: Callable[[Any], int] = cast(Any, np.uint32)


class _Part(CPUDispatcher):
    """Compiled without an entry from Python, which would take a third of the time of compiling.

    Numba would follow the missing entry's null pointer.
    """

    def __call__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError(
            f"{self.py_func.__name__} is part of a compiled loop and cannot be called from "
            "Python. Call it from a function that Numba compiles."
        )


def _part(function: F, *, inline: bool) -> F:
    part = _njit(
        _nrt=False,
        error_model="numpy",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        forceinline=inline,
    )(function)
    if isinstance(part, CPUDispatcher):  # NUMBA_DISABLE_JIT leaves a plain function.
        part.__class__ = _Part
    return cast(F, part)


def inlined(function: F) -> F:
    """Compile a part of a loop. It may not allocate, so that no array is reference-counted."""
    return _part(function, inline=True)


def subroutine(function: F) -> F:
    """As `inlined`, for a part that is large or seldom reached."""
    # Unless told otherwise, Numba would inherit the caller's inlining.
    return _part(function, inline=False)


def loop(function: F) -> F:
    """Compile a loop that Python calls: cached on disk, free of the GIL, and not allocating."""
    return _cached(function, _nrt=False)


def routine(function: F) -> F:
    """As `loop`, for set-up work that allocates."""
    return _cached(function)


def _cached(function: F, **options: Any) -> F:
    # Numba notices a change to a cached function's own file, but not to the files that it calls
    # into. It files the cache under this name, so a stamp of them all keeps stale code out.
    package = _package(Path(function.__code__.co_filename), _ROOT)
    function.__qualname__ += "_" + _stamp(package, _ROOT)
    jit = functools.partial(
        _njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    try:
        return cast(F, jit(cache=True)(function))
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return cast(F, jit()(function))


def _package(file: Path, root: Path) -> Path | None:
    """The model that holds a file, else its folder. A file of this folder stands alone."""
    for folder in file.parents:
        if folder.parent == root / "models":
            return folder
    return None if file.parent == root / "kernels" else file.parent


@functools.cache
def _stamp(package: Path | None, root: Path) -> str:
    """A hash of the shared parts, of a package with its folders, and of the models it imports."""
    texts = [(root / "kernels" / name).read_bytes() for name in _SHARED]
    packages = [package] if package else []
    for folder in packages:
        # A folder that is not ours may be a user's home.
        search = folder.rglob if folder.is_relative_to(root) else folder.glob
        for path in sorted(search("*.py")):
            texts.append(path.read_bytes())
            for name in re.findall(rb"^from treesampler\.models\.(\w+)", texts[-1], re.MULTILINE):
                if (model := root / "models" / name.decode()) not in packages:
                    packages.append(model)
    return hashlib.sha256(b"".join(texts)).hexdigest()[:8]


def new_bits(rng: np.random.Generator, spare: int = 0) -> Bits:
    """Seed a stream for compiled code. ``spare`` random words follow its state."""
    return np.asarray(rng.bit_generator.random_raw(4 + spare), np.uint64)


@inlined
def _rotated(word: np.uint64, by: int) -> np.uint64:
    return (word << np.uint64(by)) | (word >> np.uint64(64 - by))


@inlined
def next_word(bits: Bits) -> np.uint64:
    """64 random bits."""
    a, b, c, d = bits[0], bits[1], bits[2], bits[3]
    word: np.uint64 = _rotated(a + d, 23) + a
    c ^= a
    d ^= b
    bits[0], bits[1], bits[2], bits[3] = a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotated(d, 45)
    return word


@inlined
def uniform(bits: Bits) -> float:
    """A multiple of 2^-53 in [0, 1)."""
    return float(np.int64(next_word(bits) >> np.uint64(11)) * 2.0**-53)


@inlined
def below(bits: Bits, n: int) -> int:
    """An integer in [0, n), exactly uniform for 0 < n < 2^32 (Lemire's method)."""
    return below_from(next_word(bits), bits, n)


@inlined
def two_below(bits: Bits, n: int) -> tuple[int, int]:
    """Two different integers in [0, n), uniform on the ordered pairs."""
    first, second = below(bits, n), below(bits, n - 1)
    return first, second + (second >= first)


@inlined
def below_from(word: np.uint64, bits: Bits, n: int) -> int:
    """As `below`, from a word drawn earlier. It is nearly always the word's top half times n."""
    size, half, low = np.uint64(n), np.uint64(32), np.uint64(0xFFFFFFFF)
    product = (word >> half) * size
    if (product & low) < size:
        unfair = (np.uint64(1 << 32) - size) % size
        while (product & low) < unfair:
            product = (next_word(bits) >> half) * size
    return signed(product >> half)
