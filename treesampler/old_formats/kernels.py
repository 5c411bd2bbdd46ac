"""The kernels of `treesampler.kernels`, and built-in statistics, as release 0.1.0 had them."""

from typing import Any

from treesampler.old_formats.format1 import codes_of, instance


def _form(new: Any) -> Any:
    """From the identity that format 2 hashes, so that the class and its attributes may change."""

    def old(name: str, **attributes: Any) -> Any:
        return instance(f"treesampler.kernels.{name}", **attributes)

    match getattr(new, "identity", None):
        case "built-in", str(name) if name in (codes := codes_of(new.kernel)):
            code, tolerance = codes[name], new.tie_tolerance
            return old("compiled.Builtin", kernel=new.kernel, code=code, _tie_tolerance=tolerance)
        case "compose", 1, parts, reversible:
            return old("combine._Composition", _parts=parts, reversible=reversible)
        case "mixture", 1, parts, bounds:
            return old("combine._Mixture", _parts=parts, _bounds=bounds, reversible=new.reversible)
        case "autoregressive", 1, rho:
            return old("examples._Autoregressive", _rho=rho)
        case "finite chain", 1, rows, possible, first:
            held = {"_possible": possible, "_first": first, "_rows": rows}
            return old("finite.FiniteChain", reversible=new.reversible, **held)
        case "steps", 1, step, back, reversible:
            return old("functions.StepKernel", _step=step, _back=back, reversible=reversible)
        case "Numba steps", 1, step, back, reversible:
            return old("jitted.JittedKernel", _step=step, _back=back, reversible=reversible)
        case "independent", 1, draw:
            return old("functions._Independent", _draw=draw)
        case "Metropolis-Hastings", 1, density, propose, proposal:
            held = {"_log_density": density, "_propose": propose, "_log_proposal": proposal}
            return old("metropolis._MetropolisHastings", **held)
    return new


FORMS = {object: _form}
