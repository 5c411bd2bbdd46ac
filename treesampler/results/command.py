"""The command that repeats a result."""

import shlex

from treesampler.results.contents import Contents

#: The flags that say where a test ran, and how many values each takes. With its store or its job's
#: name, a command would only read the result back.
WHERE = {
    "--workers": 1, "--scheduler": 1, "--certificates": 1, "--store": 1, "--name": 1,
    "--priority": 1, "--time-limit": 1, "--detach": 0,
}  # fmt: skip


def to_repeat(result: Contents) -> str:
    """The recorded command, made to compute the same result afresh; empty if there is none."""
    try:
        words = shlex.split(result.provenance.command)
    except ValueError:
        return ""
    kept, rest = [], iter(words)
    # The seed and the repeats may have been the store's.
    dropped = WHERE | {"--seed": 1, "--repeats": 1}
    for word in rest:
        flag, joined, _ = word.partition("=")
        if word == "--":
            rest = iter([word, *rest])
            break
        if flag not in dropped:
            kept.append(word)
        elif dropped[flag] and not joined:
            next(rest, None)
    repeats = ["--repeats", str(result.repeats)] if result.repeats else []
    return shlex.join([*kept, *repeats, "--seed", str(result.seed), *rest]) if words else ""
