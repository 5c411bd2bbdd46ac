"""Short moves for any matrix. They span its integer kernel, but need not be a Markov basis."""

import numpy as np
from scipy import sparse

from treesampler.core.errors import InputError
from treesampler.core.kernel import Ints

#: Up to this many cells are reduced together; more are taken in overlapping windows.
MOST_CELLS = 600
_MOST_SUMS = 1000
#: Inner products of vectors with smaller entries are exact in floating point.
_LARGEST_ENTRY = 2**21


def short_moves(matrix: sparse.csr_array) -> sparse.csr_array:
    """A reduced basis of the kernel, short sums of its vectors, and the moves of degree 2."""
    cells, parts = matrix.shape[1], []
    for start in range(0, max(1, cells - MOST_CELLS // 2), MOST_CELLS // 2):
        window = matrix[:, start : start + MOST_CELLS].toarray()
        window = window[window.any(axis=1)]
        moves = sparse.csr_array(_with_sums(_reduced(_kernel(window))))
        if cells <= MOST_CELLS:
            moves = sparse.csr_array(sparse.vstack([moves, _exchanges(window)]))
        entries = moves.data, moves.indices + start, moves.indptr
        parts.append(sparse.csr_array(entries, shape=(moves.shape[0], cells)))
    return sparse.csr_array(sparse.vstack(parts))


def canonical(moves: Ints) -> Ints:
    """The distinct moves up to sign, in a fixed order."""
    moves = moves[moves.any(axis=1)]
    leading = moves[np.arange(len(moves)), (moves != 0).argmax(axis=1)]
    return np.unique(moves * np.sign(leading)[:, None], axis=0)


def _kernel(matrix: Ints) -> Ints:
    """A basis of the integer kernel, by Euclid's algorithm on one row of the matrix at a time."""
    basis = np.eye(matrix.shape[1], dtype=np.int64)
    for row in matrix:
        values = basis @ row
        while len(live := np.flatnonzero(values)) > 1:
            pivot = live[np.abs(values[live]).argmin()]
            live = live[live != pivot]
            quotients = np.rint(values[live] / values[pivot]).astype(np.int64)
            growth = float(np.abs(quotients).max()) * np.abs(basis[pivot]).max()
            if growth + np.abs(basis[live]).max() > _LARGEST_ENTRY:
                raise InputError(
                    "The entries of matrix are too large to find moves for. Round them to a "
                    'coarser scale, or give moves, or use moves="4ti2".'
                )
            basis[live] -= np.outer(quotients, basis[pivot])
            values[live] -= quotients * values[pivot]
        basis = basis[values == 0]
        if np.abs(basis).max(initial=0) > 16:
            basis = _reduced(basis)
    return basis


def _reduced(basis: Ints) -> Ints:
    """Shorten each vector by multiples of the others, until none can be."""
    vectors, shortened = basis.astype(float), True
    while shortened:
        shortened = False
        for index, vector in enumerate(vectors):
            products = vectors @ vector
            norm, products[index] = products[index], 0
            longer = np.flatnonzero(2 * np.abs(products) > norm)
            vectors[longer] -= np.outer(np.rint(products[longer] / norm), vector)
            shortened |= len(longer) > 0
    return vectors.astype(np.int64)


def _with_sums(basis: Ints) -> Ints:
    """Add the shortest sums and differences in which something cancels, and again of those."""
    moves = basis
    for _ in range(2):
        gram = moves.astype(float) @ moves.T.astype(float)
        first, second = np.nonzero(np.tril(gram, -1))
        products = gram[first, second]
        norms = gram[first, first] + gram[second, second] - 2 * np.abs(products)
        best = np.argsort(norms, kind="stable")[: min(_MOST_SUMS, 4 * len(moves))]
        signs = np.sign(products[best]).astype(np.int64)[:, None]
        moves = canonical(np.vstack([moves, moves[first[best]] - signs * moves[second[best]]]))
    return moves


def _exchanges(matrix: Ints) -> sparse.csr_array:
    """Moves that lead from any pair of cells to any other pair with the same statistics."""
    cells = matrix.shape[1]
    # Pairs are matched by a hash, which may wrap around; the moves are checked below.
    weights = np.cumprod(np.full(len(matrix), 0x5851F42D4C957F2D, np.int64))
    hashes = weights @ matrix
    pairs = np.column_stack(np.triu_indices(cells))
    pairs = pairs[np.argsort(hashes[pairs].sum(axis=1), kind="stable")]
    alike = np.flatnonzero(np.diff(hashes[pairs].sum(axis=1)) == 0)
    places = (
        np.repeat(np.arange(len(alike)), 4),
        np.hstack([pairs[alike], pairs[alike + 1]]).ravel(),
    )
    moves = sparse.csr_array((np.tile([1, 1, -1, -1], len(alike)), places), (len(alike), cells))
    moves.eliminate_zeros()
    errors = abs(moves @ sparse.csr_array(matrix.T)).sum(axis=1)
    return moves[np.flatnonzero(errors == 0)]
