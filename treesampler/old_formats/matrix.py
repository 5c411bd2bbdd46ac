"""The chains on binary matrices, as release 0.1.0 had them."""

from typing import Any

from numpy import ndarray

_THEN = "treesampler.models.matrix"
CODES = {"c-score": 0, "s2": 1, "nodf": 2, "max-correlation": 3, "andersen-lr": 4}
SHAPES = {
    "MatrixKernel": (f"{_THEN}.kernel.MatrixKernel", "chain rows columns groups"),
    "Margin": (f"{_THEN}.statistics.Margin", "sums order scales"),
    "Groups": (f"{_THEN}.rasch.Groups", "members scores pooled degrees_of_freedom"),
}


def could_state(identity: Any) -> bool:
    match identity:
        case "matrix", 1, str(chain), ndarray(ndim=1), ndarray(ndim=1), None | ndarray():
            return chain in ("curveball", "rectangle-loop", "swap")
    return False
