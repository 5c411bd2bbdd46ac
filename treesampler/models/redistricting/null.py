"""The null law in words and as a formula, and what a reader must know about it."""

from treesampler.models.redistricting.chains.kernel import PlanKernel
from treesampler.models.redistricting.rules.rule import in_full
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
        changes.insert(0, f"a weight of {in_full(weight)} on the edges inside a county")
    if kernel.tree_weighted:
        factors.append("τ")
        counted = f", each tree counted {in_full(weight)}^(its edges inside a county) times"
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
    if taken := [rule.read_off_the_plan for rule in valid.each if rule.read_off_the_plan]:
        caveats.append(
            f"The {listed(taken)} were read off the observed plan. The test takes them as given, "
            "and says nothing of how they were chosen."
        )
    near = [
        f"{limit.name}, {limit.observed:.5g} with a limit of {in_full(limit.limit)}"
        for limit in valid.limits()
        if limit.at_edge
    ]
    if near:
        caveats.append(
            f"The plan lies at the edge of what the limits allow: {'; '.join(near)}. A limit must "
            "be fixed without a look at this plan. One that was set from the plan's own value can "
            "make it stand out for that reason alone, and the p-value is then not valid."
        )
    return caveats
