"""How our own loops are compiled, and the random numbers that they draw."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt

# Numba's stubs omit ``_nrt``, the switch that turns reference counting off.
_njit: Any = numba.njit
# A part cannot be called from Python: that entry would take a third of the time of compiling it.
_part = functools.partial(
    _njit, _nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
)

F = TypeVar("F", bound=Callable[..., Any])
#: The state of xoshiro256++ (Blackman and Vigna). A draw costs a tenth of a NumPy Generator's.
Bits: TypeAlias = npt.NDArray[np.uint64]

# Casts for compiled code. An unsigned index spares Numba its test for a negative one.
signed: Callable[[Any], int] = cast(Any, np.int64)
unsigned: Callable[[Any], int] = cast(Any, np.uint32)


def inlined(function: F) -> F:
    """Compile a part of a loop. It may not allocate, so that no array is reference-counted."""
    return cast(F, _part(forceinline=True)(function))


def subroutine(function: F) -> F:
    """As `inlined`, for a part that is large or seldom reached."""
    # Unless told otherwise, Numba would inherit the caller's inlining.
    return cast(F, _part(forceinline=False)(function))


def loop(function: F) -> F:
    """Compile a loop that Python calls: cached on disk, free of the GIL, and not allocating."""
    return _cached(function, _nrt=False)


def routine(function: F) -> F:
    """As `loop`, for set-up work that allocates."""
    return _cached(function)


def _cached(function: F, **options: Any) -> F:
    # Numba notices a change to a cached function's own file, but not to the files that it calls
    # into. It files the cache under this name, so a stamp of them all keeps stale code out.
    function.__qualname__ += "_" + _stamp(Path(function.__code__.co_filename).parent)
    jit = functools.partial(
        _njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    try:
        return cast(F, jit(cache=True)(function))
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return cast(F, jit()(function))


@functools.cache
def _stamp(folder: Path) -> str:
    paths = sorted({*Path(__file__).parent.glob("*.py"), *folder.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:8]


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
def below_from(word: np.uint64, bits: Bits, n: int) -> int:
    """As `below`, from a word drawn earlier. It is nearly always the word's top half times n."""
    size, half, low = np.uint64(n), np.uint64(32), np.uint64(0xFFFFFFFF)
    product = (word >> half) * size
    if (product & low) < size:
        unfair = (np.uint64(1 << 32) - size) % size
        while (product & low) < unfair:
            product = (next_word(bits) >> half) * size
    return signed(product >> half)
