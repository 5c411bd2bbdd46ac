"""What `inspect_plan` found, for a terminal, for another program, and as a page."""

import os
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from treesampler.core import wording
from treesampler.core.contents import FigureData
from treesampler.core.files import write_output
from treesampler.core.model import Table
from treesampler.report.text import aligned, prose

_KEYS = ("units", "edges", "obstacles", "changes", "warnings", "columns", "pieces", "districts")
#: A terminal shows this many rows of a table.
_ROWS = 250


class Inspected(Protocol):
    """The parts of an `Inspection` that are shown."""

    @property
    def units(self) -> int: ...
    @property
    def edges(self) -> int: ...
    @property
    def obstacles(self) -> Sequence[str]: ...
    @property
    def changes(self) -> Sequence[str]: ...
    @property
    def warnings(self) -> Sequence[str]: ...
    @property
    def pieces(self) -> Sequence[Any]: ...
    @property
    def districts(self) -> Sequence[Any]: ...
    @property
    def image(self) -> Any: ...
    def tables(self) -> list[Table]: ...


def _size(found: Inspected) -> str:
    return (
        f"The graph has {found.units:,} units and {found.edges:,} edges, in "
        f"{len(found.pieces):,} piece(s)."
    )


def _verdict(found: Inspected) -> str:
    if found.obstacles:
        return f"{len(found.obstacles)} obstacle(s) to a test:"
    if found.districts and found.districts[0]["population"] is not None:
        return "Nothing stands in the way of a test."
    return "No obstacle so far. A test also needs --plan and --population."


def inspection_text(found: Inspected) -> str:
    blocks = [prose(_size(found), *found.changes)]
    for table in found.tables():
        rows = wording.model_table(table)
        rest = f"\n… and {len(table.rows) - _ROWS:,} more; see --json." * (len(table.rows) > _ROWS)
        blocks.append(aligned(rows[: _ROWS + 1]) + rest)
    blocks.append(prose(*(f"Note: {text}" for text in found.warnings)))
    numbered = (f"{number}. {text}" for number, text in enumerate(found.obstacles, 1))
    blocks.append(prose(_verdict(found), *numbered))
    return "\n\n".join(filter(None, blocks))


def inspection_json(found: Inspected) -> dict[str, Any]:
    return {key: getattr(found, key) for key in _KEYS}


def write_inspection(found: Inspected, path: str | os.PathLike[str]) -> None:
    """Write a self-contained HTML page, with a map if the graph has one."""
    from treesampler.report.canvas import literal
    from treesampler.report.figures import drawn
    from treesampler.report.html import image_source, template

    picture = None
    if found.image is not None:
        regions = np.arange(found.image.max() + 1)
        data = FigureData("map", "regions", regions, regions[None], pixels=found.image)
        figure = drawn(data)["observed map"]
        for number, district in enumerate(found.districts[:_ROWS]):
            if place := _middle(found.image == number):
                text = literal(district["district"])
                figure.axes[0].text(*place, text, ha="center", va="center", fontsize=7)
        picture = image_source(figure)
    page = template("inspection.html").render(
        found=found, size=_size(found), verdict=_verdict(found), picture=picture, wording=wording
    )
    write_output(path, page.encode(errors="backslashreplace"))


def _middle(inside: Any) -> tuple[int, int] | None:
    """The column and row of a region's pixel that is nearest to its centre."""
    rows, columns = np.nonzero(inside)
    if not len(rows):
        return None
    nearest = np.hypot(rows - rows.mean(), columns - columns.mean()).argmin()
    return int(columns[nearest]), int(rows[nearest])
