"""The kernels and statistics of this package as release 0.1.0 had them; see `format1`."""

from typing import Any

from treesampler.kernels.compiled import Builtin
from treesampler.old_formats.format1 import has_only, instance


def _builtin(new: Builtin) -> Any:
    if not has_only(new, "kernel", "code", "tie_tolerance"):
        return new
    return instance(
        "treesampler.kernels.compiled.Builtin",
        kernel=new.kernel,
        code=new.code,
        _tie_tolerance=new.tie_tolerance,
    )


FORMS = {Builtin: _builtin}
