"""The chain of a GerryChain proposal, as release 0.1.0 had it."""

from typing import Any

_THEN = "treesampler.models.gerrychain.kernel"
SHAPES = {
    "GerryChainKernel": (
        f"{_THEN}.GerryChainKernel",
        "_graph _kind _updaters _proposal _constraints _accept (_keeps_districts) (_local)",
    ),
    "OfPartition": (f"{_THEN}.OfPartition", "kernel function"),
}


def could_state(identity: Any) -> bool:
    match identity:
        case "gerrychain", 1, _, _, _, _, _, _:
            return True
    return False
