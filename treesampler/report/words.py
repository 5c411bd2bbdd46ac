"""What a result says, in plain words."""

import math

from treesampler.core.result import Result

_TAILS = {
    "greater": "as large or larger",
    "less": "as small or smaller",
    "two-sided": "as far out on the same side",
}


def number(value: float) -> str:
    return f"{value:,.0f}" if value.is_integer() and abs(value) < 1e15 else f"{value:.6g}"


def probability(value: float) -> str:
    return f"{value:.3g}"


def tail(result: Result, name: str) -> str:
    """The tail that was tested, and what it means if the model has said."""
    alternative = result[name].alternative
    large, small = result._details.meanings.get(name, ("", ""))
    if alternative == "two-sided":
        return "two-sided"
    meaning = large if alternative == "greater" else small
    return f"{alternative}: {meaning}" if meaning else alternative


def table(result: Result) -> list[list[str]]:
    """The heading, then a row for each statistic. The last column is words."""
    ones = [result[name] for name in result]
    columns = {
        "statistic": list(result),
        "observed": [number(one.statistic) for one in ones],
        "as extreme": [f"{one.n_extreme:,}" for one in ones],
        "p-value": [probability(one.pvalue) for one in ones],
    }
    if result.method == "outlier":
        columns["outlying paths"] = [f"{o.outlying_paths:,}" for o in result._outcomes.values()]
    if any(one.asymptotic_pvalue is not None for one in ones):
        asymptotic = [one.asymptotic_pvalue for one in ones]
        columns["asymptotic p"] = ["-" if p is None else probability(p) for p in asymptotic]
    if result._details.effect_size:
        sizes = [one.effect_size for one in ones]
        columns["effect size"] = ["-" if math.isnan(size) else f"{size:.3g}" for size in sizes]
    columns["tail"] = [tail(result, name) for name in result]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def finding(result: Result, name: str) -> str:
    one = result[name]
    what = "value" if name == "statistic" else name
    return (
        f"The observed {result._details.subject}'s {what} is {number(one.statistic)}. Of "
        f"{one.n_samples:,} samples, {one.n_extreme:,} {'was' if one.n_extreme == 1 else 'were'} "
        f"{_TAILS[one.alternative]}, which gives p = {probability(one.pvalue)}."
    )


def method(result: Result) -> str:
    """The method and its size."""
    apart = "varying numbers of steps" if result.steps is None else f"{result.steps:,} step"
    apart += "s" * (result.steps not in (None, 1))
    more = ", ".join(f"{key} {number(float(v))}" for key, v in result._design.parameters.items())
    name = f"{result.method} ({more})" if more else result.method
    return f"{name}, {result.n_samples:,} samples, {apart} apart"


def run_facts(result: Result) -> str:
    moved = "" if result.moved is None else f"; {100 * result.moved:.3g} % of steps moved"
    return f"seed {result.seed}{moved}; {duration(result.seconds)}"


def duration(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.1f} s"


def reading(result: Result) -> str:
    """What the p-value does and does not say."""
    subject, parameters = result._details.subject, result._design.parameters
    if result.method == "outlier":
        premise = (
            f"If the observed {subject} were not among the fraction {parameters['alpha']:g} of "
            "the null's states that are most likely to stand out, as the most extreme "
            f"{parameters['epsilon']:g} of a path from them"
        )
    else:
        premise = f"If the observed {subject} had been drawn from the null"
    bound = "at most" if result._details.exact else "about"
    return (
        f"{premise}, the chance of a p-value this small would be {bound} that p-value, however "
        "slowly the chain mixes. It is not the chance that the null is true, and it does not say "
        f"why the {subject} is unusual. A large p-value does not show that the {subject} is "
        "typical, since the chain may not have gone far."
    )


def jointly(result: Result) -> str | None:
    """A word on testing several statistics at once."""
    if len(result) == 1:
        return None
    if not result._design.exchangeable:
        return f"Each p-value stands alone; to quote the smallest, multiply it by {len(result)}."
    joint = f"One p-value for all the statistics: {probability(result.joint_pvalue)}"
    return (
        f"{joint} (it ranks a thinned record, so cannot fall below 1e-05)."
        if result.thinned
        else f"{joint}."
    )
