"""The kernels and statistics of this package as release 0.1.0 had them; see `core.format1`."""

from typing import Any

from treesampler.core.format1 import instance
from treesampler.kernels.compiled import Builtin


def _builtin(new: Builtin) -> Any:
    return instance(
        "treesampler.kernels.compiled.Builtin",
        kernel=new.kernel,
        code=new.code,
        _tie_tolerance=new.tie_tolerance,
    )


FORMS = {Builtin: _builtin}
