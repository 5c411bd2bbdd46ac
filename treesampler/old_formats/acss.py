"""The names that 0.1.0's stores know."""

from treesampler.models.acss.parametric import ParametricModel

MOVED = {"treesampler.models.acss.model.ParametricModel": ParametricModel}
