"""The forms that 0.1.0's stores know."""

from typing import Any

from treesampler.models.cpt.laws import GaussianLaw, GaussianSampler, ScipySampler
from treesampler.old_formats.format1 import bound_method, instance


def _law(new: GaussianLaw | GaussianSampler) -> Any:
    return instance("treesampler.models.cpt.laws.GaussianLaw", mean=new.mean, sd=new.sd)


MOVED = {"treesampler.models.cpt.laws._ScipySampler": ScipySampler}
FORMS = {GaussianLaw: _law, GaussianSampler: lambda new: bound_method(_law(new), "_sample")}
