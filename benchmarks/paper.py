"""The time that the paper's bimodal table takes."""

from collections.abc import Iterator
from functools import partial

from benchmarks.common import Figure, Options, seconds
from studies.paper import bimodal_table


def run(options: Options) -> Iterator[Figure]:
    bimodal_table(3)  # This may compile.
    took = seconds(partial(bimodal_table, 2500), repeats=3)
    yield Figure("The bimodal table: 2,500 runs of three samplers", f"{took:.1f} s")
