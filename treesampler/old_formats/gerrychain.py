"""The forms that 0.1.0's stores know."""

from typing import Any

from treesampler.models.gerrychain.kernel import GerryChainKernel
from treesampler.old_formats.format1 import instance

_ATTRIBUTES = ("_graph", "_kind", "_updaters", "_proposal", "_constraints", "_accept")


def _kernel(new: GerryChainKernel) -> Any:
    attributes = dict(zip(_ATTRIBUTES, new.definition, strict=True))
    return instance("treesampler.models.gerrychain.kernel.GerryChainKernel", **attributes)


FORMS = {GerryChainKernel: _kernel}
