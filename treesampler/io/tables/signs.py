"""Signs of what a row or a column is: labels, counts, row numbers, percentages or remarks."""

import itertools
import math
import re
from collections.abc import Sequence

from treesampler.data.labelled import as_numbers
from treesampler.data.subjects import names_subjects
from treesampler.io.tables.cells import is_missing, is_numeric, is_text, names_row_labels

_LABEL_NAME = re.compile(
    r"(?:.*[ ._(-])?(year|month|week|day|hour|time|dose|dosage|level|grade|stage|score|rank|age|"
    r"plot|site|station|quadrat|transect|block|batch|lot|group|class|category|arm|treatment|code|"
    r"centre|center|clinic|region|district|zip|sample|species|id|mg|ml|kg|cm|mm|ppm)"
    r"(?:[ ._(/)-].*)?",
    re.I,
)
#: Beside one of these, the like of "treatment" or "day" is a level.
_OPPOSITES = frozenset({"control", "controls", "placebo", "night", "none", "other"})
_SHARE_NAME = re.compile(
    r".*%.*|(?:.*[ ._(-])?(?:percent|percentage|per cent|pct|perc|prop|proportion|share|rate|"
    r"fraction|ratio|cum|cumulative|rel|relative|expected|residuals?)(?:[ ._()-].*)?",
    re.I,
)
_REMARK_NAME = re.compile(r"(?:notes?|remarks?|comments?|source|description)", re.I)


def names_labels(heading: str, beside: Sequence[str] = ()) -> bool:
    """Whether a heading is a usual name for a factor, or a unit, rather than for a level.

    "Site A" is a level if "site B" is among the headings ``beside`` it.
    """
    match = _LABEL_NAME.fullmatch(heading)
    if match is None or re.search(r"\d", heading):
        return False
    word, others = match[1].casefold(), [other.casefold() for other in beside]
    if heading.casefold() != word and any(word in re.split(r"[\W_]+", other) for other in others):
        return False
    return word not in ("treatment", "day", "sample") or _OPPOSITES.isdisjoint(others)


def names_ids(heading: str) -> bool:
    """As `names_subjects`, but for the words that also head counts, as "case" does "control"."""
    return names_subjects(heading) and not re.search("(case|patient|obs)$", heading, re.I)


def names_remarks(heading: str) -> bool:
    return _REMARK_NAME.fullmatch(heading) is not None


def distinct(cells: Sequence[object]) -> bool:
    return len(set(cells)) == len(cells)


def counts_off(cells: Sequence[str]) -> bool:
    """Whether the cells run 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, start)) for start in (0, 1))


def are_years(cells: Sequence[str]) -> bool:
    return all(1900 <= number <= 2100 for number in as_numbers(cells) or [0])


def steps(cells: Sequence[str]) -> list[float]:
    """The differences between successive numbers, or nothing unless all are numbers."""
    return [b - a for a, b in itertools.pairwise(as_numbers(cells) or [])]


def rising(cells: Sequence[str]) -> bool:
    return min(steps(cells), default=0) > 0


def is_series(cells: Sequence[str]) -> bool:
    """Whether rising numbers are so regular that they are more often labels than counts."""
    even = len(set(steps(cells))) == 1 and len(cells) > 3
    return rising(cells) and (counts_off(cells) or are_years(cells) or even)


def label_signs(
    cells: Sequence[str], heading: str | None, rest: Sequence[str], beside: Sequence[str] = ()
) -> int:
    """Count the signs that numbers label rows or columns. ``rest`` has the counts beside them.

    ``heading`` is the word before them, if there is one, and ``beside`` has those of the rest.
    """
    numbers = as_numbers(cells)
    if not distinct(cells) or not all(map(is_numeric, cells)):
        return 0
    worded = heading is not None and is_text(heading)
    named = heading is not None and (names_labels(heading, beside) or names_ids(heading))
    if numbers is None:  # Decimal commas, or thousands.
        return 2 * named
    never_counts = any(n < 0 or n % 1 for n in numbers) or any(re.match(r"0\d", c) for c in cells)
    falling = worded and len(cells) > 2 and rising(cells[::-1])
    series = is_series(cells)
    ordered = falling or (rising(cells) and (worded or len(cells) > 2 or series))
    apart = worded and min(numbers) >= 10 * max([*(as_numbers(set(rest)) or [math.inf]), 5])
    if not (named or series or never_counts):  # Counts, too, can be sorted, and large.
        return int(ordered or apart)
    signs = 2 * named + ordered + apart + series + (series and len(cells) > 3)
    return signs + 2 * (never_counts and signs > 0)


def filled_share(columns: Sequence[Sequence[str]]) -> float:
    """The share of the combinations of levels that occur; 0 if one occurs twice."""
    keys = list(zip(*columns, strict=True))
    return len(keys) / math.prod(len(set(cells)) for cells in columns) if distinct(keys) else 0.0


def crossed(columns: Sequence[Sequence[str]], share: float = 0.75) -> bool:
    """Whether columns list most combinations of their levels once each, as factors do."""
    repeated = sum(1 < len(set(cells)) < len(cells) for cells in columns)
    return repeated > 1 and len(columns[0]) > 3 and filled_share(columns) >= share


def in_order(columns: Sequence[Sequence[str]]) -> bool:
    """Whether columns are sorted as pandas sorts the keys of groups, the first with repeats."""
    keys = list(zip(*(as_numbers(cells) or cells for cells in columns), strict=True))
    return not distinct(columns[0]) and all(a < b for a, b in itertools.pairwise(keys))


def are_row_names(heading: str | None, cells: Sequence[str]) -> bool:
    """Whether a column only tells the rows apart."""
    named = heading is not None and (names_row_labels(heading) or names_subjects(heading))
    return distinct(cells) and (named or (len(cells) > 3 and counts_off(cells)))


def are_shares(heading: str | None, cells: Sequence[str]) -> bool:
    """Whether a column is headed or written like percentages, or other numbers made from counts."""
    filled = {cell for cell in cells if not is_missing(cell)}
    if not filled or not all(is_numeric(cell.rstrip("% ")) for cell in filled):
        return False
    named = heading is not None and _SHARE_NAME.fullmatch(heading) is not None
    return named or all(cell.endswith("%") for cell in filled)


def are_surely_shares(heading: str | None, cells: Sequence[str]) -> bool:
    """Whole numbers under the like of "rate" may yet be the counts of a level with that name."""
    percent = re.search("%|percent|per cent|pct", heading or "", re.I) is not None
    return are_shares(heading, cells) and (percent or not are_whole(cells))


def are_whole(cells: Sequence[str]) -> bool:
    return all(re.fullmatch(r"\d+(?:[.,]0*)?", cell) for cell in set(cells))
