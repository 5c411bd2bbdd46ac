"""A result as a notebook shows it."""

from html import escape

from treesampler.core.model import Table
from treesampler.results import claims, wording
from treesampler.results.contents import Contents


def notebook_html(result: Contents) -> str:
    parts = [_table(wording.table(result))]
    for name, outcome in result.outcomes.items():
        if outcome.entries is not None:
            parts += [_lines([wording.finding(result, name)])]
            parts += [_table(wording.entries_table(result, name))]
    notes = [
        *wording.alternatives(result),
        wording.jointly(result),
        f"Null: {claims.null(result)}.",
        *(one for one in result.model.read if not isinstance(one, Table)),
        f"{wording.method(result)}.",
        wording.seed_sentence(result),
        *claims.caveats(result),
    ]
    parts += [_table(wording.seed_table(result)), _lines(notes)]
    # The classes keep a notebook from reading a user's dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _lines(lines: list[str]) -> str:
    return f"<p><small>{'<br>'.join(escape(line) for line in lines if line)}</small></p>"


def _table(rows: wording.Rows) -> str:
    tags = ["th", *["td"] * len(rows)]
    lines = [
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(tags, rows, strict=False)
    ]
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>" if rows else ""
