"""X0 as each process measures it.

Two processors may round a statistic differently, and a sample that equals X0 must still tie with
it. So a process compares its samples with its own values of X0, and says if they are not the
client's, or if its random stream is not.
"""

import contextlib
import hashlib
import threading
from typing import Any, NamedTuple

import numpy as np

from treesampler.core.errors import ClusterError
from treesampler.core.kernel import Floats, Kernel, copy_state
from treesampler.core.observed import Observed
from treesampler.core.streams import stream

#: Rounding does not explain values that are further apart than this.
_ROUNDING: dict[str, Any] = {"rtol": 1e-3, "atol": 1e-6}


class Measured(NamedTuple):
    """X0 in one process."""

    #: Of the statistics that return one number, and then of any log weight.
    values: Floats
    arrays: dict[str, Any]
    other_stream: bool = False

    def digest(self) -> str:
        digest = hashlib.sha256(self.values.tobytes())
        for one in self.arrays.values():
            digest.update(one.tobytes())
        return digest.hexdigest()


class Reference:
    """Where it was made, it costs nothing. Another process measures X0 again, once."""

    def __init__(self, observed: Any, kernel: Kernel, at_x0: Observed) -> None:
        self._observed, self._kernel, self.at_x0 = observed, kernel, at_x0
        arrays = {name: one.observed for name, one in at_x0.arrays.items()}
        self.original = Measured(at_x0.row_values, arrays)
        #: The length of the path by which streams are compared. It is 0 for an untimed step.
        self.trial_steps = 0
        #: What that path gave the process that sent this.
        self._sent: Floats | None = None
        self._here: tuple[Measured, str] | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        sent = self._trial() if self._sent is None else self._sent
        return vars(self) | {"_sent": sent, "_here": None, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def here(self) -> tuple[Measured, str]:
        """This process's values, and their digest. No task of the test walks until they are in."""
        with self._lock:
            if self._here is None:
                own = self.original if self._sent is None else self._again(self._sent)
                self._here = own, own.digest()
            return self._here

    def _again(self, sent: Floats) -> Measured:
        own, original = self._measure(), self.original
        # A random statistic must have one value at X0 for the whole run.
        if own.digest() == original.digest() or own.digest() != self._measure().digest():
            own = original
        pairs = [
            *zip(self.at_x0.row_names, own.values, original.values, strict=True),
            *((name, one, original.arrays[name]) for name, one in own.arrays.items()),
        ]
        for name, ours, theirs in pairs if own is not original else ():
            if (far := np.flatnonzero(~np.isclose(ours, theirs, **_ROUNDING))).size:
                raise ClusterError(
                    f"At the observed state, {name!r} is {np.ravel(ours)[far[0]]:.6g} on a worker "
                    f"and {np.ravel(theirs)[far[0]]:.6g} on the client. Give them the same code, "
                    "data and libraries."
                )
        path = self._trial()
        # A step that fails in only one of the two places is no evidence about its stream.
        n = min(len(path), len(sent))
        same = np.allclose(path[:n], sent[:n], **_ROUNDING, equal_nan=True)
        return own._replace(other_stream=not same)

    def _measure(self) -> Measured:
        state, at_x0 = self._observed, self.at_x0
        values = np.array([float(one(copy_state(state))) for one in at_x0.rows])
        arrays = {name: one(copy_state(state)).copy() for name, one in at_x0.arrays.items()}
        return Measured(values, arrays)

    def _trial(self) -> Floats:
        """Draws from NumPy's main samplers, then a short path from X0 and its stream's next."""
        rng, kernel = stream(0, "trial path"), self._kernel
        draws = [
            rng.random(2), rng.normal(size=2), rng.integers(1000, size=2), rng.permutation(9),
            rng.gamma(2, size=2), rng.binomial(99, 0.3, 2), rng.poisson(30, 2),
            rng.hypergeometric(40, 50, 30, 2), rng.choice(99, 3, replace=False),
        ]  # fmt: skip
        values = np.empty((len(self.at_x0.rows), self.trial_steps))
        if self.trial_steps:
            with contextlib.suppress(Exception, SystemExit):  # The real walk reports it.
                start = kernel.draw_auxiliary(copy_state(self._observed), rng)
                kernel.trace(kernel.begin(start, rng), 1, False, self.at_x0.rows, values)
                draws += [values.ravel(), rng.random(2)]
        return np.concatenate(draws)
