"""The null law in words and as a formula, and what a reader must know about it."""

from treesampler.models.redistricting.chains.kernel import PlanKernel
from treesampler.models.redistricting.rules.valid_plans import ValidPlans, listed


def null_in_words(kernel: PlanKernel, valid: ValidPlans) -> str:
    weight, energy = kernel.options.county_weight, valid.penalties.formula()
    if not kernel.tree_weighted and not energy:
        return f"the uniform law on {valid.in_words()}"
    if weight == 1 and not energy:
        return (
            "the spanning-tree law, which weights a plan by the product of its districts' "
            f"spanning-tree counts, on {valid.in_words()}"
        )
    changes, factors, where = valid.penalties.in_words(), [], []
    if weight != 1:
        changes.insert(0, f"a weight of {weight:g} on the edges inside a county")
    if kernel.tree_weighted:
        factors.append("τ")
        counted = f", each tree counted {weight:g}^(its edges inside a county) times"
        where.append(
            f"τ is the product of the districts' spanning-tree counts{counted * (weight != 1)}"
        )
    if energy:
        factors.append("exp(−J)")
        where.append(f"J = {energy}{', with Σ over the districts' * ('Σ' in energy)}")
    name = "spanning-tree" if kernel.tree_weighted else "uniform"
    return (
        f"the {name} law, changed by {listed(changes)}, on {valid.in_words()}; that is, "
        f"P(plan) ∝ {'·'.join(factors)}, where {', and '.join(where)}"
    )


def caveats_of(valid: ValidPlans) -> list[str]:
    caveats = []
    if any(rule.read_off_the_plan for rule in valid.each):
        caveats.append(
            "Frozen districts and whole counties were read off the observed plan. The test takes "
            "them as given, and says nothing of how they were chosen."
        )
    near = [
        f"{limit.name} {limit.observed:.4g} against {limit.limit:g}"
        for limit in valid.limits()
        if limit.at_edge
    ]
    if near:
        caveats.append(
            f"The plan lies at the edge of what the limits allow: {listed(near)}. The p-value is "
            "valid only if the limits were fixed without a look at this plan. One that was set "
            "from the plan's own value can make it stand out for that reason alone."
        )
    return caveats
