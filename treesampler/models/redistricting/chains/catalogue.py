"""The chains by name, and the options that only some of them take."""

import numpy as np

from treesampler.core import checks
from treesampler.core.errors import InputError
from treesampler.models.redistricting.chains.cycle_walk.kernel import CycleWalkKernel
from treesampler.models.redistricting.chains.flip.kernel import FlipKernel
from treesampler.models.redistricting.chains.kernel import ChainOptions, PlanKernel
from treesampler.models.redistricting.chains.recom import RecomKernel
from treesampler.models.redistricting.rules.valid_plans import ValidPlans

CHAINS: dict[str, type[PlanKernel]] = {
    "flip": FlipKernel,
    "recom": RecomKernel,
    "cycle-walk": CycleWalkKernel,
}
DEFAULT_BOUND = 30
#: Wilson's algorithm takes longer in proportion to the weight.
MAX_COUNTY_WEIGHT = 1000


def chain_options(chain: str, valid: ValidPlans, bound: int, county_weight: float) -> ChainOptions:
    """Check the options, and refuse one that would leave this chain's law as it is."""
    bound = checks.count(bound, "bound", maximum=2**30)
    ends = 1 / MAX_COUNTY_WEIGHT, MAX_COUNTY_WEIGHT
    weight = checks.real(county_weight, "The county weight", *ends, ends=True)
    for option, used, words in (
        ("county_weight", weight != 1, "A county weight (--county-weight)"),
        ("penalties", bool(valid.penalties.identity), "A penalty (--penalty)"),
    ):
        if used and option not in CHAINS[chain].takes:
            able = " or ".join(name for name, kind in CHAINS.items() if option in kind.takes)
            raise InputError(f"{words} needs the chain {able}, not {chain}.")
    county = valid.counties.of_units("A county weight") if weight != 1 else np.zeros(0, np.int64)
    return ChainOptions(bound, weight, county)
