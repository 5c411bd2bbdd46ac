"""Markov bases from the program 4ti2."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from treesampler.core.errors import InputError
from treesampler.models.table.lattice import canonical

#: Debian's name, and 4ti2's own.
PROGRAMS = ("4ti2-markov", "markov")
TIME_LIMIT_SECONDS = 300.0
_MOST_ENTRIES = 10**7
_INSTEAD = "The built-in moves give a valid test without it."


def markov_basis(matrix: sparse.csr_array) -> sparse.csr_array:
    """Moves that connect all the tables that share ``matrix @ x``, whatever its value."""
    program = next(filter(None, map(shutil.which, PROGRAMS)), None)
    if program is None:
        raise InputError(
            f"4ti2 is not installed: neither {' nor '.join(PROGRAMS)} is on the PATH. Debian's "
            f"package is 4ti2. {_INSTEAD}"
        )
    height, cells = matrix.shape
    if height * cells > _MOST_ENTRIES:
        raise InputError(f"A model of {cells:,} cells is too large for 4ti2. {_INSTEAD}")
    with tempfile.TemporaryDirectory(prefix="treesampler-") as name:
        folder = Path(name)
        np.savetxt(
            folder / "model.mat", matrix.toarray(), "%d", header=f"{height} {cells}", comments=""
        )
        _run(Path(program).absolute(), folder)
        try:
            count, _, *entries = map(int, (folder / "model.mar").read_text().split())
            moves = np.array(entries, np.int64).reshape(count, cells)
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(f"{program} wrote no Markov basis that can be read.") from error
    if (matrix @ moves.T).any():
        raise InputError(f"{program} returned moves that change the sufficient statistics.")
    return sparse.csr_array(canonical(moves))


def _run(program: Path, folder: Path) -> None:
    try:
        done = subprocess.run(
            [program, "-q", "model"],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=TIME_LIMIT_SECONDS,
        )
    except subprocess.TimeoutExpired as error:
        raise InputError(
            f"4ti2 found no Markov basis within {TIME_LIMIT_SECONDS:g} s. {_INSTEAD}"
        ) from error
    except OSError as error:
        raise InputError(f"{program} cannot be run: {error}") from error
    if done.returncode:
        said = " ".join((done.stderr or done.stdout).split())[-300:]
        raise InputError(f"{program} failed with status {done.returncode}: {said}")
