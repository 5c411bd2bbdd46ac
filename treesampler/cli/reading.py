"""The flags that say how to read a table of counts or a binary matrix."""

import argparse
import dataclasses
from typing import TYPE_CHECKING, Any

from treesampler.cli.options import count
from treesampler.core.errors import InputError

if TYPE_CHECKING:
    from treesampler.data.labelled import Counts, Matrix


def _reading_group(parser: argparse.ArgumentParser, layouts: tuple[str, ...], default: str) -> Any:
    """Add the flags that both kinds of file take, and return the function that adds more."""
    about = "A COLUMN is a heading, or a number from 1."
    add = parser.add_argument_group("reading the file", about).add_argument
    columns: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMN"}
    add("--layout", choices=layouts, help=f"default: {default}")
    add("--factors", **columns, help="the columns of the factors, unless the layout is wide")
    add("--count", metavar="COLUMN", help="the column of counts beside those factors")
    add(
        "--labels", type=count, metavar="N", help="how many columns hold a wide layout's row labels"
    )
    add("--header-rows", type=count, metavar="N", help="how many rows are the header")
    add("--ignore", **columns, help="columns to set aside")
    add(
        "--drop-rows",
        nargs="+",
        action="append",
        default=[],
        metavar=("COLUMN", "VALUE"),
        help="repeatable: leave out the rows that have one of these values in this column",
    )
    add("--encoding", metavar="NAME", help="such as gbk (default: UTF-8, UTF-16 or Windows-1252)")
    return add


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    add = _reading_group(parser, ("wide", "long", "subjects"), "worked out from the file")
    add("--trials", metavar="COLUMN", help="the other columns count events out of this many")
    add(
        "--totals",
        choices=("drop", "keep"),
        help="set aside a row or column that sums the others, or count them all",
    )
    add("--drop-missing", action="store_true", help="drop and count subjects that lack a level")


def add_matrix_arguments(parser: argparse.ArgumentParser) -> None:
    add = _reading_group(parser, ("wide", "sightings"), "wide")
    add("--group", metavar="COLUMN", help="each row's group, for andersen-lr")
    add(
        "--strata",
        metavar="COLUMN",
        help="the column, or row, with each site's or subject's stratum; sums are fixed in each",
    )
    add("--transpose", action="store_true", help="take the file's columns as the rows")
    add("--presence", action="store_true", help="read every positive number as 1")
    add("--blank-absent", action="store_true", help="read every empty cell as 0")


def _declared(kind: Any, arguments: argparse.Namespace, **others: Any) -> Any:
    """The flags have the names of the fields."""
    dropped = [(column, values) for column, *values in arguments.drop_rows]
    if not all(values for _, values in dropped):
        raise InputError("--drop-rows takes a column and then values, as in --drop-rows visit 2 3.")
    given = {**vars(arguments), "drop_rows": dropped, **others}
    return kind(**{field.name: given[field.name] for field in dataclasses.fields(kind)})


def counts_of(
    arguments: argparse.Namespace, strata: list[str], genotypes: bool, one_way: bool = False
) -> tuple["Counts", list[int]]:
    """The table in ``arguments.file``, and the axes of the ``strata``, which are factors too."""
    from treesampler.io.tables.counts import counts_in
    from treesampler.io.tables.readings import Declared

    named = [name.casefold() for name in arguments.factors]
    more = [name for name in dict.fromkeys(strata) if named and name.casefold() not in named]
    factors = more + arguments.factors
    declared = _declared(Declared, arguments, factors=factors, genotypes=genotypes, one_way=one_way)
    counts = counts_in(arguments.file, declared, arguments.encoding)
    # Without a header, a factor is named by the number of its column.
    names = [f"factor {name}" if f"factor {name}" in counts.names else name for name in strata]
    return counts, list(map(counts.axis, names))


def matrix_of(arguments: argparse.Namespace) -> "Matrix":
    """The matrix in ``arguments.file``, with its labels and groups."""
    from treesampler.io.tables.matrices import matrix_in
    from treesampler.io.tables.presence import DeclaredMatrix

    return matrix_in(arguments.file, _declared(DeclaredMatrix, arguments), arguments.encoding)
