"""The Monte Carlo error of a tail's share of the samples, from batches of them."""

import math
from typing import Any, NamedTuple

import numpy as np

from treesampler.core.kernel import Floats

#: Extreme samples that come in clusters must lie in this many batches, and a tilted chain must
#: make this many round trips. With fewer, the batches cannot show how much the tail varies.
FEWEST_EXCURSIONS = 8
_FEWEST_BATCHES = 16


class Batches(NamedTuple):
    """For each batch: its extreme samples and all that count, by number and then by weight."""

    extreme: Floats
    counted: Floats
    extreme_weight: Floats
    weight: Floats

    @classmethod
    def of_chains(cls, extreme: Any) -> "Batches":
        """From whether each value of each branch is extreme."""
        cuts = -(-_FEWEST_BATCHES // len(extreme))
        length = extreme.shape[1] // cuts
        hits = extreme[:, : length * cuts].reshape(-1, length).sum(axis=1).astype(float)
        sizes = np.full(len(hits), float(length))
        return cls(hits, sizes, hits, sizes)

    @classmethod
    def of_blocks(cls, blocks: Floats, own: int, branches: int) -> "Batches":
        """From a tally's blocks, and X0's among them. Few branches are cut into fewer batches."""
        blocks = blocks.copy()
        blocks[:, own] += 1
        if branches <= _FEWEST_BATCHES:
            blocks = blocks.reshape(len(blocks), _FEWEST_BATCHES, -1).sum(axis=2)
        return cls(*blocks)

    @property
    def share(self) -> float:
        return float(self.extreme_weight.sum() / self.weight.sum())

    @property
    def boost(self) -> float:
        """How many times as often as the null the chain was in the tail."""
        return float(self.extreme.sum() / self.counted.sum()) / self.share if self.share else 1.0

    @property
    def few_excursions(self) -> bool:
        """Whether the extreme samples are a few clusters. A few lone ones are as if independent."""
        excursions = np.count_nonzero(self.extreme)
        return bool(0 < excursions < FEWEST_EXCURSIONS and self.extreme.sum() >= 2 * excursions)

    def error(self, effective: float) -> tuple[float, float, float]:
        """The share's standard error, and a 95 % interval, given the bulk's effective samples.

        The interval joins two. Student's, from the batches, is wide when they differ much.
        Clopper and Pearson's, at the effective sample size, is wide when there are few extreme
        samples or none.
        """
        from scipy.special import betaincinv, stdtrit

        share, n, total = self.share, len(self.weight), self.weight.sum()
        # Relative to the share, whose square may be too small for a float.
        residuals = (self.extreme_weight / (share or 1) - self.weight * bool(share)) / total
        error = share * math.sqrt(n / (n - 1) * float(residuals @ residuals))
        error *= error > 1e-12 * share
        reach = error * float(stdtrit(n - 1, 0.975))
        size = min(effective, float(self.counted.sum())) * max(1.0, self.boost)
        size = min(size, share / error * (1 - share) / error if error else math.inf)
        # Past this size the law is Poisson's, so the limits only scale.
        scale = max(1.0, size / 1e12)
        hits, size = share * size, size / scale
        low = float(betaincinv(hits, size - hits + 1, 0.025)) / scale if share > 0 else 0.0
        high = float(betaincinv(hits + 1, size - hits, 0.975)) / scale if share < 1 else 1.0
        return error, max(0.0, min(low, share - reach)), min(1.0, max(high, share + reach))
