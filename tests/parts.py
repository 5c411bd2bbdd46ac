"""Parts of compiled loops have no entry from Python, so tests give them one."""

import numba


def from_python(part):
    return numba.njit(lambda *arguments: part(*arguments))
